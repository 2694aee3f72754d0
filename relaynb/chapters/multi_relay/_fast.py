"""C-SVD and C-ALS of Sokal et al. for a batch; book/multi_relay.ipynb has the plain forms.

Each unknown vector has a letter, and each filtered tensor is named by the letters of its
modes: dsa is (39), esb is (40) and esca is (41). f is the frame.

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
# About this many samples stay in the processor's cache from one step to the next.
_CACHED = 2**14


def check_length(code: str, outputs: int, inputs: int, length: int) -> None:
    """Refuse a code "C", "W" or "T" that is too short for (42) to (44)."""
    settings.require(
        length >= outputs * inputs,
        f"condition {_CONDITIONS[code]}, but the code {code} has length {length}; "
        f"make it at least {outputs * inputs}",
    )


def space_time_filter(
    X_sr1d: Array, X_sr2d: Array, X_sr1r2d: Array, C: Array, W: Array, T: Array
) -> Arrays:
    """The tensors (39), (40) and (41), named dsa, esb and esca, each with a frame axis.

    Up to the order of its rows, Z of (36) and (38) is the Kronecker product of two codes'
    signatures, and so is its pseudo-inverse. Each code can therefore be removed along its
    own axis, and Z is never built. In memory s runs fastest: it is the longest mode, and
    the only one that all links share.
    """
    undo_C, undo_W, undo_T = _undoing(C, "C"), _undoing(W, "W"), _undoing(T, "T")
    links: dict[str, tuple[Array, ...]] = dict(
        dsa=(X_sr1d, undo_C, undo_W),
        esb=(X_sr2d, undo_C, undo_T),
        esca=(X_sr1r2d, undo_C, undo_W, undo_T),
    )
    return {modes: _filter(*link) for modes, link in links.items()}


def _filter(X: Array, undo_C: Array, *relays: Array) -> Array:
    """One link's tensor. `relays` undo the relays' codes, in the order of the route."""
    sizes = [n for undo in relays[::-1] for n in undo.shape[2:]]
    order = _as_vecs((X.shape[1], *sizes, X.shape[-2], *undo_C.shape[2:]))
    tensor = np.empty((len(X), *order.shape), np.result_type(X, undo_C, *relays))
    if len(relays) == 2 and X.shape[2] * X.shape[3] <= 32:  # short codes go in one product
        both = einsum("...jab,...kcd->...kjcdab", *relays)
        relays = (both.reshape(len(both), X.shape[2] * X.shape[3], 1, -1),)
        X = X.reshape(*X.shape[:2], -1, *X.shape[4:])
    for part in _parts(X):
        Y = _remove_code(X[part], undo_C, part, X.ndim - 1)
        for number, undo in enumerate(relays):
            Y = _remove_code(Y, undo, part, 1 + len(relays) - number)
        Y.reshape(len(Y), -1).take(order, axis=1, out=tensor[part], mode="clip")
    return np.moveaxis(tensor, -1, 2)


def _parts(array: Array) -> list[slice]:
    step = 1 + _CACHED // prod(array.shape[1:])
    return [slice(first, first + step) for first in range(0, len(array) or 1, step)]


def _as_vecs(shape: tuple[int, ...]) -> Array:
    """(10) to (12): where each entry of the tensor lies in a frame without its codes.

    The axes are short, so to look the entries up is quicker than to transpose. The tensor
    has a mode for each matrix "rows columns", in the order of vec.
    """
    if len(shape) == 6:
        axes, matrices = "M_D out in N M_S R", ["M_D out", "in M_S", "N R"]
    else:
        axes = "M_D M_S2 M_R2 M_S1 M_R1 N M_S R"
        matrices = ["M_D M_S2", "M_S1 M_R2", "M_R1 M_S", "N R"]
    pairs = [[axes.split().index(name) for name in m.split()[::-1]] for m in matrices]
    entries = np.arange(prod(shape)).reshape(shape).transpose(np.ravel(pairs))
    return entries.reshape([shape[columns] * shape[rows] for columns, rows in pairs])


def _undoing(code: Array, name: str) -> Array:
    """The pseudo-inverse of a code's signatures, (frames or 1, length, outputs, inputs)."""
    outputs, inputs, length = code.shape[-3:]
    check_length(name, outputs, inputs, length)
    signatures = code.reshape(-1, outputs * inputs, length)
    U, strength, Vh = np.linalg.svd(signatures, full_matrices=False)
    settings.require(
        bool(np.all(strength[:, -1] > 1e-6 * strength[:, 0])),
        f"the code {name} cannot be undone: condition {_CONDITIONS[name]} and "
        f"independent fibres {name}[i, k, :]; use a semi-unitary code",
    )
    return hermitian(U / strength[:, None] @ Vh).reshape(-1, length, outputs, inputs)


