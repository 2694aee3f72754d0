"""The names that book/beyond_two_path.ipynb uses, from the folder of its paper."""

from relaynb.chapters import two_path
from relaynb.chapters._released import *
from relaynb.chapters.two_path._baselines import crlb
from relaynb.chapters.two_path._model import BEYOND_FIGURES as FIGURES
from relaynb.chapters.two_path._page import System
from relaynb.chapters.two_path._refined import fit_taps, refined, refined_bound
from relaynb.chapters.two_path._smoother import smooth, smoother
