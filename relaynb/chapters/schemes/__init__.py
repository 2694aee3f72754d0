"""The three MIMO schemes on equal terms, which book/schemes.ipynb compares."""

from relaynb.chapters.schemes._page import *

FIGURES = {
    "equal_terms": "The schemes on equal terms",
    "double_rate": "Twice the bits in the same time",
    "energy_split": "Other splits of the energy",
    "correlation": "Correlated antennas",
    "offset": "Carrier frequency offset",
    "drift": "Channels that drift within a frame",
}
