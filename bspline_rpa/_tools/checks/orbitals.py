"""Our orbitals beside those of a GRASP file."""

import math

import numpy as np

from ..._errors import InputError, warn
from ..._io.table import Column, Table
from ..._numerics.arrays import Array
from ..._states.ground import GroundState
from ..._states.levels import Levels
from ..codes.grasp import RadialOrbital

_ALIKE = 0.99


def _integrals(r: Array, *integrands: Array) -> Array:
    """In the index of the grid points, in which both r and the orbitals are smooth."""
    from scipy.interpolate import make_interp_spline

    i = np.arange(len(r))
    slope = make_interp_spline(i, r, k=7).derivative()(i)
    return make_interp_spline(i, (np.array(integrands) * slope).T, k=7).integrate(0, i[-1])


def _moments(ground: GroundState | Levels, name: str, other: RadialOrbital) -> Array:
    """⟨r⟩ of the other orbital, and its overlaps with ours in P and in Q."""
    (P, Q), density = (
        ground.orbitals(other.r)[name] if name in ground.orbital_energies else (0, 0),
        other.P**2 + other.Q**2,
    )
    norm, radius, large, small = _integrals(other.r, density, density * other.r, P * other.P, Q * other.Q)
    if not norm > 0:
        raise InputError(f"The grid of {name} in the file is too coarse to integrate on: write it on a finer one.")
    return np.array([radius / norm, large / math.sqrt(norm), small / math.sqrt(norm)])


def orbital_table(ground: GroundState | Levels, others: dict[str, RadialOrbital], source: str) -> Table:
    ours = ground.orbital_energies
    if not ours.keys() & others.keys():
        raise InputError(f"{source} has {' '.join(others)}, and no orbital of {ground.atom.name}: name another file.")
    names, absent = list(ours | others), np.full(3, np.nan)
    radius, large, small = np.array([_moments(ground, n, others[n]) if n in others else absent for n in names]).T
    # Each orbital has a sign of its own, and the sign of Q against P is a convention of the whole file.
    overlap = abs(large + math.copysign(1, np.nansum(large * small)) * small)
    overlap[len(ours) :] = np.nan
    if unlike := [name for name, value in zip(names, overlap, strict=True) if value < _ALIKE]:
        warn(f"{' '.join(unlike)} in {source} differ much from ours: check the ion and the active space.")
    if unpaired := [name for name in names if name not in ours or name not in others]:
        warn(f"{' '.join(unpaired)} are on one side only: give the active space that {source} was made with.")
    energy = np.array([ours.get(name, np.nan) for name in names])
    other_energy = np.array([others[name].energy if name in others else np.nan for name in names])
    columns = (
        Column("orbital", "orbital", "", names),
        Column("energy_hartree", "energy", "hartree", energy, ".8f"),
        Column("file_energy_hartree", "in file", "hartree", other_energy, ".8f"),
        Column("energy_difference_hartree", "difference", "hartree", energy - other_energy, ".1e"),
        Column("r_mean_bohr", "<r>", "bohr", [ground.mean_radii.get(name, np.nan) for name in names], ".7f"),
        Column("file_r_mean_bohr", "in file", "bohr", radius, ".7f"),
        Column("overlap", "overlap", "", overlap, ".10f"),
    )
    return Table(ground._heading(f"orbitals against {source}"), columns, ground._facts() | {"file": source}, "orbitals")
