"""An external local potential, kept as its values on one fine mesh.

The user's function is called on that mesh alone. From then on the potential is numbers, which can be compared, saved
and sent to other processes, and which JAX traces if the function closes over a traced parameter.
"""

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from .._deferred import is_tracer
from .._errors import InputError
from .._numerics.arrays import Array, xp
from .potential_derivatives import differentiable

# Panels that each carry a cubic. Between 0.01 and 1000 bohr they are 0.1% of their radius wide. Saved files rely on it.
EDGES = np.r_[0, np.geomspace(1e-9, 1e-2, 400)[:-1], np.geomspace(1e-2, 1e3, 11500)[:-1], np.geomspace(1e3, 1e5, 200)]
_NODES = legendre.leggauss(4)[0]
MESH = EDGES[:-1, None] + np.diff(EDGES)[:, None] * (_NODES + 1) / 2
_NEGLIGIBLE = 1e-6  # hartree
_SETTLED = 400  # points of the mesh, which span a tenth of their radius


def interpolation(r: Array, panel: Array) -> Float[Array, "*r 4"]:
    """The weights of the four values of its panel, for each radius."""
    x = 2 * (r - EDGES[panel]) / (EDGES[panel + 1] - EDGES[panel]) - 1
    return legendre.legvander(x, 3) @ np.linalg.inv(legendre.legvander(_NODES, 3))


def panel_of(r: Array) -> Array:
    return np.clip(EDGES.searchsorted(r) - 1, 0, len(MESH) - 1)


def limit_of(values: Float[Array, "panel 4"]) -> Float[Array, ""]:
    """The value at infinity, extrapolated in 1/r from two distant points."""
    (near, far), (inner, outer) = values[np.array([-30, -1]), 0], MESH[[-30, -1], 0]
    return far + (far - near) * inner / (outer - inner)


@dataclass(frozen=True, repr=False)
class Potential:
    """More potential energy for each electron, in hartree. Call it with radii in bohr."""

    values: Float[Array, "panel 4"] = field(compare=False)
    digest: str

    @classmethod
    def of(cls, values: Array) -> "Potential":
        values = np.array(values, dtype=float).reshape(MESH.shape)
        values.setflags(write=False)
        return cls(values, hashlib.sha256(values.tobytes()).hexdigest()[:16])

    def __call__(self, r: Array) -> Array:
        r = np.asarray(r, dtype=float)
        return (interpolation(r, panel := panel_of(r)) * self.values[panel]).sum(-1).reshape(r.shape)

    def __repr__(self) -> str:
        return f"<potential {self.digest}>"

    @functools.cached_property
    def limit(self) -> float:
        """Large for a potential that grows without end."""
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(limit_of(self.values), nan=np.inf, posinf=np.inf))

    @functools.cached_property
    def reach(self) -> float:
        """The radius beyond which it stays at its limit."""
        differs = ~(abs(self.values - (self.limit if np.isfinite(self.limit) else 0)) < _NEGLIGIBLE).all(1)
        return float(EDGES[1:][differs].max(initial=0))


def _without_nan_tail(values: Float[Array, " r"]) -> Float[Array, " r"]:
    """A potential that has reached its limit keeps it where ∞/∞ makes NaN of it, as in eˣ/(1 + eˣ)."""
    last = xp.maximum(xp.argmax(lost := xp.isnan(values)) - 1, 0)
    settled = (last > _SETTLED) & (abs(values[last] - values[last - _SETTLED]) < 1e-14)
    return xp.where(lost & settled & (xp.cumsum(lost)[-1] == len(values) - 1 - last), values[last], values)


def on_mesh(potential: Callable[[Array], Any] | Array | None) -> Any:
    """A `Potential`, or its traced values."""
    if potential is None or isinstance(potential, Potential) or is_tracer(potential):
        return potential
    if getattr(potential, "shape", None) == MESH.shape:
        return Potential.of(potential)
    if not callable(potential):
        raise InputError(
            f"potential must be a function of the radius, such as lambda r: 0.1 * r**2, not {potential!r}."
        )
    with np.errstate(all="ignore"), jax.ensure_compile_time_eval():  # far out, where it may overflow, is rarely used
        values = potential(MESH.flatten())
        values = values if is_tracer(values) else np.asarray(values)
        if values.dtype.kind not in "iuf" or values.shape not in ((), (MESH.size,)):
            raise InputError(
                "potential must return one real number for each of the radii that it is given in an array."
            )
        values = values + np.zeros(MESH.size)
    with np.errstate(all="ignore"):
        values = _without_nan_tail(differentiable(potential, MESH.flatten(), values)).reshape(MESH.shape)
    return values if is_tracer(values) else Potential.of(values)


def square_well(depth: float, inner: float, outer: float) -> Callable[[Array], Array]:
    if not 0 <= inner < outer:
        raise InputError(f"A well needs radii with 0 ≤ inner < outer, not {inner:g} and {outer:g}.")
    return lambda r: -depth * ((inner <= r) & (r < outer))


def debye_screening(Z: float, length: float) -> Callable[[Array], Array]:
    """What turns −Z/r into −Z exp(−r/length)/r."""
    return lambda r: -Z * np.expm1(-r / length) / r
