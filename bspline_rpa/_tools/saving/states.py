"""Wave functions in a form that means the same on any machine and in any release.

In memory they are expanded in eigenvectors, whose signs are arbitrary, on knots that a rule chooses. In a file
radial functions are coefficients of splines on stated knots, and CI vectors are amplitudes of stated determinants.
"""

import dataclasses
from typing import Any

import numpy as np

from ..._atom.atom import Atom
from ..._atom.shells import Shell
from ..._basis.spinors import dirac_spinors, expanded, flat, padded_size
from ..._basis.splines import Basis, Grid, grid_of, grid_on
from ..._basis.symmetry import SCALAR, Symmetry
from ..._ci.determinants import spinors_of
from ..._ci.space import Space
from ..._ci.states import listed, unlisted
from ..._mbpt.core import Core, FockSpectrum
from ..._mcdf.energy import evaluate
from ..._mcdf.model import Model
from ..._mcdf.orbitals import orthonormal
from ..._mcdf.solve import Solution, functions_at
from ..._mcdf.start import local_potential
from ..._numerics.arrays import Array
from ..._response.problem import Problem


@dataclasses.dataclass(frozen=True)
class ModelOnKnots(Model):
    """A model that keeps the knots of its file for as long as it keeps the basis that they belong to."""

    knots: tuple[float, ...]
    knots_basis: Basis

    @property
    def grid(self) -> Grid:
        if self.basis != self.knots_basis:
            return grid_of(self.atom, self.basis)
        return grid_on(self.knots, self.basis.order)


def model_on(knots: Array, atom: Atom, space: Space, basis: Basis, breit: bool, **more: Any) -> Model:
    if knots.shape != (basis.size + 1,) or knots[0] != 0 or not (np.diff(knots) > 0).all():
        raise ValueError("the knots do not fit the basis")
    model = Model(atom, space, basis, breit, **more)
    same = np.array_equal(model.grid.points, knots)
    return model if same else ModelOnKnots(atom, space, basis, breit, tuple(knots.tolist()), basis, **more)


def on_determinants(space: Space, symmetry: Symmetry, weights: Array) -> dict[str, Array]:
    """From weights [state, ...] to `amplitudes` [determinant, ...] of `determinants` [determinant, electron, 2]."""
    (rows, amplitudes), spinors = listed(space, symmetry, weights), spinors_of(space)
    determinants = np.stack([spinors.shell[rows], spinors.twice_m[rows]], axis=2).astype(np.int32)
    return {"determinants": determinants, "amplitudes": amplitudes}


