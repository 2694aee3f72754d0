"""The PARATUCK receivers of de Oliveira et al. for a chain of relays.

book/multi_hop.ipynb derives and explains this code.
"""

from relaynb.chapters.multi_hop._checks import check_system

# isort: split
# The page imports some of the names above from this package, as its notebook does.
from relaynb.chapters import two_hop
from relaynb.chapters._released import *
from relaynb.chapters._released import _tables
from relaynb.chapters.multi_hop import _bounds as batched_bounds
from relaynb.chapters.multi_hop import _fast as batched
from relaynb.chapters.multi_hop._bounds import (
    derivatives,
    fisher_information,
    known_symbol_bounds,
)
from relaynb.chapters.multi_hop._fast import (
    block_channels,
    block_covariances,
    ls_kr,
    match_rows,
    paratuck_als,
    remove_ambiguities,
    signatures,
    zero_forcing,
)
from relaynb.chapters.multi_hop._model import FIGURES, SNR_LABEL
from relaynb.chapters.multi_hop._page import *
from relaynb.chapters.multi_hop._page import source_sends
from relaynb.chapters.multi_hop._scores import scores

RECEIVERS, PLAIN, BASELINES, PLAIN_BASELINES, LOOKS, AXES, RECEIVED, KINDS = _tables(
    "multi_hop"
)
encode = source_sends  # a released name
