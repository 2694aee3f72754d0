"""The batched C-SVD and C-ALS receivers of Sokal et al.

book/multi_relay.ipynb derives them and has the plain forms. Each unknown vector has a
letter, and each filtered tensor is named by the letters of its modes: dsa is (39), esb is
(40) and esca is (41). In `einsum` strings, f is the frame. The letters are::

    s  vec S           b  vec H_sr2         d  vec H_r1d
    a  vec H_sr1       c  vec H_r1r2^T      e  vec H_r2d
"""

from collections.abc import Sequence
from functools import partial, reduce
from math import prod

import numpy as np
from numpy import einsum
from numpy.random import Generator

from relaynb import settings
from relaynb._chunks import chunks
from relaynb.als import Fit, alternate
from relaynb.channels import complex_normal
from relaynb.frames import Array, Arrays
from relaynb.linalg import divide, hermitian, power, rank_one
from relaynb.tensor import unvec, vec

CHANNELS = ("H_sr1", "H_sr2", "H_r1r2", "H_r1d", "H_r2d")
_CONDITIONS = {
    "C": "(42) needs P >= M_S R",
    "W": "(43) needs J >= M_R1 M_S1",
    "T": "(44) needs K >= M_R2 M_S2",
}
# The next three values are empirical. They affect the speed, and the results only through
# rounding. A chunk of this many samples stays in the processor's cache between steps.
_CHUNK_SAMPLES = 2**14
_MAX_JOINT_LENGTH = 32  # Up to this J K, one product removes both relays' codes.
_MAX_ROW_WISE_GRAM = 8  # Up to this size, a Gram matrix is accumulated row by row.
_RANK_TOLERANCE = 1e-6  # The condition number of a code must be below its reciprocal.
_POWER_TOLERANCE = 1e-20  # The power method stops below this squared change of its vector.


def check_length(code: str, outputs: int, inputs: int, length: int) -> None:
    """Check that a code is long enough for its identifiability condition, (42) to (44).

    Parameters
    ----------
    code : {"C", "W", "T"}
        The name of the coding tensor.
    outputs, inputs, length : int
        The shape of the coding tensor.

    Raises
    ------
    InputError
        If `length` is less than `outputs * inputs`.
    """
    settings.require(
        length >= outputs * inputs,
        f"condition {_CONDITIONS[code]}, but the code {code} has length {length}; "
        f"make it at least {outputs * inputs}",
    )


def space_time_filter(
    X_sr1d: Array, X_sr2d: Array, X_sr1r2d: Array, C: Array, W: Array, T: Array
) -> Arrays:
    """Remove the codes and rearrange each link as a rank-one tensor, (39) to (41).

    Up to the order of its rows, the matrix Z of (36) and (38) is the Kronecker product of
    two codes' signatures, and its pseudo-inverse has the same structure. Each code is
    therefore removed along its own axis, and Z is never formed. The mode s is stored
    contiguously, because it is the longest mode and the only one that all links share.

    Parameters
    ----------
    X_sr1d : ndarray, shape (frames, M_D, J, N, P)
        The signal received through relay 1, (26).
    X_sr2d : ndarray, shape (frames, M_D, K, N, P)
        The signal received through relay 2.
    X_sr1r2d : ndarray, shape (frames, M_D, K, J, N, P)
        The signal received through both relays, (30).
    C, W, T : ndarray, shapes (M_S, R, P), (M_S1, M_R1, J) and (M_S2, M_R2, K)
        The coding tensors of the source and the relays. Each may have a frame axis.

    Returns
    -------
    dict of ndarray
        `dsa` (frames, d, s, a), `esb` (frames, e, s, b) and `esca` (frames, e, s, c, a).
        The modes s, a, b, c, d and e are the vecs of `S`, `H_sr1`, `H_sr2`, the
        transpose of `H_r1r2`, `H_r1d` and `H_r2d`.

    Raises
    ------
    InputError
        If a code violates (42) to (44) or has linearly dependent signatures.
    """
    pinv_C, pinv_W, pinv_T = (
        _code_inverse(C, "C"),
        _code_inverse(W, "W"),
        _code_inverse(T, "T"),
    )
    links: dict[str, tuple[Array, ...]] = dict(
        dsa=(X_sr1d, pinv_C, pinv_W),
        esb=(X_sr2d, pinv_C, pinv_T),
        esca=(X_sr1r2d, pinv_C, pinv_W, pinv_T),
    )
    return {modes: _filter(*link) for modes, link in links.items()}


