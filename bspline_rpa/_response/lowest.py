"""The lowest roots, and their transition amplitudes ⟨n‖T‖0⟩ = f·u + g·v (Huang and Johnson 1982, Eq. 4.35)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._basis.multipoles import GAUGES, is_electric, multipole_in
from .._basis.operators import Operator
from .._basis.symmetry import Symmetry
from .._errors import ConvergenceError, InputError
from .._mcdf.model import Model
from .._numerics.arrays import Array
from .problem import Problem
from .roots import refined_roots
from .spectrum import Spectrum, irregular_roots

# Pseudo-states beyond this many serve only sum rules, so positive energies and long wavelength are enough.
REFINED = 32
_BATCH = 64


class Roots(NamedTuple):
    energy: Array
    u: Array
    v: Array
    tail: Array  # infinite for a root above the threshold
    irregular: Array
    refined: int
    spectrum: Spectrum
    block: tuple[Array, Array, Array]  # ω, u and v of the refined roots and the guard vectors above them


def find_roots(problem: Problem, count: int | None, below: float = math.inf) -> Roots:
    """The lowest `count` roots, of which only those near or under `below` are wanted, and the first in any case."""
    spectrum = problem.spectrum(count and count + problem.guard(count))
    if count is not None and count > spectrum.regular:
        raise InputError(
            f"This basis resolves {spectrum.regular} roots, not {count}: lower count or use a larger basis."
        )
    if problem.is_dense:
        wanted = max(int((spectrum.values[: spectrum.regular].real * below**2 > 0.99).sum()), 1)
        energy, u, v = problem.modes(spectrum, min(count or wanted, wanted))
        low = (energy[:REFINED] < problem.ground.model.atom.c**2) | (np.arange(min(len(energy), REFINED)) == 0)
        refined = max(int((energy < problem.threshold).sum()), int(low.sum()))
        block = refined_roots(problem, spectrum, refined)
        energy[:refined], u[:, :refined], v[:, :refined] = (x[..., :refined] for x in block[:3])
    else:
        block = refined_roots(problem, spectrum, count or 1, below)
        refined = max(int((block.energy[:count] < 1.005 * below).sum()), 1)
        energy, u, v = (x[..., :refined] for x in block[:3])
    bound = np.flatnonzero(energy < problem.threshold)
    if not block.converged[bound if problem.is_dense else slice(refined)].all():
        raise ConvergenceError("The roots did not converge: try another basis size or active space.")
    tails = np.full(len(energy), np.inf)
    tails[bound] = problem.tails(u[:, bound], v[:, bound])
    return Roots(energy, u, v, tails, irregular_roots(spectrum, block.lost), refined, spectrum, block[:3])


def require_refined(roots: Roots) -> None:
    if roots.refined < len(roots.energy):
        raise InputError(f"Only the lowest {roots.refined} of these roots have derivatives: lower count.")


def amplitudes(problem: Problem, roots: Roots) -> Array:
    def elements(T: Operator, part: Array) -> Array:
        f, g = problem.source(T)
        return np.einsum("vn,vn->n", f, roots.u[:, part]) + np.einsum("vn,vn->n", g, roots.v[:, part])

    return in_both_gauges(problem.ground.model, problem.symmetry, roots.energy, roots.refined, elements)


def in_both_gauges(
    model: Model, symmetry: Symmetry, energy: Array, refined: int, elements: Callable[[Operator, Array], Array]
) -> Array:
    """⟨n‖Q‖0⟩ in the length and velocity gauges, each of the first `refined` roots at its own photon energy."""
    found, k = np.zeros((2, len(energy)), energy.dtype), energy / model.atom.c
    for i, gauge in enumerate(GAUGES if symmetry.J else ()):
        for part in np.split(np.arange(refined), range(_BATCH, refined, _BATCH)):
            found[i, part] = elements(multipole_in(model.atom, symmetry, model.grid.r, k[part], gauge), part)
        if refined < len(k):  # at long wavelength one operator serves all: only the velocity form has a 1/k
            T = multipole_in(model.atom, symmetry, model.grid.r, np.ones(1), gauge, retarded=False)
            power = gauge == "velocity" and is_electric(symmetry)
            found[i, refined:] = elements(T, slice(refined, None)) / k[refined:] ** power
    return found