def _remove_code(X: Array, undo: Array, frames: slice, axis: int) -> Array:
    """Turn the code's axis of X, which holds these frames, into its outputs and inputs."""
    undo = undo[frames] if len(undo) > 1 else undo
    count, length, outputs, inputs = undo.shape
    inverse = undo.reshape(count, length, -1)
    before, after = X.shape[:axis], X.shape[axis + 1 :]
    if after:
        X = inverse.mT[:, None] @ X.reshape(len(X), -1, length, prod(after))
    else:  # a single product, if all frames share the code
        X = X.reshape(count, -1, length) @ inverse
    return X.reshape(*before, outputs, inputs, *after)


def dominant(matrix: Array) -> Array:
    """The first left singular vector (frames, m) of each matrix (frames, m, n)."""
    if matrix.shape[1] > matrix.shape[2]:  # work on the smaller side
        return _unit((matrix @ dominant(matrix.mT).conj()[:, :, None])[:, :, 0])
    return _leading(_gram(matrix))


def _gram(*blocks: Array) -> Array:
    """A A^H, for the matrices A that have these blocks (frames, m, n) side by side."""
    frames, m, _ = blocks[0].shape
    G = np.zeros((frames, m, m), np.result_type(*blocks, float))
    for part in _parts(blocks[-1]):
        for block in blocks:
            G[part] += block[part] @ hermitian(block[part])
    return G


def _leading(G: Array) -> Array:
    """The first eigenvector of each G = A A^H, by the power method of section 6.4.

    A product with G shrinks the unwanted part of a vector by the ratio of the two largest
    eigenvalues. We apply G^9, then G^72 to the frames that have not settled, and hand the
    last few to an exact routine. G is overwritten.
    """
    G.view(G.real.dtype)[:] *= divide(1, einsum("fii->f", G).real)[:, None, None]
    vector, settled = _power_steps(G)
    if len(slow := np.flatnonzero(~settled)):
        vector[slow], settled = _power_steps(np.linalg.matrix_power(G[slow], 8))
        if len(slow := slow[~settled]):
            vector[slow] = rank_one(G[slow])[0]
    return vector


def _power_steps(G: Array) -> tuple[Array, Array]:
    """Eight products with G from its strongest column: the vector, and if it settled."""
    diagonal = einsum("fii->fi", G).real
    vector = G[np.arange(len(G)), :, diagonal.argmax(1), None]
    for _ in range(7):
        vector = G @ vector
    previous = _unit(vector[:, :, 0])
    stretched = (G @ previous[:, :, None])[:, :, 0]
    vector = _unit(stretched)
    # An eigenvalue over half of the trace must be the largest.
    largest = 4 * _energy(stretched) > diagonal.sum(1) ** 2
    return vector, largest & (_energy(vector - previous) < 1e-20)


def _energy(vector: Array) -> Array:
    return np.vecdot(vector, vector).real


def _unit(vector: Array) -> Array:
    return vector * divide(1, np.sqrt(_energy(vector)))[:, None]


