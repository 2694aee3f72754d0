"""Rician fading with Kronecker-correlated scattering, and the text that names it."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from relaynb import settings
from relaynb._errors import InputError
from relaynb.frames import Array

_FORMS = (
    "rician:K, rician:K,ARRIVAL,DEPARTURE, kronecker:RX,TX, or one of each joined by +, "
    "as in rician:3+kronecker:0.7,0.3"
)


@dataclass(frozen=True, repr=False)
class Fading:
    """A function (rng, frames, rx, tx) -> links. `parse` reads its `str` back."""

    k_factor: float | None = None
    angles: tuple[float, ...] | None = None
    correlation: tuple[float, ...] | None = None

    def __call__(self, rng: np.random.Generator, frames: int, rx: int, tx: int) -> Array:
        H = rng.standard_normal((frames, rx, tx, 2)).view(complex)[..., 0] * np.sqrt(0.5)
        if self.correlation is not None:
            H = _root(self.correlation[0], rx) @ H @ _root(self.correlation[1], tx).T
        if not self.k_factor:
            return H
        (own,) = rng.spawn(1)  # so that data and noise stay those of Rayleigh fading
        uniform = own.random((3, frames, 1, 1))
        arrival, departure = (
            np.pi * (uniform[1:] - 0.5) if self.angles is None else np.radians(self.angles)
        )
        path = np.arange(rx)[:, None] * np.sin(arrival) - np.arange(tx) * np.sin(departure)
        direct = np.exp(1j * np.pi * (2 * uniform[0] + path))
        scattered = 1 / (1 + self.k_factor)
        return np.sqrt(1 - scattered) * direct + np.sqrt(scattered) * H

    def __str__(self) -> str:
        parts = []
        if self.k_factor is not None:
            parts.append(f"rician:{_listed(self.k_factor, *self.angles or ())}")
        if self.correlation is not None:
            parts.append(f"kronecker:{_listed(*self.correlation)}")
        return "+".join(parts).replace(" ", "")

    def __repr__(self) -> str:
        inner = ""
        if self.correlation is not None:
            inner = "kronecker(rx={}, tx={})".format(*map(_listed, self.correlation))
        if self.k_factor is None:
            return inner
        scattered = f", scattered={inner}" if inner else ""
        angles = f", angles=({_listed(*self.angles)})" if self.angles else ""
        return f"rician(k_factor={_listed(self.k_factor)}{scattered}{angles})"

    @property
    def words(self) -> str:
        """A description for a caption."""
        text = "Rayleigh fading"
        if self.k_factor is not None:
            text = f"Rician fading with K = {self.k_factor:.4g}"
        if self.angles is not None:
            text += ", arriving at {:g}° and leaving at {:g}°".format(*self.angles)
        if self.correlation is not None:
            text += ", antenna correlation {:g} (rx) and {:g} (tx)".format(
                *self.correlation
            )
        return text


def with_line_of_sight(scattered: object, k_factor: object, angles: object) -> Fading:
    scattered = Fading() if scattered is None else scattered
    if not isinstance(scattered, Fading) or scattered.k_factor is not None:
        raise InputError(f"scattered must come from kronecker(rx, tx), not {scattered!r}")
    if isinstance(k_factor, str) and k_factor.lower().endswith("db"):
        decibels = settings.number("k_factor", k_factor[:-2])
        k_factor = 10 ** (decibels / 10) if decibels < 300 else math.inf
    K = settings.number("k_factor", k_factor)
    settings.require(
        K >= 0,
        f"k_factor is a ratio of powers and cannot be {K:g}; for decibels write '{K:g}dB'",
    )
    if angles is None:
        return replace(scattered, k_factor=K)
    pair = tuple(settings.number("an angle", angle) for angle in settings.items(angles))
    settings.require(
        len(pair) == 2 and all(abs(angle) <= 90 for angle in pair),
        "angles must be the angles of arrival and departure, each from -90 to 90 degrees",
    )
    return replace(scattered, k_factor=K, angles=pair)


def correlated(rx: object, tx: object) -> Fading:
    pair = []
    for end, value in {"rx": rx, "tx": tx}.items():
        settings.require(
            np.isscalar(value),
            f"the {end} correlation must be a single number, the correlation of "
            "neighbouring antennas, since the links of a network differ in size; for "
            "matrices, write a function (rng, frames, rx, tx)",
        )
        pair.append(r := settings.number(f"the {end} correlation", value))
        settings.require(
            abs(r) <= 1, f"the {end} correlation must be from -1 to 1, not {r:g}"
        )
    return Fading(correlation=tuple(pair))


def parse(text: str) -> Fading | None:
    """The model that the text names, or None if it does not start like one."""
    plain = text.strip().lower()
    if not re.match(r"(rician|kronecker)\s*($|[:=(+])", plain):
        return None
    parts = [part.partition(":") for part in re.split(r"\+\s*(?=[rk])", plain)]
    given = {name.strip(): re.split(r"\s*,\s*", rest.strip()) for name, _, rest in parts}
    lengths = {"rician": (1, 3), "kronecker": (2,)}
    settings.require(
        len(given) == len(parts)
        and all(len(v) in lengths.get(name, ()) and all(v) for name, v in given.items()),
        f"channels {text!r} is neither a file nor a model; write {_FORMS}",
    )
    model = correlated(*given["kronecker"]) if "kronecker" in given else None
    if "rician" in given:
        k_factor, *angles = given["rician"]
        return with_line_of_sight(model, k_factor, angles or None)
    return model


def _root(r: float, antennas: int) -> Array:
    """The Cholesky factor of the matrix r^|i - j|, in a form that also holds at r = 1."""
    index = np.arange(antennas)
    root = np.tril(r ** abs(index[:, None] - index))
    root[:, 1:] *= np.sqrt(1 - r**2)
    return root


def _listed(*numbers: float) -> str:
    """The numbers in full precision, so that parsing the text gives the same model."""
    return ", ".join(repr(number).removesuffix(".0") for number in numbers)
