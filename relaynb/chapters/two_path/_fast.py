"""The least squares estimator of Choi et al., for a batch of frames."""

from numpy.fft import fft, ifft
from scipy.linalg import hadamard

from relaynb import settings
from relaynb.frames import Array, Arrays

# Each row is the column of (23) that precodes d, a, b or g, divided by its energy.
_PATTERNS = {"odd": hadamard(4) / 4, "even": hadamard(4)[[1, 0, 3, 2]] / 4}
_SINGULAR_RATIO = 1e-6  # about 8 times the machine epsilon of single precision


def check_lengths(lengths: Array, K: int) -> None:
    """Check that a base sequence of length K can resolve every path.

    Parameters
    ----------
    lengths : ndarray, shape (4,) or (frames, 4)
        The numbers of taps of the paths d, a, b and g.
    K : int
        The length of the base sequence.

    Raises
    ------
    InputError
        If a path has more than K taps.
    """
    settings.require(
        lengths.max() <= K,
        f"a channel of {lengths.max():g} taps is longer than the base sequence, K = {K}; "
        "all lengths (L_sd, L_sr + L_rd - 1, L_rr + L_rd - 1, L_rd) must be at most K",
    )


def is_singular(u: Array) -> Array:
    """Test whether the DFT of a base sequence has a zero, to within single precision.

    Parameters
    ----------
    u : ndarray, shape (..., K)
        The base sequences.

    Returns
    -------
    ndarray of bool, shape (...)
        True where the circulant matrix U of the sequence is singular.
    """
    magnitude = abs(fft(u))
    return magnitude.min(-1) <= _SINGULAR_RATIO * magnitude.max(-1)


def separate(y: Array, u: Array, slot: str) -> Array:
    """Separate the four paths in one training group, or in a sum of groups.

    The matrix M_1 of (18) is the Kronecker product of P and U, and `P^T P = 4 I`. Its
    inverse is therefore the Kronecker product of `P^T / 4` and the inverse of U. The first
    factor correlates the subgroups with each pattern of signs in (23), and the second
    divides by `u` in the DFT domain.

    Parameters
    ----------
    y : ndarray, shape (frames, 4, K)
        The four received subgroups, without their cyclic prefixes.
    u : ndarray, shape (K,) or (frames, K)
        The base sequence.
    slot : {"odd", "even"}
        The parity of the slot, which determines the pattern of each path.

    Returns
    -------
    ndarray, shape (frames, 4, K)
        The DFTs of the estimates of d, a, b and g. The sum of both groups gives 2d.

    Raises
    ------
    InputError
        If the DFT of `u` has a zero.
    """
    settings.require(
        not is_singular(u).any(),
        "the base sequence u is singular: its DFT has a zero; use a Zadoff-Chu sequence",
    )
    return fft(_PATTERNS[slot] @ y) * (1 / fft(u.astype(complex)))[..., None, :]


def ls(y_odd: Array, y_even: Array, u: Array) -> Arrays:
    """Estimate the four paths by least squares from the summed groups, by (17) to (19).

    Parameters
    ----------
    y_odd, y_even : ndarray, shape (frames, 2, 4, K)
        The received training of an odd and an even slot, by group, subgroup and sample.
    u : ndarray, shape (K,) or (frames, K)
        The base sequence.

    Returns
    -------
    dict of ndarray
        `h_odd` and `h_even` (frames, 4, K), which are the paper's h_1 and h_2. Their rows
        are the impulse responses 2d, a, b and g.
    """
    return {
        f"h_{slot}": ifft(separate(y[:, 0] + y[:, 1], u, slot))
        for slot, y in [("odd", y_odd), ("even", y_even)]
    }
