"""The names that book/beyond_multi_hop.ipynb uses, from the folder of its paper."""

from relaynb.chapters.multi_hop import _bounds as batched_bounds
from relaynb.chapters.multi_hop import _refined as batched
from relaynb.chapters.multi_hop._bounds import channel_bounds
from relaynb.chapters.multi_hop._model import BEYOND_FIGURES as FIGURES
from relaynb.chapters.multi_hop._refined import equalise, pilot_turn, refined, stages
