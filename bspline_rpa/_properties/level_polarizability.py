"""The polarizabilities and C₆ of a level."""

import dataclasses
import functools

import numpy as np

from .._basis.multipoles import LARGEST_RANK
from .._basis.wigner import triangle
from .._errors import InputError, collecting, integer, one_of
from .._io.table import Column
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.averaged import Averaged
from .._states.calculation import calculation
from .._states.ground import GroundState, checked
from .._states.levels import Level, Levels
from .._states.poles import Poles
from .._states.result import Tabulated
from .level_hyperfine import OfLevel
from .measured import Energies, poles_of, whole_spectrum
from .polarizability import alpha_table, casimir_polder, frequencies, polarizability


def _one(found: Level | Levels) -> Level:
    return found[0] if isinstance(found, Levels) else found


@calculation
def level_polarizability(
    ground: Level | Levels,
    omega: Array = 0.0,
    rank: int = 1,
    *,
    part: str = "scalar",
    energies: Energies = None,
    device: Device = None,
) -> Array:
    """Given one of `levels`, or all for the lowest, it is `polarizability(found[0], omega, rank=1, part="scalar")`.

    One or two electrons outside a correlated core may be in any level. They have the `part` "tensor" too, and
    `energies` can map labels to measured energies. In an active space an open shell must be in its ground term.
    """
    level, omega, rank = _one(ground), frequencies(omega), integer("rank", rank, 1, LARGEST_RANK)
    theory, tensor = level.levels._theory, one_of("part", part, ("scalar", "tensor")) == "tensor"
    if tensor and rank != 1:
        raise InputError("The tensor part is that of the dipole: use rank=1.")
    if rank % 2 == 0 and (rank <= 2 * level.J or isinstance(theory, Averaged)):
        raise InputError(
            "A field of even rank joins the levels of one term, and so has no smooth answer: use an odd rank."
        )
    if tensor and level.J < 1:
        return np.zeros(omega.shape)[()]
    if isinstance(theory, Averaged) and not tensor and energies is None:
        return theory.polarizability(level.number, omega.ravel(), rank).reshape(omega.shape)[()]
    what = "A tensor polarizability" if tensor else "A polarizability at given energies"
    (poles,) = poles_of([level], energies, rank, what)
    whole_spectrum(level, what).check_frequencies(level.number, poles, omega.ravel())
    return poles.alpha(omega.ravel(), not tensor, tensor).reshape(omega.shape)[()]


def _can_emit(level: Level) -> bool:
    found = level.levels
    lower = (*found._theory.missed, *zip(found.total_energy, found._symmetries, strict=True))
    other = [one for energy, one in lower if energy < level.total_energy and (-1) ** one.odd != level.parity]
    return any(isinstance(found._theory, Averaged) or triangle(one.J, 1, level.J) for one in other)


@calculation
def level_c6(
    ground: Level | Levels | GroundState,
    other: Level | Levels | GroundState | None = None,
    *,
    energies: Energies = None,
    device: Device = None,
) -> float:
    """Either atom may be one of `levels`, or all for the lowest. The result is the isotropic part.

    `energies` are as in `polarizability`, for two atoms of one kind.
    """
    pair = [_one(one) if isinstance(one, Levels) else one for one in ([ground] if other is None else [ground, other])]
    if emitting := [one for one in pair if isinstance(one, Level) and _can_emit(one)]:
        raise InputError(
            f"{emitting[0].label} can give a photon to the other atom, which C6 leaves out: use the ground term."
        )
    levels = [one for one in pair if isinstance(one, Level)]
    thresholds = [one.levels._theory.binding(one.number) for one in levels]
    grounds = [checked(one) for one in pair if not isinstance(one, Level)]
    alphas = [functools.partial(level_polarizability, one) for one in levels]
    if energies is not None:
        if grounds or levels[0].atom != levels[-1].atom:
            raise InputError("energies belong to one atom, and these are two different ones: drop them.")
        alphas = [poles.alpha for poles in poles_of(levels, energies, 1, "C6 at given energies")]  # type: ignore[misc]
    alphas += [functools.partial(polarizability, one) for one in grounds]
    return casimir_polder(alphas, thresholds + [one._solution.threshold(frozenset()) for one in grounds])


def c6_of(level: Level, poles: Poles) -> tuple[float, float]:
    """Between two such atoms, with its uncertainty."""
    binding = [level.levels._theory.binding(level.number)]
    return casimir_polder([poles.alpha], binding), 2 * casimir_polder([poles.alpha, poles.uncertainty], binding)


@calculation
def level_polarizabilities(
    ground: Level, omega: Array, rank: int, with_c6: bool, energies: Energies = None
) -> Tabulated:
    """The table as a result, which the command prints, saves and checks."""
    omega = frequencies(omega).ravel()
    alpha = level_polarizability(ground, omega, rank, energies=energies)
    table = alpha_table(OfLevel(ground), omega, rank, alpha, level_c6(ground, energies=energies) if with_c6 else None)
    if isinstance(ground.levels._theory, Averaged):
        return Tabulated(table)
    with collecting():  # these warnings have been given
        (poles,) = poles_of([ground], energies, rank, "")
    more = [Column("uncertainty_au", "+-", "", poles.uncertainty(omega), ".2g")]
    if ground.J >= 1 and rank == 1:
        more += [Column("tensor_au", "tensor", "a0^3", poles.alpha(omega, 0, 1), "#.6g")]
        more += [Column("tensor_uncertainty_au", "+-", "", poles.uncertainty(omega, 0, 1), ".2g")]
    last = (
        [Column("c6_uncertainty_au", "+-", "", [c6_of(ground, poles)[1]] * len(omega), ".2g")]
        if with_c6 and rank == 1
        else []
    )
    return Tabulated(dataclasses.replace(table, columns=(*table.columns[:3], *more, *table.columns[3:], *last)))