def on_states(space: Space, symmetry: Symmetry, determinants: Array, amplitudes: Array) -> Array:
    (shell, twice_m), sizes = determinants.transpose(2, 0, 1), np.array(space.sizes, dtype=int)
    return unlisted(space, symmetry, (sizes.cumsum() - sizes)[shell] + (twice_m + sizes[shell] - 1) // 2, amplitudes)


def solution_fields(solution: Solution) -> dict[str, Any]:
    state, model = solution.state, solution.model
    if model.levels == Model.levels:
        ci = on_determinants(model.space, SCALAR, state.ci)
    else:
        parts = zip(model.levels, state.vectors, strict=True)
        ci = {"levels": [on_determinants(model.space, one, c) for (one, _), c in parts], "energies": state.energies}
    return {
        "model": solution.model,
        "coefficients": solution.coefficients,
        "ci": ci,
        "energy_hartree": float(state.energy),
        "density_matrix": state.rho,
        "multipliers_hartree": state.epsilon,
        "last_step": solution.last_step,
    }


def solution_of(
    model: Model,
    coefficients: Array,
    ci: dict[str, Any],
    energy_hartree: float,
    density_matrix: Array,
    multipliers_hartree: Array,
    last_step: float,
) -> Solution:
    """The integrals are worked out anew, and must give the numbers that were saved."""
    space, grid = model.space, model.grid
    orbitals = functions_at(model, space.kappa, coefficients, grid.r) * np.sqrt(grid.w)
    potential = local_potential(model, orbitals, np.diag(density_matrix) * (2 * space.j + 1))
    spinors = dirac_spinors(model.atom, grid, np.unique(space.kappa), potential)
    expansion = np.einsum("ax,apx->ap", flat(orbitals), flat(spinors.values)[spinors.row(space.kappa)])
    parts = zip(model.levels, ci.get("levels", [ci]), strict=True)
    vectors = tuple(on_states(space, one, **part).reshape(-1, count) for (one, count), part in parts)
    state = evaluate(model, spinors, orthonormal(space.kappa, expansion), vectors, 1e-8)
    misfits = (
        state.energy / energy_hartree - 1,
        *(np.linalg.norm(new.T @ old, axis=0).min() - 1 for new, old in zip(state.vectors, vectors, strict=True)),
        abs(state.epsilon - multipliers_hartree).max() / abs(multipliers_hartree).max() / 100,
    )
    if not np.abs(misfits).max() < 1e-7:
        raise ValueError("its orbitals do not give its energies")
    saved = {
        "vectors": vectors,
        "energies": ci.get("energies", np.array([energy_hartree])),
        "energy": energy_hartree,
        "rho": density_matrix,
        "epsilon": multipliers_hartree,
    }
    return Solution(model, coefficients, state._replace(**saved), last_step)


def root_fields(problem: Problem, u: Array, v: Array) -> dict[str, Any]:
    """X and Y of each root: perturbed orbitals as [channel, root, primitive], and CI parts."""
    space, count = problem.ground.model.space, problem.states
    forward, backward = (w @ problem.spinors.coefficients[problem.rows] for w in problem.perturbed(u, v))
    ci = np.stack([problem.ci_directions @ x[:count] / 2 for x in (u + v, u - v)], axis=1)
    return {
        "channels": problem.channel_names(),
        "forward": forward,
        "backward": backward,
        "ci": on_determinants(space, problem.symmetry, ci.reshape(len(ci), 2 * u.shape[1])),
    }


def roots_of(
    problem: Problem, channels: tuple[str, ...], forward: Array, backward: Array, ci: dict[str, Array]
) -> tuple[Array, Array]:
    """u and v in the variables of this problem."""
    model, spinors, variables = problem.ground.model, problem.spinors, problem.variables
    grid, unit = model.grid, np.broadcast_to(np.eye(spinors.h.shape[1]), spinors.h.shape)
    primitives = expanded(unit, spinors.kappa, model.atom.c, grid.splines, grid.r) * np.sqrt(grid.w)
    overlaps = (flat(primitives) @ flat(spinors.values).mT)[problem.rows]
    order = [channels.index(name) for name in problem.channel_names()]
    weights = problem.ci_directions.T @ on_states(model.space, problem.symmetry, **ci)
    X, Y = (
        np.vstack([part, (w[order] @ overlaps)[variables.channel[0], :, variables.state[0]]])
        for part, w in zip(np.split(weights, 2, axis=1), (forward, backward), strict=True)
    )
    root = np.sqrt(problem.metric)[:, None]
    return root * (X + Y), root * (X - Y)


class SavedCore(Core):
    """What a loaded valence result needs of its core. Orbitals are expanded in the primitives themselves."""

    def __init__(self, atom: Atom, basis: Basis, shells: tuple[Shell, ...], knots: Array) -> None:
        self.atom, self.basis, self.shells = atom, basis, shells
        self.model = model_on(knots, atom, Space(shells), basis, False)
        self.grid = self.model.grid

    def spectrum(self, kappa: int) -> FockSpectrum:
        unit = np.eye(2 * padded_size(self.grid.splines.shape[1]))
        return FockSpectrum(None, unit, unit)  # type: ignore[arg-type]
