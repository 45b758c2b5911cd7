"""Measured energies in place of computed ones."""

import functools
import os
from collections.abc import Mapping, Sequence

from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._errors import InputError, warn
from .._io.files import FilePath
from .._io.listings.listings import FileLevel
from .._io.quantities import energies as in_hartree
from .._numerics.arrays import Array
from .._states.correlated import Correlated
from .._states.intermediate import reached_from
from .._states.levels import Level, Levels
from .._states.naming import Name, fitting, has_term, number_named
from .._states.poles import Poles
from .energy_files import as_listed, energies_from, ground_energy

_FAR = 0.1  # of the ionization energy
Energies = Mapping[str, float | str] | FilePath | None


def given_energies(found: Levels, given: object, scale: float) -> dict[str | int, float]:
    """In hartree. They must lie within reach of the `scale` of the levels."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(
            f'energies must map labels to energies, as {{"{found.labels[-1]}": "1000 cm-1"}}, or name a file of levels.'
        )
    values = {key: in_hartree(value) for key, value in (given or {}).items()}
    for key, value in values.items():
        if value.size != 1 or value.imag.any() or value.real < 0:
            raise InputError(f"The energy of {key} must be one number that is not negative, above the lowest level.")
        if value.real > 10 * scale + 1e-3:
            raise InputError(
                'energies are in hartree, and these lie far above the levels: name the unit, as "113 cm-1".'
            )
    return {key: value.real.item() for key, value in values.items()}


def _numbered(labels: Sequence[str], pairs: list[tuple[int, float]]) -> dict[int, float]:
    numbers = [number for number, _ in pairs]
    if twice := [number for number in numbers if numbers.count(number) > 1]:
        raise InputError(f"{labels[twice[0]]} is named twice in energies: give it once.")
    return dict(pairs)


def level_energies(found: Levels, given: object) -> tuple[Float[Array, " level"], tuple[int, ...]]:
    """With the numbers of those that were given."""
    if isinstance(given, str | os.PathLike):
        values = energies_from(given, found)
        first = min(values, key=values.__getitem__)
        start = values[first] - found.energy[first] if ground_energy(found) else 0.0
        values = {key: value - start for key, value in values.items()}
    else:
        values = given_energies(found, given, found.energy.max())
    energy = found.energy.copy()
    known = _numbered(found.labels, [(found._number(key), value) for key, value in values.items()])
    energy[list(known)] = list(known.values())
    return energy, tuple(sorted(known))


def whole_spectrum(level: object, what: str) -> Correlated:
    if not isinstance(level, Level):
        raise InputError(f"{what} belongs to single levels: pass found[0], or found[label].")
    if not isinstance(theory := level.levels._theory, Correlated):
        raise InputError(f"{what} needs the whole spectrum, which only CI has: use levels with method=br.CI().")
    return theory


def _given_to(level: Level, energies: object) -> tuple[dict[str, float], dict[str, float]]:
    """The gaps from this level: to those that were found with it, and to other ones."""
    found, theory = level.levels, level.levels._theory
    values = given_energies(found, energies, max(found.energy.max(), theory.binding(0)))
    inside = {key: found._number(key) for key in values if not isinstance(key, str) or _is_listed(found, key)}
    own = _numbered(found.labels, [(number, values[key]) for key, number in inside.items()])
    from_ground = not any(energy < found.total_energy[0] for energy, _ in theory.missed)
    if values and not from_ground and level.number not in own:
        raise InputError(
            f"These levels lack the ground state of {found.atom.name}, from which measured ones count: give the "
            f"energy of {level.label} too."
        )
    start, own = own.get(level.number, level.energy), {0: 0.0} | own if from_ground and level.number in own else own
    others = {str(key): value - start for key, value in values.items() if key not in inside}
    return {found.ls_labels[i]: value - start for i, value in own.items()}, others


def _gaps_of(named: dict[str, float], names: tuple[Name, ...]) -> dict[int, float]:
    pairs = [(number_named(names, key), gap) for key, gap in named.items() if fitting(names, key)]
    return _numbered([str(name.shown) for name in names], pairs)


def _summed_over(level: Level, rank: int, what: str) -> list[FileLevel]:
    poles, start = whole_spectrum(level, what).poles(level.number, rank), level.energy - ground_energy(level.levels)
    odd = (level.parity < 0) != (rank % 2 == 1)
    return [
        as_listed(str(name.ls), start + gap, odd, False) for name, gap in zip(poles.names, poles.gaps, strict=False)
    ]


def reached_levels(level: Level, rank: int) -> dict[float, list[int]]:
    """The numbers of those in the set that a field joins to this one, by J."""
    own = level.levels._symmetries
    finals = reached_from(own[level.number], Symmetry(rank, rank % 2 == 1))
    return {final.J: [n for n, one in enumerate(own) if one == final] for final in finals}


def _on_levels(level: Level, poles: Poles) -> Poles:
    """With the energies of the set, which the poles of a screened Σ alone do not have by themselves."""
    reached, gaps = reached_levels(level, poles.rank), level.levels.energy - level.energy
    return poles.shifted(reached, {n: gaps[n] - poles.gaps[pole] for pole, n in poles.numbered(reached).items()})


def poles_of(levels: Sequence[Level], energies: object, rank: int, what: str, on_levels: bool = False) -> list[Poles]:
    """A label may name any level in the sums."""
    found, idle = [], []
    for level in levels:
        poles, given = whole_spectrum(level, what).poles(level.number, rank), energies
        poles = _on_levels(level, poles) if on_levels else poles
        if isinstance(given, str | os.PathLike):  # the numbers of levels are those of one set
            given = energies_from(given, level.levels, _summed_over(level, rank, what))
        listed, others = _given_to(level, given)
        found.append(poles.moved(functools.partial(_gaps_of, listed | others)))
        idle.append({key for key in others if not fitting(poles.names, key)})
        if abs(found[-1].gaps - poles.gaps).max() > _FAR * level.levels._theory.binding(0):
            warn("These energies lie far from the computed ones, which the strengths belong to: check their units.")
    if unused := set.intersection(*idle):
        warn(f"{', '.join(sorted(unused))}: not among the levels of this sum, so their energies are not used.")
    return found


def _is_listed(found: Levels, key: str) -> bool:
    """What is no name of a level counts as listed, and so is refused."""
    return bool(fitting(found._names, key)) or not has_term(key)
