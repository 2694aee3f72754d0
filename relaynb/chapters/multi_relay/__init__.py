"""The rank-one tensor receivers of Sokal et al. for a network with two relays.

book/multi_relay.ipynb derives and explains this code. The generated module `_page` cites
the chapter's equation numbers, and all other modules cite the paper's.
"""

from relaynb.chapters.multi_relay._checks import check_system
from relaynb.chapters.multi_relay._fast import (
    CHANNELS,
    as_matrices,
    c_als,
    c_svd,
    check_length,
    coupled_als,
    coupled_unfolding,
    dominant,
    rescale,
    space_time_filter,
    two_phase_svd,
    zero_forcing,
)

# isort: split
# The page imports some of the names above from this package, as its notebook does.
from relaynb.chapters._released import *
from relaynb.chapters._released import _tables
from relaynb.chapters.multi_relay import _cited as cited
from relaynb.chapters.multi_relay._aliases import encode, forward
from relaynb.chapters.multi_relay._baselines import on_one_link
from relaynb.chapters.multi_relay._model import FIGURES, SNR_LABEL
from relaynb.chapters.multi_relay._operations import operation_counts
from relaynb.chapters.multi_relay._page import *
from relaynb.chapters.multi_relay._refined import whitened_zero_forcing
from relaynb.chapters.multi_relay._scores import effective_channel, scores

RECEIVERS, PLAIN, BASELINES, PLAIN_BASELINES, LOOKS, AXES, RECEIVED, KINDS = _tables(
    "multi_relay"
)
