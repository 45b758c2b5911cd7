"""The MCDF equations (Huang and Johnson 1982, Eqs. (2.26) and (2.27)), solved by Newton's method with a level shift.

The solution is a minimum along positive energies and a maximum along negative ones. The shift keeps steps short and
downhill while the Hessian is indefinite, and a factorization is reused for as long as it shrinks the steps quickly.

At high Z weakly occupied correlation orbitals tend to collapse into negative energies, where the energy has no
stationary point near the physical one. So they are confined to positive energies at first, and released if the steps
then converge. If they do not, the confined state is the answer.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._basis.spinors import Spinors
from .._errors import ConvergenceError
from .._numerics.arrays import Array
from .._numerics.devices import resident
from .._numerics.progress import report
from .energy import TIGHTEST, State, evaluate
from .model import Model
from .orbitals import canonical, moved_by, orthonormal
from .start import low_states
from .step import NewtonMatrix, Step, has_strong_breit

_MOST_MATRICES = 150
_LARGEST_ANGLE = 0.4
_ROUND_OFF = 1e-8  # a step this short that has stopped shrinking is noise
_PATIENCE = 4  # steps in which the residual of the released orbitals must fall by as much
_ROUGHEST = 1e-5  # the error of the CI vectors far from the end


class Stationary(NamedTuple):
    model: Model  # which says whether the correlation orbitals had to stay confined
    state: State  # in canonical orbitals
    last_step: float


def _ci_tolerance(step: Step) -> float:
    """The CI vectors need be no better than the next step will be."""
    return float(np.clip(step.length * np.clip(step.length, 2e-3, 1e-2), TIGHTEST, _ROUGHEST))


def _advance(model: Model, spinors: Spinors, state: State, step: Step) -> State:
    expansion = _constrained(model, moved_by(model.space.kappa, state.expansion, step.change))
    return evaluate(model, spinors, expansion, step.vectors, _ci_tolerance(step))


def _constrained(model: Model, expansion: Array) -> Array:
    if model.confined:
        negative = np.arange(expansion.shape[1]) >= expansion.shape[1] // 2
        expansion = np.where(model.correlating[:, None] & negative, 0.0, expansion)
    return orthonormal(model.space.kappa, expansion)


def _chord_steps(
    model: Model, spinors: Spinors, newton: NewtonMatrix, state: State, step: Step, following: Step
) -> tuple[State, Step, float]:
    """Go on with the same matrix while the steps shrink quickly. Also gives the angle covered."""
    travelled = 0.0
    while newton.tolerance < following.length < 0.3 * step.length and following.angle < step.angle:
        state, step, travelled = _advance(model, spinors, state, following), following, travelled + following.angle
        _report(model, state, step)
        following = newton.step(state, model.confined) or step
    return state, following, travelled


def _report(model: Model, state: State, step: Step) -> None:
    report(f"ground state of {model.atom.name}: E = {state.energy:.9f}, residual {step.length:.1e}")


def _descend(model: Model, spinors: Spinors, state: State) -> tuple[State, NewtonMatrix, Step]:
    shift, accuracy, remaining = 0.0, _ROUGHEST, 1.0
    for _ in range(_MOST_MATRICES):
        state = canonical(model, spinors, state, accuracy)
        # A device would compile anew for every number of states.
        low = model.padded if resident() else low_states(model, spinors, state.orbital_energies)
        newton = NewtonMatrix(model, spinors, state, has_strong_breit(model), low)
        binding = abs(state.orbital_energies).min()
        least_shift = binding * np.clip(10 * remaining, 1e-7, 1e-3)  # near the end even a shallow slope counts
        shift = shift / 8 if shift > 8 * least_shift and remaining > 1e-5 else 0.0
        for _ in range(40):
            if newton.factorize(shift) and (step := newton.step(state, model.confined)) and step.angle < _LARGEST_ANGLE:
                following = newton.step(trial := _advance(model, spinors, state, step), model.confined)
                if following and following.merit < step.merit + 1e-13 * abs(step.merit):
                    break
            shift = max(2 * shift, least_shift)
        else:
            break
        _report(model, trial, step)
        state, following, travelled = _chord_steps(model, spinors, newton, trial, step, following)
        travelled, accuracy, remaining = travelled + step.angle, _ci_tolerance(following), following.length
        # Only an unshifted factorization shows that this is a minimum, not a saddle: one close to the end, or one
        # with all CI directions whose steps have all shrunk, since they would grow along a way down.
        converged = following.length < newton.tolerance
        settled = converged or max(travelled * 1e-3, following.length) < _ROUND_OFF
        if settled and shift == 0 and (travelled < 0.05 or (converged and newton.complete and not model.confined)):
            return state, newton, following
    raise ConvergenceError(
        f"The ground state of {model.atom.name} did not converge to a minimum (E = {state.energy:.9f}). "
        "Check that the ion is bound, or try a smaller active space or a larger basis."
    )


def _release(free: Model, spinors: Spinors, newton: NewtonMatrix, state: State) -> tuple[State, Step] | None:
    """The nearby stationary point with negative energies in every orbital, if the steps settle there."""
    lengths: list[float] = []
    while (step := newton.step(state, confined=False)) and step.angle < _LARGEST_ANGLE:
        if step.length < newton.tolerance:
            return state, step
        if len(lengths) >= _PATIENCE and step.length > lengths[-_PATIENCE] / _PATIENCE:
            return (state, step) if step.length < _ROUND_OFF / 10 else None
        state, lengths = _advance(free, spinors, state, step), [*lengths, step.length]
        _report(free, state, step)
    return None


def stationary_point(model: Model, spinors: Spinors, expansion: Array, guess: tuple[Array, ...] = ()) -> Stationary:
    free, model = (dataclasses.replace(model, confined=one) for one in (False, bool(model.correlating.any())))
    report(f"ground state of {model.atom.name}: first orbitals")
    start = evaluate(model, spinors, _constrained(model, expansion), guess, _ROUGHEST)
    state, newton, last = _descend(model, spinors, start)
    if has_strong_breit(model):  # orbitals that are a minimum only with the Breit interaction stay confined
        newton = NewtonMatrix(model, spinors, state := canonical(model, spinors, state), False, model.padded)
        if not newton.factorize(0.0):
            return Stationary(model, state, last.length)
    if model.confined and (released := _release(free, spinors, newton, state)):
        model, (state, last) = free, released
    return Stationary(model, canonical(model, spinors, state), last.length)
