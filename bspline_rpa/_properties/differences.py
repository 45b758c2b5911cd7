"""Central differences, (f(x + h) − f(x − h))/2h with everything solved anew, for what JAX has no pure path through."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._atom.atom import Atom
from .._numerics.arrays import Array
from .._numerics.progress import report

# Relative steps, and large ones in the nucleus, since a field shift can be tiny. That of Z is in the charge which the
# outer electron sees, that of a potential in its binding, and that of a mass shift in mₑ/M.
STEPS = {"Z": 5e-4, "c": 1e-3, "rms_fm": 0.02, "skin_fm": 0.02, "potential": 5e-4, "normal": 5e-6, "specific": 5e-6}


class Direction(NamedTuple):
    name: str
    step: float
    atom: Callable[[float], Atom]


def along(atom: Atom, name: str) -> Direction:
    """One number of the atom or of its nucleus, or the "normal" or "specific" mass shift from zero on."""
    if name in ("normal", "specific"):
        return Direction(name, STEPS[name], lambda t: atom._with(**{name: t}))
    owner: Any = atom if name in ("Z", "c") else atom.nucleus
    value = getattr(owner, name)

    def moved(t: float) -> Atom:
        changed = dataclasses.replace(owner, **{name: value + t})
        return changed if owner is atom else dataclasses.replace(atom, nucleus=changed)

    return Direction(name, STEPS[name] * (max(atom._residual_charge, 1.0) if name == "Z" else value), moved)


class Difference(NamedTuple):
    """The sides are arrays, or trees of them."""

    above: Any
    below: Any
    step: float

    def slope(self, centre: Any = None) -> Any:
        """With a `centre`, from one side where the other has no value, and zero where neither has."""

        def of(above: Array, centre: Array, below: Array) -> Array:
            known = np.isfinite(sides := np.array([above - centre, centre - below]) / self.step)
            return np.where(known, sides, 0.0).sum(0) / np.maximum(known.sum(0), 1)

        if centre is None:
            return (self.above - self.below) / (2 * self.step)
        return jax.tree.map(of, self.above, centre, self.below)


def difference(function: Callable[[Atom], Any], direction: Direction, share: float = 1.0) -> Difference:
    report(f"solving again for the derivative by {direction.name!r}")
    step = share * direction.step
    return Difference(function(direction.atom(step)), function(direction.atom(-step)), step)
