"""The operation counts of Fig. 8, by the rules of the paper's Section 6.4.

Equation numbers are the paper's. A complex product counts as four real multiplications,
and additions are not counted.
"""

from types import SimpleNamespace
from typing import Any

from relaynb.chapters.multi_relay._cited import COMB_SYMBOLS, comb_design


def operation_counts(system: Any, M_D: int | None = None) -> dict[str, tuple[int, int]]:
    """Count the real multiplications that each receiver needs for one frame.

    Parameters
    ----------
    system : System
    M_D : int, optional
        Replaces the system's number of destination antennas.

    Returns
    -------
    dict of tuple
        For "C-SVD", "C-ALS" and "Comb-ALS", the fixed cost and the cost per iteration. An
        iteration of C-SVD is one step of the power method for each of its six vectors. As
        in the paper, that step is counted without the factor 4.

    Examples
    --------
    >>> from relaynb.chapters.multi_relay import System
    >>> fixed, per_iteration = operation_counts(System())["C-ALS"]
    >>> fixed
    46080
    """
    z = SimpleNamespace(**vars(system) | {"M_D": M_D or system.M_D})
    s, sr1, sr2 = z.N * z.R, z.M_R1 * z.M_S, z.M_R2 * z.M_S
    r1r2, r1d, r2d = z.M_R2 * z.M_S1, z.M_D * z.M_S1, z.M_D * z.M_S2
    # The numbers of entries of the three rank-one tensors.
    one, two, three = r1d * s * sr1, r2d * s * sr2, r2d * s * r1r2 * sr1
    middle_code = z.K * z.P * z.M_D * z.N * z.J * z.M_S1 * z.M_R1  # (32)
    outer_codes = one * z.J * z.P + (two + three) * z.K * z.P  # (36) and (38)
    filtering = 4 * (middle_code + outer_codes)

    # The length of each vector, and the number of entries of its coupled unfolding.
    unfoldings = [(s, one + two + three), (r2d, two + three), (sr1, one + three)]
    unfoldings += [(sr2, two), (r1d, one), (r1r2, three)]
    power_steps = sum(n * entries + n**2 for n, entries in unfoldings)
    updates = sum(4 * (entries + entries // n) for n, entries in unfoldings)  # P q* and q
    residual = 4 * (one + two + three)  # (63)
    return {
        "C-SVD": (filtering, power_steps),
        "C-ALS": (filtering, updates + residual),
        "Comb-ALS": _comb_als(z),
    }


def _comb_als(z: Any) -> tuple[int, int]:
    """The fixed cost is that of removing the training block and detecting the data."""
    training, G_1, _ = comb_design(z.M_S, z.M_R1, z.M_R2).values()
    slots = len(G_1)
    link = slots * z.M_D * z.M_S  # the samples of one link, without the training block
    updates = [
        _least_squares(link, z.M_R1, z.M_D),  # H_r1d
        _least_squares(2 * link, z.M_R2, z.M_D),  # H_r2d
        _least_squares(link, z.M_R1 * z.M_R2, 1),  # H_r1r2
        _least_squares(2 * link, z.M_R1, z.M_S),  # H_sr1
        _least_squares(link, z.M_R2, z.M_S),  # H_sr2
    ]
    products = 4 * slots * z.M_R1 * z.M_R2 * (z.M_S + z.M_D)  # pairs of hops of link 3
    residual = 4 * link * (2 * z.M_R1 + z.M_R2)
    detection = _least_squares(3 * z.M_D * COMB_SYMBOLS, z.M_S, COMB_SYMBOLS)
    return 4 * 3 * link * training.shape[1] + detection, sum(updates) + products + residual


def _least_squares(samples: int, n: int, columns: int) -> int:
    """Build the matrix, form the normal equations, invert them, and apply the inverse."""
    m = samples // columns
    return 4 * (m * n + m * n * (n + columns) + n**3 + n**2 * columns)
