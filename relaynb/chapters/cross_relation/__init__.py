"""The semi-blind cross-relation estimator of Mavrokefalidis et al.

book/cross_relation.ipynb derives and explains this code. `_page.py` uses that chapter's
equation numbers, and the other modules use the paper's: (5) is the cross relation, (10) the
stacked system, and (12) its least squares solution, the semi-blind estimator.
"""

from relaynb.chapters.cross_relation._checks import FAMILIES, check_system
from relaynb.chapters.cross_relation._fast import (
    capture_gain,
    check_sizes,
    checked_pair,
    correlate,
    normal_equations,
    semi_blind,
    slices,
    toeplitz_gram,
    training_only,
)

# isort: split
# The page imports some of the names above from this package, as its notebook does.
from relaynb.chapters._released import *
from relaynb.chapters._released import _tables
from relaynb.chapters.cross_relation._baselines import both_pairs, paired
from relaynb.chapters.cross_relation._bounds import (
    channel_scores,
    crb_scores,
    ideal_training,
)
from relaynb.chapters.cross_relation._model import FIGURES, SNR_LABEL
from relaynb.chapters.cross_relation._page import *
from relaynb.chapters.cross_relation._scores import scores
from relaynb.chapters.cross_relation._singular_values import (
    TABLE_III,
    least_singular_values,
)

RECEIVERS, PLAIN, BASELINES, PLAIN_BASELINES, LOOKS, AXES, RECEIVED, KINDS = _tables(
    "cross_relation"
)
