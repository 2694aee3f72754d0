"""The names that book/beyond_multi_relay.ipynb uses, from the folder of its paper."""

from relaynb.chapters.multi_relay._model import BEYOND_FIGURES as FIGURES
from relaynb.chapters.multi_relay._refined import find_scale, refined, whitened_zero_forcing