def _filter(X: Array, pinv_C: Array, *relays: Array) -> Array:
    """Filter one link. `relays` are the relay codes' pseudo-inverses, in route order."""
    sizes = [n for inverse in relays[::-1] for n in inverse.shape[2:]]
    order = _rearrangement((X.shape[1], *sizes, X.shape[-2], *pinv_C.shape[2:]))
    tensor = np.empty((len(X), *order.shape), np.result_type(X, pinv_C, *relays))
    if len(relays) == 2 and X.shape[2] * X.shape[3] <= _MAX_JOINT_LENGTH:
        joint = einsum("...jab,...kcd->...kjcdab", *relays)
        relays = (joint.reshape(len(joint), X.shape[2] * X.shape[3], 1, -1),)
        X = X.reshape(*X.shape[:2], -1, *X.shape[4:])
    for chunk in _frame_chunks(X):
        Y = _remove_code(X[chunk], pinv_C, chunk, X.ndim - 1)
        for number, inverse in enumerate(relays):
            Y = _remove_code(Y, inverse, chunk, 1 + len(relays) - number)
        Y.reshape(len(Y), -1).take(order, axis=1, out=tensor[chunk], mode="clip")
    return np.moveaxis(tensor, -1, 2)


def _frame_chunks(array: Array) -> list[slice]:
    """Split the frames into chunks that fit the cache. An empty batch has one chunk."""
    return chunks(len(array) or 1, 1 + _CHUNK_SAMPLES // prod(array.shape[1:]))


def _rearrangement(shape: tuple[int, ...]) -> Array:
    """Return the index of each tensor entry in a filtered frame, by (10) to (12).

    The axes are short, so indexing is faster than transposing. The tensor has one mode
    for each matrix "rows columns", whose entries are in the order of vec.
    """
    if len(shape) == 6:
        axes, matrices = "M_D out in N M_S R", ["M_D out", "in M_S", "N R"]
    else:
        axes = "M_D M_S2 M_R2 M_S1 M_R1 N M_S R"
        matrices = ["M_D M_S2", "M_S1 M_R2", "M_R1 M_S", "N R"]
    pairs = [[axes.split().index(name) for name in m.split()[::-1]] for m in matrices]
    entries = np.arange(prod(shape)).reshape(shape).transpose(np.ravel(pairs))
    return entries.reshape([shape[columns] * shape[rows] for columns, rows in pairs])


def _code_inverse(code: Array, name: str) -> Array:
    """Return the signatures' pseudo-inverse, (frames or 1, length, outputs, inputs)."""
    outputs, inputs, length = code.shape[-3:]
    check_length(name, outputs, inputs, length)
    signatures = code.reshape(-1, outputs * inputs, length)
    U, sigma, Vh = np.linalg.svd(signatures, full_matrices=False)
    settings.require(
        bool(np.all(sigma[:, -1] > _RANK_TOLERANCE * sigma[:, 0])),
        f"the code {name} cannot be undone: condition {_CONDITIONS[name]} and "
        f"independent fibres {name}[i, k, :]; use a semi-unitary code",
    )
    return hermitian(U / sigma[:, None] @ Vh).reshape(-1, length, outputs, inputs)


def _remove_code(X: Array, inverse: Array, frames: slice, axis: int) -> Array:
    """Replace the code axis of X, which holds these frames, by outputs and inputs."""
    inverse = inverse[frames] if len(inverse) > 1 else inverse
    count, length, outputs, inputs = inverse.shape
    matrix = inverse.reshape(count, length, -1)
    before, after = X.shape[:axis], X.shape[axis + 1 :]
    if after:
        X = matrix.mT[:, None] @ X.reshape(len(X), -1, length, prod(after))
    else:  # This is a single matrix product if all frames share the code.
        X = X.reshape(count, -1, length) @ matrix
    return X.reshape(*before, outputs, inputs, *after)


def dominant(matrix: Array) -> Array:
    """Compute the dominant left singular vector of each matrix by the power method.

    Parameters
    ----------
    matrix : ndarray, shape (frames, m, n)
        One matrix per frame.

    Returns
    -------
    ndarray, shape (frames, m)
        The singular vectors, with unit norm and arbitrary phase.
    """
    if matrix.shape[1] > matrix.shape[2]:  # The Gram matrix of the transpose is smaller.
        return _unit((matrix @ dominant(matrix.mT).conj()[:, :, None])[:, :, 0])
    return _dominant_eigenvector(_gram(matrix))


def _gram(*blocks: Array) -> Array:
    """Return A A^H, where A consists of these blocks (frames, m, n) side by side."""
    frames, m, _ = blocks[0].shape
    G = np.zeros((frames, m, m), np.result_type(*blocks, float))
    for chunk in _frame_chunks(blocks[-1]):
        for block in blocks:
            G[chunk] += block[chunk] @ hermitian(block[chunk])
    return G


def _dominant_eigenvector(G: Array) -> Array:
    """Find the dominant eigenvector of each G = A A^H by the power method (Section 6.4).

    Each product with G reduces the error by the ratio of the two largest eigenvalues. We
    apply G^9, then G^72 to the frames that have not converged, and use an exact routine
    for the remaining frames. These empirical powers affect the speed. G is overwritten.
    """
    G.view(G.real.dtype)[:] *= divide(1, einsum("fii->f", G).real)[:, None, None]
    vector, converged = _power_steps(G)
    if len(slow := np.flatnonzero(~converged)):
        vector[slow], converged = _power_steps(np.linalg.matrix_power(G[slow], 8))
        if len(slow := slow[~converged]):
            vector[slow] = rank_one(G[slow])[0]
    return vector


def _power_steps(G: Array) -> tuple[Array, Array]:
    """Multiply the column of G with the largest diagonal entry by G eight times.

    The results are the unit vectors and a flag per frame that indicates convergence.
    """
    diagonal = einsum("fii->fi", G).real
    vector = G[np.arange(len(G)), :, diagonal.argmax(1), None]
    for _ in range(7):
        vector = G @ vector
    previous = _unit(vector[:, :, 0])
    product = (G @ previous[:, :, None])[:, :, 0]
    vector = _unit(product)
    # An eigenvalue that exceeds half of the trace must be the largest.
    largest = 4 * _energy(product) > diagonal.sum(1) ** 2
    return vector, largest & (_energy(vector - previous) < _POWER_TOLERANCE)


def _energy(vector: Array) -> Array:
    return np.vecdot(vector, vector).real


def _unit(vector: Array) -> Array:
    return vector * divide(1, np.sqrt(_energy(vector)))[:, None]


def coupled_unfolding(tensors: Arrays, letter: str) -> Array:
    """Concatenate the unfoldings along one mode of all tensors that have this mode.

    For s, e and a, the result is the transpose of (48), (49) and (50), up to the order of
    its columns.

    Parameters
    ----------
    tensors : dict of ndarray
        Some or all of the tensors that `space_time_filter` returns.
    letter : {"s", "a", "b", "c", "d", "e"}
        The mode that indexes the rows.

    Returns
    -------
    ndarray, shape (frames, size of the mode, columns)
        The coupled unfolding, which has rank one in the absence of noise.
    """
    fibres = [
        np.moveaxis(tensor, 1 + modes.index(letter), 1)
        for modes, tensor in tensors.items()
        if letter in modes
    ]
    blocks = [x.reshape(*x.shape[:2], -1) for x in fibres]
    return np.concatenate(blocks, axis=2) if len(blocks) > 1 else blocks[0]


def _singular_vector(tensors: Arrays, letter: str) -> Array:
    """Return `dominant` of the coupled unfolding, which is formed only for long modes."""
    blocks = []
    for modes, tensor in tensors.items():
        if letter in modes:  # A block is (frames, earlier modes, this mode, later modes).
            stored = np.moveaxis(tensor, 2, -1)
            axis = 1 + (modes.replace("s", "") + "s").index(letter)
            size = stored.shape[axis]
            blocks.append(stored.reshape(len(stored), prod(stored.shape[1:axis]), size, -1))
    if letter == "s" and size <= sum(x.shape[1] for x in blocks):
        return _dominant_eigenvector(_gram(*(x[..., 0].mT for x in blocks)))
    if size <= _MAX_ROW_WISE_GRAM:
        G = np.zeros((len(stored), size, size), stored.dtype)
        for i in range(size):  # G is Hermitian, so only its upper triangle is computed.
            for x in blocks:
                G[:, i, i:] += einsum("fkj->fj", np.vecdot(x[:, :, i:], x[:, :, i, None]))
            G[:, i + 1 :, i] = G[:, i, i + 1 :].conj()
        return _dominant_eigenvector(G)
    return dominant(coupled_unfolding(tensors, letter))


def rescale(estimate: Array, known: Array) -> Array:
    """Resolve the scaling ambiguity of each frame from its known first entry.

    A frame is left unchanged if the known entry or its estimate is zero.

    Parameters
    ----------
    estimate : ndarray, shape (frames, ...)
        An estimate that is correct up to one complex factor per frame.
    known : ndarray, shape (frames,)
        The true value of each frame's first entry.

    Returns
    -------
    ndarray, shape (frames, ...)
        The scaled estimate.
    """
    factor = divide(known, estimate.reshape(len(estimate), -1)[:, 0])
    return (estimate.T * np.where(factor == 0, 1, factor)).T


def as_matrices(vectors: Arrays, C: Array, W: Array, T: Array) -> Arrays:
    """Reshape the six estimated vectors into the symbol and channel matrices.

    Parameters
    ----------
    vectors : dict of ndarray, shapes (frames, size)
        The vectors `s` and `a` to `e`, which `space_time_filter` defines.
    C, W, T : ndarray, shapes (M_S, R, P), (M_S1, M_R1, J) and (M_S2, M_R2, K)
        The coding tensors, which give the sizes of the matrices.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, R) and the channels `H_sr1`, `H_sr2`, `H_r1r2`,
        `H_r1d` and `H_r2d`, each (frames, rx, tx).
    """
    (M_S, R), M_S1, M_S2 = C.shape[-3:-1], W.shape[-3], T.shape[-3]
    columns = dict(s=R, a=M_S, b=M_S, c=T.shape[-2], d=M_S1, e=M_S2)
    found = {
        name: unvec(vectors[letter], vectors[letter].shape[1] // columns[letter])
        for name, letter in zip(("S", *CHANNELS), "sabcde")
    }
    return found | {"H_r1r2": found["H_r1r2"].mT}


def _use_known_entries(estimate: Arrays, pilot: Array, h11: Array | None) -> Arrays:
    known = {"S": pilot} | ({} if h11 is None else dict(zip(CHANNELS, h11.T)))
    return estimate | {name: rescale(estimate[name], known[name]) for name in known}


def c_svd(
    X_sr1d: Array,
    X_sr2d: Array,
    X_sr1r2d: Array,
    C: Array,
    W: Array,
    T: Array,
    pilot: Array,
    h11: Array | None = None,
) -> Arrays:
    """Estimate the symbols and channels with the coupled SVD receiver (Algorithm 1).

    Each unknown is the dominant singular vector of an unfolding such as (48) to (50),
    scaled by its known entry. Without `h11`, each channel keeps a complex scaling
    ambiguity.

    Parameters
    ----------
    X_sr1d : ndarray, shape (frames, M_D, J, N, P)
        The signal received through relay 1, (26).
    X_sr2d : ndarray, shape (frames, M_D, K, N, P)
        The signal received through relay 2.
    X_sr1r2d : ndarray, shape (frames, M_D, K, J, N, P)
        The signal received through both relays, (30).
    C, W, T : ndarray, shapes (M_S, R, P), (M_S1, M_R1, J) and (M_S2, M_R2, K)
        The coding tensors of the source and the relays. Each may have a frame axis.
    pilot : ndarray, shape (frames,)
        The known symbol `S[:, 0, 0]`.
    h11 : ndarray, shape (frames, 5), optional
        The known first entries of `H_sr1`, `H_sr2`, `H_r1r2`, `H_r1d` and `H_r2d`.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, R) and the channels `H_sr1`, `H_sr2`, `H_r1r2`,
        `H_r1d` and `H_r2d`, each (frames, rx, tx).
    """
    tensors = space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T)
    vectors = {letter: _singular_vector(tensors, letter) for letter in "sabcde"}
    return _use_known_entries(as_matrices(vectors, C, W, T), pilot, h11)


def two_phase_svd(X_sr1d: Array, C: Array, W: Array, pilot: Array) -> Arrays:
    """Estimate the symbols by Algorithm 1 from the link through relay 1 alone.

    This is the receiver of the two-phase system in Section 6.5.

    Parameters
    ----------
    X_sr1d : ndarray, shape (frames, M_D, J, N, P)
        The signal received through relay 1, (26).
    C, W : ndarray, shapes (M_S, R, P) and (M_S1, M_R1, J)
        The coding tensors of the source and relay 1. Each may have a frame axis.
    pilot : ndarray, shape (frames,)
        The known symbol `S[:, 0, 0]`.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, R).
    """
    dsa = _filter(X_sr1d, _code_inverse(C, "C"), _code_inverse(W, "W"))
    s = dominant(coupled_unfolding({"dsa": dsa}, "s"))
    return {"S": rescale(unvec(s, X_sr1d.shape[3]), pilot)}


def _update(average: bool, *links: tuple[Array, Array]) -> Array:
    """Update a vector from each link's P q* and |q|^2: (57) if `average`, else (51)."""
    numerators, denominators = zip(*links)
    return reduce(np.add, map(np.multiply, numerators, _weights(average, denominators)))


def _weights(average: bool, denominators: Sequence[Array]) -> list[Array]:
    if average:
        return [divide(1 / len(denominators), denominator) for denominator in denominators]
    return [divide(1, np.sum(denominators, axis=0))] * len(denominators)


def _outer(*vectors: Array) -> Array:
    """Return the outer product of vectors (size, frames) as (entries, frames)."""
    return reduce(lambda x, y: (x[:, None] * y).reshape(-1, y.shape[1]), vectors)


def _update_symbols(
    A: Array, average: bool, a: Array, b: Array, c: Array, d: Array, e: Array
) -> Array:
    """Estimate s (frames, N R) from A, the transpose of (48), and channels (size, frames).

    Each link's weight is absorbed into its vector q, so the update is a single product.
    """
    qs = [_outer(d, a), _outer(e, b), _outer(e, c, a)]
    weights = _weights(average, [power(q).sum(0) for q in qs])
    q = np.concatenate([q * weight for q, weight in zip(qs, weights)])
    return (A @ np.conjugate(q.T, order="C")[:, :, None])[:, :, 0]


def _als_iteration(
    A: Array, average: bool, frame: Array, total: Array, **vectors: Array
) -> tuple[Arrays, Array]:
    """Run step 3 of Algorithm 2 on these frames of A, and compute the residual (63).

    All five channel updates correlate the data with the same s, so this correlation is
    computed once and the updates work on small core tensors. The last update of each link
    is an exact least squares step, whose residual is orthogonal to the model. Therefore
    (63) needs only the energies of the vectors.
    """
    A = A if len(frame) == len(A) else A[frame]
    a, b, c, d, e = (vectors[letter].T for letter in "abcde")
    s = _update_symbols(A, average, a, b, c, d, e)  # (57)
    ss = _energy(s)
    cores = ((s.conj() * divide(1, ss)[:, None])[:, None] @ A)[:, 0].T.copy()
    da, eb, eca = np.split(cores, np.cumsum([len(d) * len(a), len(e) * len(b)]))
    da, eb = da.reshape(len(d), len(a), -1), eb.reshape(len(e), len(b), -1)
    eca = eca.reshape(len(e), len(c), len(a), -1)

    aa, bb, cc, dd = (power(x).sum(0) for x in (a, b, c, d))
    ea = einsum("ecaf,cf->eaf", eca, c.conj())
    e = _update(  # (58)
        average,
        (einsum("ebf,bf->ef", eb, b.conj()), bb),
        (einsum("eaf,af->ef", ea, a.conj()), cc * aa),
    )
    ee = power(e).sum(0)
    a = _update(  # (59)
        average,
        (einsum("daf,df->af", da, d.conj()), dd),
        (einsum("eaf,ef->af", ea, e.conj()), ee * cc),
    )
    aa = power(a).sum(0)
    b = einsum("ebf,ef->bf", eb, e.conj()) * divide(1, ee)  # (60)
    d = einsum("daf,af->df", da, a.conj()) * divide(1, aa)  # (61)
    q = e.conj()[:, None] * a.conj()
    c = einsum("ecaf,eaf->cf", eca, q) * divide(1, ee * aa)  # (62)

    bb, cc, dd = (power(x).sum(0) for x in (b, c, d))
    explained = ss * (dd * aa + ee * bb + ee * cc * aa)
    return dict(s=s, a=a.T, b=b.T, c=c.T, d=d.T, e=e.T), 1 - divide(explained, total)


def coupled_als(
    tensors: Arrays,
    rng: Generator,
    average: bool = True,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
) -> Fit:
    """Fit the three coupled rank-one tensors by alternating least squares (Algorithm 2).

    The channels are initialised with independent complex Gaussian entries.

    Parameters
    ----------
    tensors : dict of ndarray
        The tensors `dsa`, `esb` and `esca` that `space_time_filter` returns.
    rng : numpy.random.Generator
        The generator for the random initialisation.
    average : bool
        If true, average the links' separate solutions, as (57) to (59) do. If false,
        solve the joint least squares problems (51) to (53).
    max_iterations : int
        The largest number of iterations per frame.
    tolerance : float
        A frame stops when its relative residual (63) changes by at most this amount.

    Returns
    -------
    relaynb.als.Fit
        `unknowns` holds the vectors `s` and `a` to `e`, each (frames, size) and with a
        scaling ambiguity. `iterations` and `error`, both (frames,), are the
        iteration counts and the final relative residuals.
    """
    A = _symbol_unfolding(tensors)
    sizes = {x: n for modes, t in tensors.items() for x, n in zip(modes, t.shape[1:])}
    initial = {letter: complex_normal(rng, (len(A), sizes[letter])) for letter in "abcde"}
    data = {"frame": np.arange(len(A)), "total": _energy(A.mT.reshape(len(A), -1))}
    return alternate(
        partial(_als_iteration, A, average),
        initial,
        data,
        max_iterations=max_iterations,
        tolerance=tolerance,
    )


def _symbol_unfolding(tensors: Arrays) -> Array:
    return coupled_unfolding(
        {modes: tensors[modes] for modes in ("dsa", "esb", "esca")}, "s"
    )


def c_als(
    X_sr1d: Array,
    X_sr2d: Array,
    X_sr1r2d: Array,
    C: Array,
    W: Array,
    T: Array,
    pilot: Array,
    rng: Generator,
    h11: Array | None = None,
    *,
    average: bool = True,
    max_iterations: int = 1000,
    tolerance: float = 1e-6,
    return_iterations: bool = False,
) -> Arrays:
    """Estimate the symbols and channels with the coupled ALS receiver (Algorithm 2).

    The vectors from `coupled_als` are scaled by their known entries, as in `c_svd`.
    Without `h11`, each channel keeps a complex scaling ambiguity.

    Parameters
    ----------
    X_sr1d : ndarray, shape (frames, M_D, J, N, P)
        The signal received through relay 1, (26).
    X_sr2d : ndarray, shape (frames, M_D, K, N, P)
        The signal received through relay 2.
    X_sr1r2d : ndarray, shape (frames, M_D, K, J, N, P)
        The signal received through both relays, (30).
    C, W, T : ndarray, shapes (M_S, R, P), (M_S1, M_R1, J) and (M_S2, M_R2, K)
        The coding tensors of the source and the relays. Each may have a frame axis.
    pilot : ndarray, shape (frames,)
        The known symbol `S[:, 0, 0]`.
    rng : numpy.random.Generator
        The generator for the random initialisation.
    h11 : ndarray, shape (frames, 5), optional
        The known first entries of `H_sr1`, `H_sr2`, `H_r1r2`, `H_r1d` and `H_r2d`.
    average : bool
        If true, average the links' separate solutions, as (57) to (59) do. If false,
        solve the joint least squares problems (51) to (53).
    max_iterations : int
        The largest number of iterations per frame.
    tolerance : float
        A frame stops when its relative residual (63) changes by at most this amount.
    return_iterations : bool
        If true, also return the number of iterations per frame.

    Returns
    -------
    dict of ndarray
        The soft symbols `S` (frames, N, R) and the channels `H_sr1`, `H_sr2`, `H_r1r2`,
        `H_r1d` and `H_r2d`, each (frames, rx, tx). With `return_iterations`, the key
        `iterations` holds an integer array (frames,).
    """
    tensors = space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T)
    fit = coupled_als(
        tensors, rng, average, max_iterations=max_iterations, tolerance=tolerance
    )
    estimate = _use_known_entries(as_matrices(fit.unknowns, C, W, T), pilot, h11)
    return estimate | ({"iterations": fit.iterations} if return_iterations else {})


def zero_forcing(tensors: Arrays, H: Arrays) -> Array:
    """Estimate the symbols by zero forcing with known channels, (51).

    Parameters
    ----------
    tensors : dict of ndarray
        The tensors `dsa`, `esb` and `esca` that `space_time_filter` returns.
    H : dict of ndarray, shapes (frames, rx, tx)
        The channels `H_sr1`, `H_sr2`, `H_r1r2`, `H_r1d` and `H_r2d`.

    Returns
    -------
    ndarray, shape (frames, N R)
        The soft estimate of vec S.
    """
    matrices = H | {"H_r1r2": H["H_r1r2"].mT}
    return _update_symbols(
        _symbol_unfolding(tensors), False, *(vec(matrices[name]).T for name in CHANNELS)
    )
