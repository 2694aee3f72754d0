"""The names that book/beyond_cross_relation.ipynb uses, from the folder of its paper."""

from relaynb.chapters._released import *
from relaynb.chapters.cross_relation._baselines import (
    both_pairs,
    known_symbol_bound,
    refined_per_phase,
)
from relaynb.chapters.cross_relation._model import BEYOND_FIGURES as FIGURES
from relaynb.chapters.cross_relation._page import toeplitz
from relaynb.chapters.cross_relation._refined import (
    equalise,
    refine,
    refined,
    refit,
    soften,
)
