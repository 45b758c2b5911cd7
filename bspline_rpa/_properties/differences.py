"""Derivatives of energies by central differences, (E(x + h) − E(x − h))/2h, with everything solved anew."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.nucleus import Point
from .._numerics.arrays import Array
from .._numerics.progress import report

Energies = Callable[[Atom], Float[Array, " state"]]
# Steps in mₑ/M, and relative ones in α² and ⟨r²⟩. The energy is nearly linear in each, and a field shift can be tiny.
_MASS, _ALPHA, RADIUS = 5e-6, 2e-3, 0.04


class Difference(NamedTuple):
    sides: Float[Array, "2 state"]
    step: float

    @property
    def slope(self) -> Float[Array, " state"]:
        return (self.sides[0] - self.sides[1]) / (2 * self.step)


def _central(what: str, energies: Energies, atom_at: Callable[[float], Atom], step: float) -> Difference:
    report(f"energies at other values of {what}")
    return Difference(np.array([energies(atom_at(step)), energies(atom_at(-step))]), step)


def by_mass(energies: Energies, atom: Atom, shift: str) -> Difference:
    """`shift` is "normal" or "specific"."""
    return _central(f"the {shift} mass shift", energies, lambda x: atom._with(**{shift: x}), _MASS)


def by_alpha_squared(energies: Energies, atom: Atom) -> Difference:
    return _central("alpha", energies, lambda x: dataclasses.replace(atom, c=atom.c / np.sqrt(1 + x)), _ALPHA)


def by_radius_squared(energies: Energies, atom: Atom) -> Difference:
    nucleus = atom.nucleus
    assert not isinstance(nucleus, Point)

    def larger(x: float) -> Atom:
        return dataclasses.replace(atom, nucleus=dataclasses.replace(nucleus, rms_fm=np.sqrt(nucleus.rms_fm**2 + x)))

    return _central("the nuclear radius", energies, larger, RADIUS * nucleus.rms_fm**2)