def coupled_unfolding(tensors: Arrays, letter: str) -> Array:
    """(48) to (50), transposed: one mode of every tensor that has it, side by side."""
    fibres = [
        np.moveaxis(tensor, 1 + modes.index(letter), 1)
        for modes, tensor in tensors.items()
        if letter in modes
    ]
    parts = [part.reshape(*part.shape[:2], -1) for part in fibres]
    return np.concatenate(parts, axis=2) if len(parts) > 1 else parts[0]


def _singular_vector(tensors: Arrays, letter: str) -> Array:
    """`dominant` of the coupled unfolding, at the usual sizes without building it."""
    blocks = []
    for modes, tensor in tensors.items():
        if letter in modes:  # (frames, the modes before it in memory, its own, the rest)
            stored = np.moveaxis(tensor, 2, -1)
            axis = 1 + (modes.replace("s", "") + "s").index(letter)
            size = stored.shape[axis]
            blocks.append(stored.reshape(len(stored), prod(stored.shape[1:axis]), size, -1))
    if letter == "s" and size <= sum(x.shape[1] for x in blocks):
        return _leading(_gram(*(x[..., 0].mT for x in blocks)))
    if size <= 8:
        G = np.zeros((len(stored), size, size), stored.dtype)
        for i in range(size):  # G is Hermitian, so half of it is enough
            for x in blocks:
                G[:, i, i:] += einsum("fkj->fj", np.vecdot(x[:, :, i:], x[:, :, i, None]))
            G[:, i + 1 :, i] = G[:, i, i + 1 :].conj()
        return _leading(G)
    return dominant(coupled_unfolding(tensors, letter))


def rescale(estimate: Array, known: Array) -> Array:
    """Scale each frame so that its first entry is the known one, unless either is zero."""
    factor = divide(known, estimate.reshape(len(estimate), -1)[:, 0])
    return (estimate.T * np.where(factor == 0, 1, factor)).T


def as_matrices(vectors: Arrays, C: Array, W: Array, T: Array) -> Arrays:
    """Undo vec for all six letters. The codes give the sizes."""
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
    """Algorithm 1: S (frames, N, R) and the five channels (frames, rx, tx).

    Without h11, each channel is right up to one complex factor.
    """
    tensors = space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T)
    vectors = {letter: _singular_vector(tensors, letter) for letter in "sabcde"}
    return _use_known_entries(as_matrices(vectors, C, W, T), pilot, h11)


def two_phase_svd(X_sr1d: Array, C: Array, W: Array, pilot: Array) -> Arrays:
    """The symbols of Algorithm 1 from the first link alone."""
    dsa = _filter(X_sr1d, _undoing(C, "C"), _undoing(W, "W"))
    s = dominant(coupled_unfolding({"dsa": dsa}, "s"))
    return {"S": rescale(unvec(s, X_sr1d.shape[3]), pilot)}


def _step(average: bool, *links: tuple[Array, Array]) -> Array:
    """One vector from each link's P q* and |q|^2: by (57), or else by (51)."""
    tops, bottoms = zip(*links)
    return reduce(np.add, map(np.multiply, tops, _weights(average, bottoms)))


def _weights(average: bool, bottoms: Sequence[Array]) -> list[Array]:
    if average:
        return [divide(1 / len(bottoms), bottom) for bottom in bottoms]
    return [divide(1, np.sum(bottoms, axis=0))] * len(bottoms)


def _outer(*vectors: Array) -> Array:
    """The outer product of vectors (size, frames), flattened: (entries, frames)."""
    return reduce(lambda x, y: (x[:, None] * y).reshape(-1, y.shape[1]), vectors)


def _symbols(
    A: Array, average: bool, a: Array, b: Array, c: Array, d: Array, e: Array
) -> Array:
    """s (frames, N R) from A, the transpose of (48), and the channels (size, frames).

    With each link's weight put into its q, the step is a single product.
    """
    qs = [_outer(d, a), _outer(e, b), _outer(e, c, a)]
    weights = _weights(average, [power(q).sum(0) for q in qs])
    q = np.concatenate([q * weight for q, weight in zip(qs, weights)])
    return (A @ np.conjugate(q.T, order="C")[:, :, None])[:, :, 0]


