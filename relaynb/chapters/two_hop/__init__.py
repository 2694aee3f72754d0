"""The PARAFAC-PARATUCK receivers of Ximenes et al. for a two-hop relay link.

book/two_hop.ipynb derives and explains this code.
"""

from relaynb.chapters.two_hop._checks import check_system
from relaynb.chapters.two_hop._fast import (
    apply_pilots,
    cpp_als,
    despread,
    fit_relay_link,
    parafac_svd,
    paratuck2_als,
    relay_channel,
    spare_equations,
    spp_als,
    sweep,
    symbol_equations,
    update_direct,
    update_hops,
)

# isort: split
# The page imports some of the names above from this package, as its notebook does.
from relaynb.chapters._released import *
from relaynb.chapters._released import _tables
from relaynb.chapters.two_hop import _fast as batched
from relaynb.chapters.two_hop import _trained as baselines
from relaynb.chapters.two_hop._model import FIGURES, SNR_LABEL
from relaynb.chapters.two_hop._page import *
from relaynb.chapters.two_hop._scores import scores
from relaynb.chapters.two_hop._trained import bals, ls_svd, zero_forcing

RECEIVERS, PLAIN, BASELINES, PLAIN_BASELINES, LOOKS, AXES, RECEIVED, KINDS = _tables(
    "two_hop"
)
