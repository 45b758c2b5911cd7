"""Whether the thresholds of an open-shell reference are levels of the ion.

The response has one threshold for each orbital. That is a level of the ion only if taking the electron away leaves
a single level of its j, and only if the two j orbitals are alike: optimized for J=0 alone, they need not be.
"""

from typing import NamedTuple

import numpy as np

from .._atom.configuration import open_shells, written
from .._atom.lowest import nearest_filling
from .._atom.shells import Shell
from .._ci.labels import ground_label
from .._mcdf.solve import Solution
from .._mcdf.variables import position
from .._numerics.arrays import Array

_NEARLY = 0.1  # electrons
_SPIN_ORBIT_DOUBT = 0.5  # a local potential gives the splitting to within this share


class OpenShell(NamedTuple):
    name: str
    orbitals: Array  # [a], True in the open shell
    empty: Array  # [a], True for a subshell that is nearly so
    closed_in_jj: bool  # as p1/2² is in a heavy ion
    one_parent: bool  # without one electron, the shell has one level for each j
    s_in_core: bool  # a p shell whose s shell is inactive, so that s² → p² is missing
    spin_squared: float  # the largest S(S+1) of the shell
    false_split: float  # between the two j orbitals, beyond what the spin-orbit interaction explains


def open_shell(solution: Solution) -> OpenShell | None:
    """None for a reference whose leading term is 1S0."""
    space, occupations = solution.model.space, solution.occupations
    opened = open_shells(nearest_filling(dict(zip(space.orbitals, occupations, strict=True))))
    if not opened or ground_label(space, solution.state.ci).term == "1S0":
        return None
    inside = np.array([any(shell in shells for shells in opened) for shell in space.orbitals])
    empty, full = occupations < _NEARLY, occupations > 2 * space.j + 1 - _NEARLY
    spin = sum(min(count, 4 * shells[0].l + 2 - count) for shells, count in opened.items()) / 2
    pairs = [[a for a, shell in enumerate(space.orbitals) if shell in shells] for shells in opened]
    return OpenShell(
        name=written(opened),
        orbitals=inside,
        empty=empty,
        closed_in_jj=bool((empty | full)[inside].all()),
        one_parent=sum(opened.values()) <= 2,
        s_in_core=any(shells[0].l == 1 and Shell(shells[0].n, -1) in space.core for shells in opened),
        spin_squared=spin * (spin + 1),
        false_split=max((_false_split(solution, pair) for pair in pairs if len(pair) == 2), default=0.0),
    )


def _false_split(solution: Solution, pair: list[int]) -> float:
    model, state = solution.model, solution.state
    kappa = model.space.kappa[pair]
    local = solution.spinors(model, kappa)[0]
    spin_orbit = np.ptp(local.energies[local.row(kappa), position(model.space)[pair]])
    split = np.ptp(np.diag(state.epsilon)[pair] / np.diag(state.rho)[pair])
    return float(max(abs(split - spin_orbit) - _SPIN_ORBIT_DOUBT * spin_orbit, 0.0))