def _sweep(
    A: Array, average: bool, frame: Array, total: Array, **vectors: Array
) -> tuple[Arrays, Array]:
    """Step 3 of Algorithm 2, and the error (63), for these frames of A.

    All five channel steps correlate with the same s, so we do that once, and leave them
    small cores to work on. Each link ends with a true least squares step, which leaves a
    residual orthogonal to its model; so (63) needs only the energies of the vectors.
    """
    A = A if len(frame) == len(A) else A[frame]
    a, b, c, d, e = (vectors[letter].T for letter in "abcde")
    s = _symbols(A, average, a, b, c, d, e)  # (57)
    ss = _energy(s)
    cores = ((s.conj() * divide(1, ss)[:, None])[:, None] @ A)[:, 0].T.copy()
    da, eb, eca = np.split(cores, np.cumsum([len(d) * len(a), len(e) * len(b)]))
    da, eb = da.reshape(len(d), len(a), -1), eb.reshape(len(e), len(b), -1)
    eca = eca.reshape(len(e), len(c), len(a), -1)

    aa, bb, cc, dd = (power(x).sum(0) for x in (a, b, c, d))
    ea = einsum("ecaf,cf->eaf", eca, c.conj())
    e = _step(  # (58)
        average,
        (einsum("ebf,bf->ef", eb, b.conj()), bb),
        (einsum("eaf,af->ef", ea, a.conj()), cc * aa),
    )
    ee = power(e).sum(0)
    a = _step(  # (59)
        average,
        (einsum("daf,df->af", da, d.conj()), dd),
        (einsum("eaf,ef->af", ea, e.conj()), ee * cc),
    )
    aa = power(a).sum(0)
    b = einsum("ebf,ef->bf", eb, e.conj()) * divide(1, ee)  # (60)
    d = einsum("daf,af->df", da, a.conj()) * divide(1, aa)  # (61)
    c = einsum("ecaf,eaf->cf", eca, e.conj()[:, None] * a.conj()) * divide(
        1, ee * aa
    )  # (62)

    bb, cc, dd = (power(x).sum(0) for x in (b, c, d))
    explained = ss * (dd * aa + ee * bb + ee * cc * aa)
    return dict(s=s, a=a.T, b=b.T, c=c.T, d=d.T, e=e.T), 1 - divide(explained, total)


def coupled_als(tensors: Arrays, rng: Generator, average: bool = True) -> Fit:
    """Algorithm 2 from random channels. The unknowns are the six vectors, by letter."""
    A = _by_symbol(tensors)
    sizes = {x: n for modes, t in tensors.items() for x, n in zip(modes, t.shape[1:])}
    start = {letter: complex_normal(rng, (len(A), sizes[letter])) for letter in "abcde"}
    data = {"frame": np.arange(len(A)), "total": _energy(A.mT.reshape(len(A), -1))}
    return alternate(partial(_sweep, A, average), start, data)


def _by_symbol(tensors: Arrays) -> Array:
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
) -> Arrays:
    """The outputs of `c_svd` by Algorithm 2, or by true least squares if not `average`."""
    fit = coupled_als(space_time_filter(X_sr1d, X_sr2d, X_sr1r2d, C, W, T), rng, average)
    return _use_known_entries(as_matrices(fit.unknowns, C, W, T), pilot, h11)


def zero_forcing(tensors: Arrays, H: Arrays) -> Array:
    """The vec of S (frames, N R) by (51), from the channels H."""
    matrices = H | {"H_r1r2": H["H_r1r2"].mT}
    return _symbols(
        _by_symbol(tensors), False, *(vec(matrices[name]).T for name in CHANNELS)
    )
