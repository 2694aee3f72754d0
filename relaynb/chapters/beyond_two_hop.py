"""The names that book/beyond_two_hop.ipynb uses, from the folder of its paper."""

from relaynb.chapters.two_hop import _refined as batched
from relaynb.chapters.two_hop._model import BEYOND_FIGURES as FIGURES
from relaynb.chapters.two_hop._refined import refined
from relaynb.chapters.two_hop._stages import benchmark, stopped_after
