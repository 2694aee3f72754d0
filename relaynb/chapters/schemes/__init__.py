"""The three MIMO schemes at equal rate and energy, which book/schemes.ipynb compares."""

from relaynb.chapters import (
    beyond_multi_hop,
    beyond_multi_relay,
    beyond_two_hop,
    multi_hop,
    multi_relay,
    two_hop,
)
from relaynb.chapters.schemes._medium import transmit
from relaynb.chapters.schemes._offset import offset_corrected
from relaynb.chapters.schemes._receivers import receivers, scores
from relaynb.chapters.schemes._system import SCHEMES, VARIANTS, Budget, System

# isort: split
# The page imports some of the names above from this package, as its notebook does.
from relaynb.chapters.schemes._page import *

FIGURES = {
    "equal_terms": "The schemes at equal rate and energy",
    "direct_link": "The strength of the direct link",
    "double_rate": "Twice the data rate",
    "energy_split": "The division of the energy",
    "correlation": "Correlated antennas",
    "offset": "Carrier frequency offset",
    "drift": "Time-varying channels",
}
