"""The lines among a set of levels, with their lifetimes and branching fractions:

A = Σ_M |⟨lower‖Q‖upper⟩|² k^(2J+1) · 2(2J + 1)(J + 1) / (J [(2J + 1)!!]² (2J_upper + 1)),        τ = 1 / Σ A.

See Johnson, Atomic Structure Theory, Ch. 6; recalled.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from .. import units
from .._atom.designations import parse_name
from .._basis.multipoles import emission_rate, is_electric, line_strength, multipole_name, oscillator_strength
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._io import plots
from .._io.table import Column, Table, rounded
from .._numerics.arrays import Array
from .._states.correlated import Correlated
from .._states.grotrian import grotrian
from .._states.ground import GroundState
from .._states.levels import Levels
from .._states.lines import wavelength_nm
from .._states.mcrrpa import Mcrrpa
from .._states.result import Result, result, static
from .lifetimes import Causes, Decays, listed, to_missed_levels, two_photon_estimates

_LIGHT = 20  # up to this Z, Breit is a large part of the spin-orbit coupling


@dataclasses.dataclass(frozen=True, eq=False)
class TransitionRequest:
    levels: Levels
    polarization: bool = True
    measured: tuple[int, ...] = ()
    tuned: bool = False
    shown: tuple[int, ...] | None = None  # the lines to print, if not all

    def facts(self) -> dict[str, Any]:
        measured = [self.levels.labels[i] for i in self.measured]
        own = {"polarization": self.polarization, "measured_levels": measured, "tuned": self.tuned}
        return self.levels._facts() | own

    def heading(self, what: str) -> tuple[str, ...]:
        how = f"with{'' if self.polarization else 'out'} core polarization"
        how += f"; {len(self.measured)} of the {len(self.levels)} energies are given" * bool(self.measured)
        return *self.levels._heading(what), how + ", and the terms tuned to them" * self.tuned


class SecondOrderDecay(NamedTuple):
    """By two photons, such as "2E1", or by one, such as "E1", that the hyperfine interaction induces."""

    upper: int
    lower: int
    multipoles: str
    photons: int
    rate_per_s: float


@result
class Transitions(Result):
    """One entry for each multipole between an `upper` and a `lower` level.

    The levels keep the numbers that they have in `levels`, even where given energies change their order.
    `second_order` lists the two-photon and hyperfine-induced decays that may add 1% to a level's. Lifetimes count them.
    """

    level_energy: Array
    upper: Array
    lower: Array
    _amplitudes: Array  # [(length, velocity), transition]
    _errors: Array | None  # of the amplitudes
    _multipoles: tuple[Symmetry, ...] = static()
    _request: TransitionRequest = static()
    _omitted: tuple[str, ...] = static(default=())  # the decays that only the calculation can tell
    _auger: tuple[tuple[str, tuple[float, ...]], ...] | None = static(default=None)  # by level of the ion, in 1/s
    second_order: tuple[SecondOrderDecay, ...] = static(default=())

    def __len__(self) -> int:
        return len(self.upper)

    @property
    def levels(self) -> Levels:
        return self._request.levels

    @property
    def ground(self) -> GroundState | Levels:
        """The ground state of the MCRRPA, or else the levels."""
        return theory.request.ground if isinstance(theory := self.levels._theory, Mcrrpa) else self.levels

    @property
    def basis(self) -> Basis:
        return self.levels.basis

    @property
    def labels(self) -> tuple[str, ...]:
        return self.levels.labels

    @property
    def J(self) -> Array:
        return np.array([symmetry.J for symmetry in self.levels._symmetries])

    @property
    def physical(self) -> Array:
        """For each level, as in `Levels`."""
        return self.levels.physical

    @property
    def _computed_energy(self) -> Array:
        """For each level whose energy was given in its place, and otherwise NaN."""
        return np.where(np.isin(np.arange(len(self.labels)), self._request.measured), self.levels.energy, np.nan)

    @property
    def multipoles(self) -> tuple[str, ...]:
        return tuple(map(multipole_name, self._multipoles))

    @property
    def energy(self) -> Array:
        return self.level_energy[self.upper] - self.level_energy[self.lower]

    @property
    def wavelength_nm(self) -> Array:
        return wavelength_nm(self.energy)

    @property
    def line_strength(self) -> Array:
        lines = zip(self._multipoles, self._amplitudes[0], strict=True)
        return np.array([line_strength(kind, amplitude, self.levels.atom.c) for kind, amplitude in lines])

    def _summed_rate(self, gauge: int) -> Array:
        parts = zip(self._multipoles, self.energy / self.levels.atom.c, self._amplitudes[gauge], strict=True)
        return np.array([emission_rate(symmetry.J, k, amplitude) for symmetry, k, amplitude in parts])

    @property
    def gf_length(self) -> Array:
        return oscillator_strength(self._summed_rate(0), self.energy, self.levels.atom.c)

    @property
    def gf_velocity(self) -> Array:
        return oscillator_strength(self._summed_rate(1), self.energy, self.levels.atom.c)

    @property
    def rate_per_s(self) -> Array:
        """Einstein's A, in the length gauge."""
        return self._summed_rate(0) / (2 * self.J[self.upper] + 1) * units.second

    @property
    def gauge_gap(self) -> Array:
        """|length − velocity| over the larger of the two strengths. NaN for a magnetic line, which has one form."""
        length, velocity = self._amplitudes**2
        gap = abs(length - velocity) / np.maximum(np.maximum(length, velocity), 1e-300)
        return np.where([is_electric(one) for one in self._multipoles], gap, np.nan)

    @property
    def _energy_errors(self) -> Array:
        """Relative, from the energies that are not given. Zero where the method has no estimate."""
        if not isinstance(theory := self.levels._theory, Correlated) or theory.errors is None:
            return np.zeros(len(self))
        errors, shifts = (x * np.isnan(self._computed_energy) for x in (theory.errors, theory.shifts))
        names = [(name.ls.configuration, name.term) for name in self.levels._names]
        within = np.array([names[a] == names[b] for a, b in zip(self.upper, self.lower, strict=True)])
        # The levels of one term err together, so their interval is no worse in proportion than the level itself.
        scale = np.where(within, self.level_energy[self.upper], self.energy)
        return (
            np.maximum(errors[self.upper], errors[self.lower]) / scale
            + abs(shifts[self.upper] - shifts[self.lower]) / self.energy
        )

    def _rate_errors(self, in_amplitude: Array) -> Array:
        powers = np.array([2 * one.J + 1 for one in self._multipoles])
        return np.hypot(2 * in_amplitude + in_amplitude**2, powers * self._energy_errors)

    @property
    def rate_uncertainty_per_s(self) -> Array:
        """For the CI of two electrons, with that of the energies not given. Otherwise NaN."""
        if self._errors is None:
            return np.full(len(self), np.nan)
        return self.rate_per_s * self._rate_errors(self._errors / np.maximum(abs(self._amplitudes[0]), 1e-300))

    @property
    def auger_rate_per_s(self) -> Array:
        """For each level. `missing_decays` says where it is not known."""
        return sum((np.array(rates) for _, rates in self._auger or ()), np.zeros(len(self.labels)))

    def _second_order_rates(self, photons: int) -> Array:
        """As [upper, lower]."""
        rates = np.zeros((len(self.labels),) * 2)
        for one in self.second_order:
            rates[one.upper, one.lower] += one.rate_per_s * (one.photons == photons)
        return rates

    @property
    def two_photon_rate_per_s(self) -> Array:
        """For each level."""
        return self._second_order_rates(2).sum(1)

    @property
    def hyperfine_induced_rate_per_s(self) -> Array:
        """For each level, as the mean over its F with the weights 2F + 1."""
        return self._second_order_rates(1).sum(1)

    @property
    def _two_photons_left(self) -> Array:
        """Estimates of the rates that have not been worked out."""
        estimates = two_photon_estimates(self._decays, [name.term for name in self.levels._names])
        return estimates * (self._second_order_rates(2) == 0)

    @property
    def _decays(self) -> Decays:
        levels = self.level_energy, self.levels._symmetries, self.levels._theory.mean_radius
        ranks = np.array([kind.J for kind in self._multipoles], int)
        others = self.auger_rate_per_s + self.two_photon_rate_per_s + self.hyperfine_induced_rate_per_s
        return Decays(*levels, self.upper, self.lower, ranks, self.rate_per_s, others)

    def _causes(self, decays: Decays) -> Causes:
        found, theory = self.levels, self.levels._theory
        yield "two-photon decay", decays.matters(self._two_photons_left.sum(1))
        yield from to_missed_levels(decays._replace(energy=found.total_energy), theory.missed)
        yield "Auger decay", (found.total_energy > theory.limit) & (self._auger is None)
        yield "the decays of a physical level", ~self.physical

    @functools.cached_property
    def missing_decays(self) -> tuple[str, ...]:
        """For each level, the decays that are left out and may add 1% or more, in words. Empty if there are none."""
        decays = self._decays
        found = zip(listed(self._causes(decays), len(self.labels)), self._omitted or itertools.repeat(""), strict=False)
        words = [" and ".join(filter(None, parts)) for parts in found]
        stranded = (decays.total == 0) & (decays.energy > decays.energy.min() + 1e-9)
        reachable = ((decays.energy[:, None] > decays.energy) & (self.J[:, None] + self.J > 0)).any(1)
        last = np.where(stranded, np.where(reachable, "decay by a higher multipole", "two-photon decay"), "")
        return tuple(own or other for own, other in zip(words, last.tolist(), strict=True))

    @property
    def lifetime_limit_s(self) -> Array:
        """For each level, the lifetime from the decays that are counted, which is an upper limit."""
        total = self._decays.total
        return np.divide(1, total, out=np.full(len(total), np.inf), where=total > 0)

    @property
    def lifetime_s(self) -> Array:
        """For each level. NaN if it has `missing_decays`."""
        return np.where(list(map(bool, self.missing_decays)), np.nan, self.lifetime_limit_s)

    @property
    def branching(self) -> Array:
        """The share of each transition in the decay of its upper level."""
        return self.rate_per_s * self.lifetime_s[self.upper]

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The rates between physical levels as a stick spectrum."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "rate A [1/s]")
        ax.set_xscale("log")
        shown = [i for i in self._shown if self._sound[i]]
        labels = [f"{self.labels[self.upper[i]]} → {self.labels[self.lower[i]]}" for i in shown]
        return plots.sticks(ax, self.energy[shown] / units.eV, self.rate_per_s[shown], labels)

    def grotrian(self, ax: plots.Axes = None) -> plots.Axes:
        """The levels, joined by the lines that take more than 1% of a decay."""
        share = self.rate_per_s / np.maximum(np.bincount(self.upper, self.rate_per_s)[self.upper], 1e-300)
        lines = [line for line in zip(self.upper, self.lower, share, strict=True) if line[2] > 0.01]
        title = f"{self.levels.atom.name}: levels and lines"
        return grotrian(ax, title, self.level_energy, self.levels._names, self.levels._symmetries, lines)

    @property
    def _sound(self) -> Array:
        return self.physical[self.upper] & self.physical[self.lower]

    @property
    def _shown(self) -> Array:
        """The lines in the table."""
        return np.arange(len(self)) if self._request.shown is None else np.array(self._request.shown)

    def _table(self) -> Table:
        in_energy, rate, lifetime = self._energy_errors, self.rate_per_s, self.lifetime_s[self.upper]
        known, least = self.rate_uncertainty_per_s, self._rate_errors(self.levels._theory.precision / 2)
        share = np.fmax(known / np.maximum(rate, 1e-300), least)
        is_some, f = self._request.shown is not None, self.gf_length / (2 * self.J[self.lower] + 1)
        columns = (
            Column("upper", "upper", "", [self.labels[i] for i in self.upper]),
            Column("lower", "lower", "", [self.labels[i] for i in self.lower]),
            Column("multipole", "type", "", self.multipoles),
            Column("energy_hartree", "energy", "hartree", self.energy, ".7f", in_energy * self.energy),
            Column("wavelength_nm", "wavelength", "nm", self.wavelength_nm, "#.7g", in_energy * self.wavelength_nm),
            Column("gf_length", "gf length", "", self.gf_length, ".4e", share * self.gf_length),
            Column("gf_velocity", "gf velocity", "", self.gf_velocity, ".4e", share * self.gf_velocity),
            Column("gauge_gap", "gap", "", self.gauge_gap, ".3f"),
            *[Column("f_length", "f length", "", f, ".4e", share * f)] * is_some,
            Column("rate_per_s", "A", "1/s", rate, ".4e", share * rate),
            *[Column("rate_uncertainty_per_s", "+-", "1/s", known, ".1e", known)] * (self._errors is not None),
            Column("branching", "branching", "", self.branching, ".3g"),
            Column(
                "lifetime_s",
                "lifetime",
                "s",
                lifetime,
                ".4e",
                lifetime**2 * np.bincount(self.upper, share * rate)[self.upper],
            ),
            Column("physical", "physical", "", self._sound),
            Column("missing_decays", "the lifetime lacks", "", [self.missing_decays[i] for i in self.upper]),
        )
        what = f"{self.multipoles[self._shown[0]]} lines of the ground term," if is_some else "one-photon transitions"
        heading = *self._request.heading(f"{what} among {len(self.labels)} levels"), *self._remarks
        rows = zip(self.labels, self.level_energy, self.physical, self.missing_decays, self.lifetime_s, strict=True)
        levels = [
            {"state": name, "energy_hartree": float(e), "physical": bool(sound), "missing_decays": missing}
            | {"lifetime_s": float(tau) if np.isfinite(tau) else None}
            for name, e, sound, missing, tau in rows
        ]
        named = [x._replace(upper=self.labels[x.upper], lower=self.labels[x.lower]) for x in self.second_order]  # type: ignore[arg-type]
        facts = self._request.facts() | {"levels": levels, "second_order": [one._asdict() for one in named]}
        return Table(heading, columns, facts, "lines" if is_some else "transitions").only(self._shown)

    def _rows(self) -> list[tuple[int, int, dict[str, Any]]]:
        """For a scan, which has no heading: a level without any line has a row for each decay of second order."""
        rows = list(zip(self.upper, self.lower, self._table().rows(), strict=True))
        for i, f, name, photons, rate in (one for one in self.second_order if one.upper not in self.upper):
            row: dict[str, Any] = {
                "upper": self.labels[i],
                "lower": self.labels[f],
                "multipole": "hyperfine " * (photons == 1) + name,
            }
            row |= {"energy_hartree": float(self.level_energy[i] - self.level_energy[f]), "rate_per_s": rate}
            lifetime = None if self.missing_decays[i] else float(self.lifetime_s[i])
            rows.append(
                (i, f, row | {"lifetime_s": lifetime, "physical": True, "missing_decays": self.missing_decays[i]})
            )
        return rows

    @property
    def _remarks(self) -> tuple[str, ...]:
        """A level without any line has no row, so the heading names it."""
        unlisted = (i for i, missing in enumerate(self.missing_decays) if missing and i not in self.upper)
        remarks = [f"{self.labels[i]} has no line here: it lacks {self.missing_decays[i]}" for i in unlisted]
        spins = [(parse_name(label).term or (0,))[0] for label in self.levels.ls_labels]
        lines = zip(self.upper, self.lower, self.multipoles, strict=True)
        is_light = not self.levels.breit and self.levels.atom.Z <= _LIGHT
        if is_light and any(spins[upper] != spins[lower] and kind == "E1" for upper, lower, kind in lines):
            remarks.append("the Breit interaction is off, and can change an intercombination rate severalfold")
        remarks += ["the lifetimes and branching fractions count Auger decay"] * bool(self.auger_rate_per_s.any())
        return *self.levels._remarks, *remarks, *map(self._in_words, self.second_order)

    def _in_words(self, decay: SecondOrderDecay) -> str:
        upper, atom = decay.upper, self.levels.atom
        mean = " in the mean over F" * bool(self.J[upper])
        how = "two photons, " if decay.photons == 2 else f"hyperfine mixing ({atom._moments}){mean}, "
        lifetime = f"lifetime {'< ' * bool(self.missing_decays[upper])}{self.lifetime_limit_s[upper]:.3e} s"
        return (
            f"{self.labels[upper]} decays to {self.labels[decay.lower]} by {how}{decay.multipoles}: "
            f"A = {decay.rate_per_s:.3e} 1/s, {lifetime}"
        )

    def _printed(self) -> Table:
        """Where a decay is missing, the listed ones give upper limits."""
        table, rows = self._table(), self._shown
        table = table.without("physical") if self.physical.all() else table
        if not any(lacking := [self.missing_decays[i] for i in self.upper[rows]]):
            return table.without("missing_decays")
        lifetimes = self.lifetime_limit_s[self.upper[rows]]
        shares = self.rate_per_s[rows] * np.nan_to_num(lifetimes, posinf=np.nan)
        for key, values in (("lifetime_s", lifetimes), ("branching", shares)):
            column = next(column for column in table.columns if column.key == key)
            cells = zip(lacking, values, np.broadcast_to(column.error, len(rows)), strict=True)
            texts = [
                "< " * bool(missing) + rounded(x, column.style, x / 30 if missing else error)
                for missing, x, error in cells
            ]
            table = table.with_cells(key, np.where(np.isfinite(values), texts, "unknown").tolist())
        return table
