"""The training, estimator and detectors of Choi et al. for two-path relaying.

book/two_path.ipynb derives and explains this code. `_page` uses the equation numbers of
that chapter, and the other modules use those of the paper.
"""

from relaynb.chapters.two_path._checks import (
    check_relay_input,
    check_source_input,
    check_system,
)
from relaynb.chapters.two_path._fast import check_lengths, is_singular, ls, separate

# isort: split
# The page imports some of the names above from this package, as its notebook does.
from relaynb.chapters._released import *
from relaynb.chapters._released import _tables
from relaynb.chapters.two_path._baselines import mse_floors
from relaynb.chapters.two_path._detection import by_slot, steps_agreement, with_detector
from relaynb.chapters.two_path._detectors import cancel, equalise, fb_sic, iterative_sic
from relaynb.chapters.two_path._model import FIGURES, SNR_LABEL
from relaynb.chapters.two_path._page import *
from relaynb.chapters.two_path._refined import refined, refined_bound
from relaynb.chapters.two_path._scores import bit_scores, scores
from relaynb.chapters.two_path._smoother import smooth, smoother

RECEIVERS, PLAIN, BASELINES, PLAIN_BASELINES, LOOKS, AXES, RECEIVED, KINDS = _tables(
    "two_path"
)
