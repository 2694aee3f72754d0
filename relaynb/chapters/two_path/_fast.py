"""The least squares estimator of Choi et al., for a batch of frames."""

from numpy.fft import fft, ifft
from scipy.linalg import hadamard

from relaynb import settings
from relaynb.frames import Array, Arrays

# The columns of (23) that mark d, a, b and g, as rows, and divided by their energy.
_PATTERNS = {"odd": hadamard(4) / 4, "even": hadamard(4)[[1, 0, 3, 2]] / 4}


def check_lengths(lengths: Array, K: int) -> None:
    """Refuse a path that a base sequence of length K cannot resolve."""
    settings.require(
        lengths.max() <= K,
        f"a channel of {lengths.max():g} taps is longer than the base sequence, K = {K}; "
        "all lengths (L_sd, L_sr + L_rd - 1, L_rr + L_rd - 1, L_rd) must be at most K",
    )


def is_singular(u: Array) -> Array:
    """Whether the DFT of u (..., K) has a zero, to within single precision."""
    size = abs(fft(u))
    return size.min(-1) <= 1e-6 * size.max(-1)


def separate(y: Array, u: Array, slot: str) -> Array:
    """The DFT of the four paths (frames, 4, K), from one group or a sum of groups.

    M_1 of (18) is the Kronecker product of P and U, and P^T P = 4 I. So its inverse is
    that of P^T / 4 and the inverse of U. The first correlates the subgroups y
    (frames, 4, K) with each pattern of signs. The second divides by u in the DFT domain.
    """
    settings.require(
        not is_singular(u).any(),
        "the base sequence u is singular: its DFT has a zero; use a Chu sequence",
    )
    return fft(_PATTERNS[slot] @ y) * (1 / fft(u.astype(complex)))[..., None, :]


def ls(y_odd: Array, y_even: Array, u: Array) -> Arrays:
    """h_odd and h_even (frames, 4, K), the paper's h_1 and h_2, by (17) to (19)."""
    return {
        f"h_{slot}": ifft(separate(y[:, 0] + y[:, 1], u, slot))
        for slot, y in [("odd", y_odd), ("even", y_even)]
    }
