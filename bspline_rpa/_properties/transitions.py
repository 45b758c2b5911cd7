"""All one-photon transitions among a set of levels, up to the multipole that each level needs for its decay."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .. import units
from .._basis.multipoles import LARGEST_RANK, multipole_name, parse_multipole
from .._basis.symmetry import Symmetry
from .._errors import ConvergenceError, InputError, TooLargeError, flag, integer, warn
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.auger import autoionizing, decay_of
from .._states.calculation import calculation
from .._states.levels import Levels
from .._states.methods import CI
from .._states.theory import Pair
from .decays import SecondOrderDecay, TransitionRequest, Transitions
from .hyperfine_decay import induced_lines, induced_rates, mean_rate
from .hyperfine_levels import spin_of
from .lifetimes import USUAL_RANK, higher_multipoles, hyperfine_estimates, listed, next_rank, to_configuration
from .measured import Energies, level_energies
from .second_order import DEGENERATE, Scheme
from .tuning import tuned
from .two_photon_decay import emissions, leading_photons, name_of


def joined(symmetries: Sequence[Symmetry], rank: int) -> Iterator[tuple[int, int, Symmetry]]:
    """The later and the earlier of each two levels, with each multipole up to this rank that joins them."""
    for (lower, second), (upper, first) in itertools.combinations(enumerate(symmetries), 2):
        for k in range(max(round(abs(first.J - second.J)), 1), min(round(first.J + second.J), rank) + 1):
            yield upper, lower, Symmetry(k, first.odd != second.odd)


def _two_photons(scheme: Scheme, pairs: list[Pair]) -> list[SecondOrderDecay]:
    symmetries = scheme.levels._symmetries
    wanted = [(i, f, photons) for i, f in pairs for photons in leading_photons(symmetries[i], symmetries[f])]
    found = zip(wanted, emissions(scheme, wanted), strict=True)
    return [SecondOrderDecay(i, f, name_of(photons), 2, one.rate_per_s) for (i, f, photons), one in found]


def _hyperfine_induced(scheme: Scheme, pairs: list[Pair]) -> list[SecondOrderDecay]:
    lines, J = [line for pair in pairs for line in induced_lines(scheme, *pair)], scheme.levels.J
    return [
        SecondOrderDecay(i, f, multipole_name(kind), 1, mean_rate(rates, J[i], spin_of(scheme.levels.atom)))
        for (i, f, kind), rates in zip(lines, induced_rates(scheme, lines) if lines else (), strict=True)
    ]


def _added(lines: Transitions, scheme: Scheme | None, estimates: Array, solve: Callable) -> tuple[Transitions, Array]:
    """With the decays that may matter, and the estimates that are left. What the method refuses stays missing."""
    found, left = lines.levels, estimates.copy()
    is_bound = found.physical & (found.total_energy <= found._theory.limit)
    pairs = [(i, f) for i, f in lines._decays.leading(estimates) if is_bound[i] and is_bound[f]]
    with contextlib.suppress(ConvergenceError, InputError, TooLargeError):
        if pairs and scheme:
            solved = solve(scheme, pairs)
            done = {i for i, _ in pairs} - {one.upper for one in solved if np.isnan(one.rate_per_s)}
            solved = *lines.second_order, *(one for one in solved if one.upper in done and one.rate_per_s)
            lines = dataclasses.replace(lines, second_order=solved)
            left[list(done)] *= ~is_bound
    return lines, left


def _completed(lines: Transitions, scheme: Scheme | None, rank: int | None) -> Transitions:
    """With the decays of second order if there is a `scheme` for them, and the words for those that are missing."""
    found, theory = lines.levels, lines.levels._theory
    # Of two electrons or more, the inner one has the larger hyperfine energy.
    binding = np.array([theory.binding(i) for i in (range(len(found)) if theory.space.electrons == 1 else [0])])
    opened, allowed = hyperfine_estimates(lines._decays, found.atom, found.ls_labels, binding)
    lines, left = _added(lines, scheme, opened, _hyperfine_induced)
    lines, _ = _added(lines, scheme, lines._two_photons_left, _two_photons)
    decays, rank = lines._decays, max([rank or USUAL_RANK, *(kind.J for kind in lines._multipoles)])
    causes = [
        higher_multipoles(decays, rank),
        iter([("hyperfine-induced decay", decays.matters(left.sum(1) + allowed))]),
    ]
    for gap in (gap for gap in found._gaps if not gap.misplaced):
        causes.append(to_configuration(decays, gap.configuration, gap.odd, gap.energy - found.total_energy[0]))
    return dataclasses.replace(lines, _omitted=listed(itertools.chain(*causes), len(found)))


@calculation
def transitions(
    levels: Levels,
    rank: int | None = None,
    polarization: bool = True,
    energies: Energies = None,
    *,
    tune: bool = False,
    second_order: bool = True,
    device: Device = None,
) -> Transitions:
    """Every electric and magnetic transition among the `levels`, by their method. Rates use the length gauge.

    `rank` is the highest multipole: by default 2, or as much higher as some level needs for its decay.
    `polarization` lets the closed core respond to each photon, to all orders.
    `energies` maps labels to measured energies above the lowest level, or names a file of levels that `compare` reads.
    They take the place of the computed ones in wavelengths and rates. With `tune` they also correct how the LS terms
    mix, on which the lines between terms of different spin depend. Where two-photon or hyperfine-induced decay may add
    1% to the decay of a level, it is worked out too, unless `second_order` is off.

    >>> from bspline_rpa import levels
    >>> decays = transitions(levels("Ar13+", 2, breit=True, qed=True), energies={"2P3/2": "441.256 nm"})
    >>> print(f"{1000 * decays.lifetime_s[1]:.2f} ms")
    9.53 ms
    """
    if not isinstance(levels, Levels):
        raise InputError("Transitions join several levels: pass all the levels, the whole result of that call.")
    is_wanted = flag("second_order", second_order)
    found, scheme = _one_photon(levels, rank, polarization, energies, tune)
    return _not_empty(_completed(_with_auger(found), scheme if is_wanted else None, rank), rank)


def _with_auger(lines: Transitions) -> Transitions:
    """Where that fails, the lifetimes say that they lack it."""
    found = lines.levels
    # Above a threshold, the levels of the other methods are states of the box or of correlation orbitals.
    if not isinstance(found.method, CI):
        return lines
    try:
        if not (rows := autoionizing(found)):
            return dataclasses.replace(lines, _auger=())
        decay = decay_of([found[n] for n in rows])
    except (ConvergenceError, InputError, TooLargeError) as error:
        warn(f"The lifetimes of {found.atom.name} lack Auger decay. {error}")
        return lines
    rates = np.zeros((len(decay.ion), len(found)))
    rates[:, rows] = decay.auger.T * units.second
    return dataclasses.replace(lines, _auger=tuple(zip(map(str, decay.ion), map(tuple, rates.tolist()), strict=True)))


def _not_empty(found: Transitions, rank: int | None) -> Transitions:
    if not (len(found) or found.second_order):
        raise InputError(
            f"No photon of rank {rank or USUAL_RANK} or less joins {' and '.join(found.labels)}"
            f"{' to another level' * (len(found.labels) == 1)}, as it must carry off the change of J and cannot join "
            f"two levels of J=0: ask for more levels{', or raise rank' * (rank is not None)}."
        )
    return found


def radiative_transitions(levels: Levels) -> Transitions:
    return _not_empty(_one_photon(levels, None, True, None, False)[0], None)


def with_second_order(levels: Levels, auger: tuple[tuple[str, tuple[float, ...]], ...]) -> Transitions:
    """`transitions`, where the Auger rates are known already."""
    found, scheme = _one_photon(levels, None, True, None, False)
    return _completed(dataclasses.replace(found, _auger=auger), scheme, None)


def _one_photon(
    levels: Levels, rank: int | None, polarization: bool, energies: Energies, tune: bool
) -> tuple[Transitions, Scheme]:
    rank = None if rank is None else integer("rank", rank, 1, LARGEST_RANK)
    polarization, theory, symmetries = flag("polarization", polarization), levels._theory, levels._symmetries
    energy, measured = level_energies(levels, energies)
    if flag("tune", tune):
        if not measured:
            raise InputError("tune fits the terms to measured levels: give them as energies.")
        theory = tuned(theory, energy)
    if levels.misplaced and not measured:
        warn(
            f"The levels of {', '.join(levels.misplaced)} are misplaced, so their lines to other configurations mean "
            "nothing, and may even run the wrong way: give the measured energies."
        )
    request = TransitionRequest(levels, polarization, measured, bool(tune))

    @functools.cache
    def rows_of(kind: Symmetry) -> list[tuple[int, int, Symmetry, Array]]:
        every = ((upper, lower) for upper, lower, own in joined(symmetries, kind.J) if own == kind)
        pairs = [(upper, lower) for upper, lower in every if abs(energy[upper] - energy[lower]) > DEGENERATE]
        if not pairs:
            return []
        # A strength belongs to the wave functions, so it is taken at their own energies.
        omega = np.maximum([levels.energy[upper] - levels.energy[lower] for upper, lower in pairs], DEGENERATE)
        amplitudes = theory.multipole_amplitudes(kind, pairs, omega, polarization).T
        ends = (pair if energy[pair[0]] > energy[pair[1]] else pair[::-1] for pair in pairs)
        return [(upper, lower, kind, a) for (upper, lower), a in zip(ends, amplitudes, strict=True)]

    def up_to(rank: int) -> Transitions:
        kinds = dict.fromkeys(kind for *_, kind in joined(symmetries, rank))
        rows = sorted((row for kind in kinds for row in rows_of(kind)), key=lambda row: row[:3])
        uppers, lowers = (np.array([row[i] for row in rows], dtype=int) for i in (0, 1))
        amplitudes, (errors,) = np.split(np.reshape([row[3] for row in rows], (-1, 3)).T, [2])
        known = None if np.isnan(errors).all() else errors
        return Transitions(energy, uppers, lowers, amplitudes, known, tuple(row[2] for row in rows), request)

    reached = rank or USUAL_RANK
    while rank is None and (needed := next_rank(up_to(reached)._decays, reached)):
        reached = needed
    return up_to(reached), Scheme(levels, theory, {n: energy[n] for n in measured}, polarization)


@calculation
def ground_term_lines(levels: Levels, multipole: str, count: int) -> Transitions:
    """The lowest lines of one multipole that end on the ground term, as the command `lines` prints them."""
    kind, names, count = parse_multipole(multipole), levels._names, integer("count", count, 1, 10**6)
    found = transitions(levels, kind.J if kind.J > USUAL_RANK else None)
    terms = [(name.ls.configuration, name.term) for name in names]
    rows = [i for i, one in enumerate(found._multipoles) if one == kind and terms[found.lower[i]] == terms[0]]
    if not rows:
        raise InputError(
            f"No {multipole_name(kind)} line joins the ground term of {levels.atom.name} to one of these {len(levels)} "
            "levels: ask for more levels, a larger active space or another multipole."
        )
    return dataclasses.replace(found, _request=dataclasses.replace(found._request, shown=tuple(rows[:count])))
