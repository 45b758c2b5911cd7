"""Finding the lowest levels of two electrons among all symmetries, in a box that holds them."""

import dataclasses
import itertools
import math

import numpy as np
from jaxtyping import Float

from .. import units
from .._active.space import Space
from .._angular.symmetry import Symmetry
from .._atom.atom import Atom
from .._atom.lowest import warn_if_core_is_excited
from .._atom.shells import Shell
from .._effective.ci import Interaction
from .._effective.frame import local, one_electron_matrix
from .._effective.hamiltonian import Effective
from .._effective.intruders import intruder
from .._effective.valence import highest_low_l
from .._errors import ConvergenceError, InputError, warn
from .._ground.box import DISTORTED
from .._machine.arrays import Array
from .._one_electron.correlation import Correlation
from .._radial.splines import Basis, warn_if_coarse
from .._valence.core import closed_shells, core_of, valence_basis
from .frozen import closed_energy
from .naming import Name
from .pair_names import pair_names
from .poles import SHARE
from .space import Selection, symmetry_name
from .two_electrons import PairLevel, TwoElectrons, interaction_of, ion_of

_L_MAX, _ASYMPTOTIC, _FEW = 6, 3, 4
_INVERTED = 0.1  # the share of the span of the levels by which a higher J may lie below a lower one


def _solved(CI: Interaction, symmetry: Symmetry, least: int, most: int, edge: float) -> list[PairLevel]:
    """At `least` so many levels, and up to `most` as long as they lie below the `edge`."""
    if not CI.states(symmetry).size:
        return []
    matrices, count = CI.matrices(symmetry), max(least, min(most, _FEW))
    found = CI.solved(symmetry, H := matrices(0), count)
    while found.energies[-1] < edge and count < min(most, len(H)):
        found = CI.solved(symmetry, H, count := min(2 * count, most), found.vectors)
    count = max(least, (found.energies < edge).sum())
    energies, vectors = [found.energies], [found.vectors]
    if CI.orders > 1 and count:
        before = CI.solved(symmetry, matrices(1), count + 1, found.vectors[:, :count])
        overlaps = found.vectors.T @ before.vectors
        same = abs(overlaps).argmax(1)
        energies.append(before.energies[same])
        vectors.append(before.vectors[:, same] * np.sign(overlaps[range(len(same)), same]))
    rows = zip(np.transpose(energies), found.tails, np.transpose(vectors, (2, 0, 1)), strict=True)
    return [PairLevel(symmetry, i, *row) for i, row in enumerate(rows)][: max(count, 1)]


def _sweep(CI: Interaction, wanted: int | Selection, limit: float) -> tuple[list[PairLevel], list[PairLevel]]:
    """The levels that are wanted, and the others below the highest of them."""
    chosen = {} if isinstance(wanted, int) else dict(wanted)
    found = [level for symmetry, count in chosen.items() for level in _solved(CI, symmetry, count, count, limit)]
    for symmetry, count in chosen.items():
        if sum(level.symmetry == symmetry for level in found) < count:
            raise InputError(f"These partial waves have not {count} levels {symmetry_name(symmetry)}: raise l_max.")
    most, parities = wanted if isinstance(wanted, int) else 100, {False, True}

    surely = max(2, 2 * highest_low_l(CI.frame.leg, CI.frame.energies))  # Hund's rules put a high J lowest in d² and f²

    def edge() -> float:
        energies = sorted(level.energies[0] for level in found)
        if chosen:
            return max(level.energies[0] for level in found if level.number < chosen.get(level.symmetry, 0))
        return min([limit, *energies[most - 1 :]])

    for J, odd in itertools.product(range(2 * max(map(abs, CI.frame.leg))), (False, True)):
        if odd in parities:
            symmetry = Symmetry(J, odd)
            own = [level for level in found if level.symmetry == symmetry]
            if not own or own[-1].energies[0] < edge():
                found += (own := _solved(CI, symmetry, len(own), most, edge()))[chosen.get(symmetry, 0) :]
            lowest = min(level.energies[0] for level in found)
            if surely <= J and not (own and own[0].energies[0] <= edge() + _INVERTED * (edge() - lowest)):
                parities.remove(odd)
    below = sorted((level for level in found if level.energies[0] <= edge()), key=lambda level: level.energies[0])
    kept = [level for level in below if level.number < chosen.get(level.symmetry, 0)] if chosen else below[:most]
    return kept, [level for level in below if not any(level is one for one in kept)]


def _at_wall(theory: TwoElectrons) -> float:
    core, span = theory.core, theory.span
    outer = np.zeros((len(theory.kappas),) * 2)
    for kappa, rows in span.items():
        own, rows = np.equal(theory.kappas, kappa), rows[:, core.occupied(kappa) :]
        outer[np.ix_(own, own)] = rows @ local(core, kappa, core.grid.r > 0.9 * core.grid.radius) @ rows.T
    return max(2 * (C * (outer @ C)).sum() for C in map(theory.amplitudes, range(len(theory.levels))))


def _errors(levels: list[PairLevel], effective: Effective | None) -> Float[Array, " level"]:
    """Of the energies above the lowest. The floor is for where the step from the order before happens to vanish."""
    found = np.reshape([(one.energies[0], one.energies[0] - one.energies[-1], one.tail) for one in levels], (-1, 3))
    energy, step, tail = abs(found - found[:1]).T
    return SHARE * (step + tail) + (np.minimum(effective.floor, 4 * effective.weight * energy) if effective else 0.0)


