"""The continuum of the MCRRPA about a ground level of J > 0: the modes of each final J, matched in the box."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from .._basis.multipoles import GAUGES
from .._ci.labels import Label
from .._continuum.basis import continuum_basis, extent, warn_if_unfit
from .._continuum.box import Box, LinearBox, last_spline
from .._continuum.channels import Channels, IonLevel
from .._continuum.emission import ModalAmplitudes
from .._continuum.photon import Photon
from .._numerics.arrays import Array
from .._response.tensor.labels import choices, ion_labels
from .._response.tensor.problem import Response, TensorProblem
from .._response.tensor.singles import OneElectronDensity
from .._response.tensor.solver import Solver
from .._response.tensor.sources import Sources
from .._states.naming import Name
from .._states.response_request import Request
from .level_continuum import Final, Finals, LevelIonization, checked_thresholds, with_measured

_AT_WALL = 1e-7  # the least overlap of a state with the source at the wall that counts
_SAMPLES, _TOLERANCE = 8, 1e-4


def _spanning(f: Float[Array, "variable operator"]) -> Float[Array, "variable few"]:
    """Of each gauge the first, the middle and the last source, as those of a retarded multipole vary slowly with ω."""
    by_gauge = f.reshape(len(f), len(GAUGES), -1)
    few = by_gauge[..., np.unique(np.linspace(0, by_gauge.shape[2] - 1, 3).astype(int))].reshape(len(f), -1)
    return few / (np.linalg.norm(few, axis=0) + 1e-300)


def _modes(problem: TensorProblem, f: Array, reached: Array, highest: float) -> tuple[Array, Array, Array]:
    """ω, x and the sign of its norm. The box is diagonalized in the `reached` channels, whose electron is slow.

    All else is short-ranged and smooth in ω, so it is taken from the response at a few complex frequencies.
    """
    external, lowest = problem.external, problem.response.thresholds.min()
    wall = last_spline(problem.term.ground.model.grid)
    feels = abs(external.spinors.values[:, :, 0] @ wall) > _AT_WALL * np.linalg.norm(wall)
    problem.confine(reached, external.spinors.energies[feels].max(), highest)
    solver = Solver(problem, complete=True)
    for column in _spanning(f).T:
        solver.driven(column[:, None], np.geomspace(lowest, max(highest, lowest), _SAMPLES) * (1 + 0.3j), _TOLERANCE)
    omega, x, norm = solver.all_modes()
    real = omega.imag == 0
    return omega.real[real], x[:, real] / np.sqrt(abs(norm[real])), np.sign(norm[real])


def _series(problem: TensorProblem, x: Array, box: LinearBox, omega: Array) -> tuple[float, Label]:
    """The limit is that of the closed channel with the most weight."""
    modal = box.solve(omega, box.is_open(omega)).modal[0]
    state = x @ np.linalg.svd(np.hstack([modal.real, modal.imag]), full_matrices=False)[0][:, 0]
    limits = problem.term.ground.model.vacuum + np.diag(problem.external.energy)
    closed = (limits > omega[0]) & problem.external.forward
    state[problem.first :] *= closed[problem.external.variables.alpha]
    weights = (problem.perturbed(state[:, None]) ** 2).sum((1, 2))
    return limits[weights.argmax()], choices(problem, state / np.linalg.norm(state))[0]


def _finals(
    request: Request, response: Response, labels: list[Label], highest: float, photon: Photon
) -> Iterator[Final]:
    model, parents = response.term.ground.model, response.parents[0]
    levels = [IonLevel(str(label), round(2 * J + 1)) for label, J in zip(labels, parents.J, strict=True)]
    density, z = OneElectronDensity(response.term, request.frozen, request.method == "rpa"), model.atom._residual_charge
    rank, operators = photon.symmetry, photon.operators(model.atom, model.grid.r)
    for final in response.finals(rank):
        problem = TensorProblem(response, final)
        parent, kappa, sources = problem.channels.parent, problem.channels.kappa, Sources(problem, density, rank.J)
        order = np.lexsort([-kappa, abs(kappa), parent, response.thresholds[parent]])
        channels = Channels(tuple(levels[n] for n in parent[order]), kappa[order], response.thresholds[parent[order]])
        f = np.hstack([sources(T) for T in operators])
        near = max(len(Box(model, z, channels, highest).channels.kappa), (channels.threshold < 2 * highest).sum())
        energies, x, norms = _modes(problem, f, order[:near], highest)

        def functions(n: int, problem: TensorProblem = problem, x: Array = x, order: Array = order) -> Array:
            external, own = problem.external, np.flatnonzero(problem.external.variables.alpha == order[n])
            coefficients = external.spinors.coefficients[external.rows[order[n]], external.variables.p[own]]
            return x[problem.first + own].T @ coefficients

        box = LinearBox(model, z, channels, highest, energies, functions, norms)
        emission = ModalAmplitudes(box, f.T @ x / math.sqrt(2 * request.ground.J + 1), photon) if rank.J else None
        yield Final(final.J, box, emission, functools.partial(_series, problem, x, box))


def open_shell_continua(
    ground: object, highest: float, margin: float, method: object, *options: object
) -> tuple[LevelIonization, Finals]:
    frozen, coupled, measured = options
    request = Request.of(ground, method, frozen, coupled, any_j=True).without_recoil("A continuum")
    start, measured, response = request.ground, checked_thresholds(measured), request.response()

    def thresholds_of(response: Response) -> tuple[list[Label], Array, list[str]]:
        labels = ion_labels(response.term, response.parents[0])
        return labels, *with_measured(tuple(Name(one, one) for one in labels), response.thresholds, measured)

    energy = highest - thresholds_of(response)[1].min()
    if start._automatic:
        request = request.in_basis(continuum_basis(start.atom, extent(start._solution), energy))
    start, response = request.ground, request.response()
    warn_if_unfit(start.atom, start._solution.model, extent(start._solution, 1e-5), energy)
    labels, thresholds, given = thresholds_of(response)
    response.with_thresholds(thresholds)
    theory = f"{request.theory}; core {start.core or 'none'}; active {start.active}"
    theory += f", {request.frozen_shells} frozen" * bool(request.frozen)
    levels = tuple((str(labels[n]), float(thresholds[n])) for n in np.argsort(thresholds, kind="stable"))
    remark = "the ion has only the levels that taking one electron away leaves, so doubly excited states are missing"
    remarks = (remark,) * (start.atom.electrons > 1)
    setup = LevelIonization(
        start, start.basis, start.breit, start.label, start.J, theory, levels, tuple(given), (), remarks
    )
    return setup, functools.partial(_finals, request, response, labels, margin * highest)
