"""The parts of the fast two-hop receivers, most of them for `refined`.

Letters in brackets name the equations of book/beyond_two_hop.ipynb, and numbers those of
Ximenes et al. The einsum indices are those of `relaynb.batched.two_hop`.
"""