def _attempt(
    atom: Atom, wanted: int | Selection, breit: bool, basis: Basis | None, correlation: Correlation, above: int
) -> TwoElectrons:
    """With orbitals for the levels up to `above` steps in n beyond the lowest."""
    ion, z = ion_of(atom), max(atom.charge + 1, 1)
    first = 1 + max((shell.n for shell in closed_shells(ion)), default=0)
    top = max(min(first, 1 + math.sqrt(z)), 2) + above
    automatic = dataclasses.replace(valence_basis(ion, (Shell(first + above, -1),)), radius=top * (2 * top + 19) / z)
    core = core_of(ion, basis or automatic, breit)
    l_max = max(_L_MAX, math.ceil(top)) if correlation.l_max is None else correlation.l_max
    series = tuple(above + 4 if l < 3 else max(math.ceil(top) + 2 - l - (l > 3), 0) for l in range(l_max + 1))
    CI = interaction_of(core, correlation, series, breit)
    (span,), sigma = CI.frame.spans, CI.effective.orders[0].one if CI.effective else {}
    own = {kappa: rows[:, core.occupied(kappa) :] for kappa, rows in span.items()}
    energies = np.concatenate([((rows @ one_electron_matrix(core, sigma, k)) * rows).sum(1) for k, rows in own.items()])
    limit, closed = energies.min() + core.model.vacuum, closed_energy(core)
    levels, others = _sweep(CI, wanted, limit)
    missed = tuple((closed + level.energies[0], level.symmetry) for level in others)
    common = atom, Space(core.shells, (), 2), core.basis, breit, basis is None, missed, closed + limit
    coefficients = np.vstack([rows @ core.spectrum(k).coefficients[: rows.shape[1]] for k, rows in span.items()])
    resolved = limit - (atom.charge + 1) ** 2 / (2 * (top + 1) ** 2)
    orbitals = CI.frame.leg, coefficients, energies, core.model
    return TwoElectrons(*common, correlation, series, resolved, *orbitals, tuple(levels), _errors(levels, CI.effective))


def _warn_of_intruders(theory: TwoElectrons, names: tuple[Name, ...]) -> None:
    if not theory.effective:
        return
    found, energies = intruder(theory.core, theory.effective.orders[0].one), theory.total_energy
    lowest = min([energies[0], *(energy for energy, _ in theory.missed)])
    if near := [
        str(name.shown) for name, e in zip(names, energies, strict=True) if e - lowest > found.energy - found.error
    ]:
        warn(
            f"{theory.atom.name} has levels with a hole in {found.hole.nl} and an electron in {found.into.nl}, from "
            f"about {round(found.energy / units.inverse_cm, -3):,.0f} cm-1 on. These intruders are not in the list, "
            f"and may shift and mix with {', '.join(near)} by more than the uncertainty says."
        )


def two_electrons(
    atom: Atom, wanted: int | Selection, breit: bool, basis: Basis | None, correlation: Correlation
) -> tuple[TwoElectrons, tuple[Name, ...]]:
    if correlation.orbitals:
        raise InputError("Correlation orbitals serve one valence electron, and not the CI of two: drop orbitals.")
    if correlation.extrapolate and correlation.l_max is not None and correlation.l_max < _ASYMPTOTIC:
        raise InputError(f"Extrapolation needs l_max ≥ {_ASYMPTOTIC} here: raise l_max or turn extrapolation off.")
    warn_if_core_is_excited(atom, closed_shells(ion_of(atom)))
    steps = math.isqrt(wanted // 2) if isinstance(wanted, int) else max(max(n, one.J - 1) for one, n in wanted) - 1
    for above in range(max(steps, 2), max(steps, 2) + 5, 2):
        theory = _attempt(atom, wanted, breit, basis, correlation, above)
        if not theory.levels or (atom.charge < 0 and theory.total_energy[-1] > theory.limit):
            raise InputError(f"{atom.name} has not so many bound levels of these symmetries: ask for fewer, or none.")
        bound = [
            level.energies[0] for level, e in zip(theory.levels, theory.total_energy, strict=True) if e < theory.limit
        ]
        full = not isinstance(wanted, int) or len(theory.levels) == wanted or atom.charge < 0
        held = full and len(bound) == len(theory.levels) and bound[-1] <= theory.resolved
        if held and (basis is not None or _at_wall(theory) < DISTORTED):
            break
    else:
        raise ConvergenceError(
            f"The highest of these levels of {atom.name} lie too close to the ionization limit or above it, or the box "
            f"of {theory.basis.radius:g} bohr is too small for them: ask for fewer, or use active."
        )
    if basis is not None:
        warn_if_coarse(atom, basis)
        if _at_wall(theory) > DISTORTED:
            warn(f"The box of {basis.radius:g} bohr squeezes the highest of these levels: use a larger radius.")
    names: dict[int, Name] = {}
    for symmetry in {level.symmetry for level in theory.levels}:
        own = [i for i, level in enumerate(theory.levels) if level.symmetry == symmetry]
        names.update(zip(own, pair_names(theory.coupling, symmetry.J, list(map(theory.amplitudes, own))), strict=True))
    _warn_of_intruders(theory, listed := tuple(names[i] for i in range(len(names))))
    return theory, listed
