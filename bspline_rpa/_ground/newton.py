"""The stationary point: a minimum along positive energies and a maximum along negative ones.

Newton's method, with P + Q of J=0 as its matrix. A level shift keeps steps short and downhill while
the matrix is indefinite. The factorized matrix is reused for as long as it shrinks the steps quickly.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._angular.hessian import channels
from .._angular.states import SCALAR, Space
from .._errors import ConvergenceError
from .._machine.arrays import Array
from .._machine.progress import report
from .._radial.spinors import Spinors
from .._slopes import eigh
from .energy import Model, State, evaluate
from .hessian import Hessian, frame, hessian
from .matrices import assemble
from .variables import gather, scatter

_MOST_MATRICES = 150
_PATIENCE, _MIXED = 50, 3e-3  # an orbital with this much of negative energies is not going to settle
_LARGEST_ANGLE = 0.4
_TOLERANCE = 1e-11  # on the change of the wave function
_ROUND_OFF = 1e-8  # a step this short that has stopped shrinking is noise


def upright(orbitals: Array, weights: Array) -> Array:
    """The signs that make each P positive near the origin."""
    P = orbitals[:, 0] / np.sqrt(weights)
    return np.sign(P[np.arange(len(P)), np.argmax(abs(P) > 1e-2 * abs(P).max(1, keepdims=True), axis=1)])


def canonical(model: Model, spinors: Spinors, state: State) -> State:
    """Diagonalize ε in the core and ρ in the active space, and make P positive near the origin."""
    space, expansion = model.space, state.expansion.copy()
    in_core = np.arange(len(expansion)) < len(space.core)
    for kappa in spinors.kappa:
        for group, matrix in ((in_core, state.epsilon), (~in_core, -state.rho)):
            if len(a := np.flatnonzero(group & (space.kappa == kappa))):
                rotation = eigh(matrix[np.ix_(a, a)])[1].T
                turned = np.tensordot(rotation.real, state.integrals.orbitals[a].real, 1)
                expansion[a] = upright(turned, model.grid.w)[:, None] * rotation @ expansion[a]
    return evaluate(model, spinors, expansion)


def orthonormal(kappa: Array, expansion: Array) -> Array:
    """Löwdin's orthonormalization, which moves the orbitals least."""
    overlap, vectors = np.linalg.eigh((kappa[:, None] == kappa) * (expansion @ expansion.T))
    return (kappa[:, None] == kappa) * ((vectors / np.sqrt(overlap)) @ vectors.T) @ expansion


def gradient_of(space: Space, H: Hessian, rotation: Array, residual: Array) -> Array:
    """The derivative of the energy by the rotations of H, whose spinors are turned by the frame `rotation`."""
    a = channels(space, SCALAR).a
    slots = np.einsum("apq,aq->ap", rotation[H.row], residual[a])
    return gather(H.variables, 0, np.sqrt(2 * space.j[a, None] + 1) * slots)


def change_of(space: Space, H: Hessian, rotation: Array, step: Array) -> Array:
    """The change of the expansion that a step in those rotations makes."""
    a = channels(space, SCALAR).a
    w = scatter(H.variables, 0, step, (len(a), rotation.shape[1])) / np.sqrt(2 * space.j[a, None] + 1)
    return np.einsum("ap,apq->aq", w, rotation[H.row])[np.argsort(a)]


class _Step(NamedTuple):
    change: Array  # of the expansion
    length: float
    angle: float
    merit: float  # the energy at the maximum along negative energies


class _Newton:
    """The Newton matrix at one point. Breit's share is left out: it is too small to slow the iteration."""

    def __init__(self, model: Model, spinors: Spinors, state: State) -> None:
        self.space, self.frame = model.space, frame(model, spinors, state.expansion)
        coulomb = dataclasses.replace(model, breit=False)
        state = evaluate(coulomb, spinors, state.expansion) if model.breit else state
        state = state._replace(rho=np.diag(np.diag(state.rho)))
        self.H = hessian(coulomb, spinors.rotated(self.frame), state, SCALAR)
        (self.matrix,) = assemble(self.H, signs=(1,))

    def factorize(self, shift: float) -> bool:
        try:
            self.factor = scipy.linalg.cho_factor(self.matrix + shift * np.eye(self.H.order), check_finite=False)
        except np.linalg.LinAlgError:
            return False
        return True

    def step(self, state: State) -> _Step:
        H, gradient = self.H, gradient_of(self.space, self.H, self.frame, state.residual)
        down, up = gradient[: H.positive], gradient[H.positive :]
        down = scipy.linalg.cho_solve(self.factor, np.r_[np.zeros(len(H.ci)), down], check_finite=False)
        step = -np.r_[down[len(H.ci) :], up / H.negative]
        change, merit = change_of(self.space, H, self.frame, step), state.energy - up @ (up / H.negative)
        return _Step(change, float(np.linalg.norm(step)), np.linalg.norm(change, axis=1).max(), merit)


def stationary_point(model: Model, spinors: Spinors, expansion: Array) -> tuple[State, float]:
    """The converged state in canonical orbitals, and the length of the step that is left."""

    def advance(state: State, step: _Step) -> State:
        return evaluate(model, spinors, orthonormal(model.space.kappa, state.expansion + step.change))

    state, shift = evaluate(model, spinors, orthonormal(model.space.kappa, expansion)), 0.0
    for iteration in range(1, _MOST_MATRICES + 1):
        report(f"ground state of {model.atom.name}: Newton matrix {iteration}, E = {state.energy:.9f}")
        state = canonical(model, spinors, state)
        newton, least_shift = (
            _Newton(model, spinors, state),
            1e-3 * abs(np.diag(state.epsilon / np.diag(state.rho))).min(),
        )
        shift = shift / 8 if shift > 8 * least_shift else 0.0
        for _ in range(40):
            if newton.factorize(shift) and (step := newton.step(state)).angle < _LARGEST_ANGLE:
                following = newton.step(trial := advance(state, step))
                if following.merit < step.merit + 1e-13 * abs(step.merit):
                    break
            shift = max(2 * shift, least_shift)
        else:
            break
        state, travelled = trial, step.angle
        while _TOLERANCE < following.length < 0.3 * step.length and following.angle < step.angle:
            state, step, travelled = advance(state, following), following, travelled + following.angle
            following = newton.step(state)
        # Only an unshifted factorization close to the end shows that this is a minimum, not a saddle.
        settled = following.length < _TOLERANCE or max(travelled * 1e-3, following.length) < _ROUND_OFF
        if settled and shift == 0 and travelled < 0.05:
            return canonical(model, spinors, state), following.length
        if iteration > _PATIENCE and _negative_share(state) > _MIXED:
            break
    advice = "Check that the ion is bound, or try a smaller active space or a larger basis."
    if _negative_share(state) > _MIXED:
        advice = "Its weakest orbitals mix with negative energies, as they can at high Z: use a smaller active space."
    raise ConvergenceError(
        f"The ground state of {model.atom.name} did not converge to a minimum (E = {state.energy:.9f}). {advice}"
    )


def _negative_share(state: State) -> float:
    return float((np.split(state.expansion, 2, axis=1)[1] ** 2).sum(1).max())
