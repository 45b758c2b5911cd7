"""Decay by a multipole Q that J forbids, and that the hyperfine interaction W opens by mixing both levels:

    ⟨iF‖Q‖fF′⟩ = Σ_n ⟨iF|W|nF⟩ ⟨nF‖Q‖fF′⟩ / (E_i − E_n + iΓ_n/2) + Σ_n ⟨iF‖Q‖nF′⟩ ⟨nF′|W|fF′⟩ / (E_f − E_n).

See Porsev and Derevianko, Phys. Rev. A 69, 042506 (2004); recalled. The 2³P₀ and 2³P₁ of He-like ions cross, so that
their distance can be as small as W or the width (Johnson, Cheng and Plante, Phys. Rev. A 55, 2728 (1997); recalled).
Hence Γ, the hyperfine energies in E, and the series of Brillouin and Wigner for the upper level.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .. import units
from .._basis.multipoles import LARGEST_RANK, emission_rate, multipole_name
from .._basis.symmetry import Symmetry
from .._basis.wigner import sign, spectator
from .._errors import InputError
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.intermediate import Intermediates, Vertex, joins, reached_from
from .._states.levels import Level
from .._states.result import Result, result, static
from .hyperfine_levels import Coupling, Splittings, couplings, spin_of, totals
from .measured import Energies
from .second_order import Scheme, scheme_of

Line = tuple[int, int, Symmetry]  # the upper level, the lower one and the multipole
_MIXED = 0.25  # the weight of other levels from which J is no good quantum number
_STEPS = 8


def opened_multipoles(upper: Symmetry, lower: Symmetry, rank: int) -> list[Symmetry]:
    """The low ones that J forbids, and nuclear moments up to this rank allow. Beside E1 no other counts."""
    least, most, odd = round(abs(upper.J - lower.J)), round(upper.J + lower.J), upper.odd != lower.odd
    ranks = [*range(max(least - rank, 1), min(least, LARGEST_RANK + 1)), *range(most + 1, min(most + rank, 2) + 1)]
    has_e1 = odd and least - rank <= 1
    return [Symmetry(k, odd) for k in ranks if k == 1 or not has_e1]


class _Sums:
    """What the lines of one set share."""

    def __init__(self, scheme: Scheme, lines: Sequence[Line]) -> None:
        self.scheme, self.symmetries, self.energy = scheme, scheme.levels._symmetries, scheme.energy
        self.couplings, self.spin = couplings(scheme.theory), spin_of(scheme.levels.atom)
        vertices: dict[tuple, Vertex] = {}
        for i, f, kind in lines:
            omega = np.array([self.energy[i] - self.energy[f]])
            vertices[i, f, kind], vertices[f, i, kind] = scheme.photons(i, f, kind, omega, "length")
        ways = [(own, other, kind) for i, f, kind in lines for own, other in ((i, f), (f, i))]
        self.paths = {way: self._paths(*way) for way in ways}
        for (own, *_), paths in self.paths.items():
            for one in (one for some in paths.values() for one in some):
                vertices[own, one.T.symmetry] = Vertex(own, self.symmetries[own], one.T, np.zeros(1))
        self.places = {key: x for x, key in enumerate(vertices)}
        reached = {n for paths in self.paths.values() for n in paths}
        self.states: dict[Symmetry, Intermediates] = scheme.states(list(vertices.values()), reached, whole=False)
        near = {n for i, f, kind in lines for one in self.paths[i, f, kind] for n in scheme.listed(one)}
        self.shift = Splittings(scheme.levels, scheme.theory, sorted(near | {i for i, *_ in lines}))

    def _paths(self, own: int, other: int, kind: Symmetry) -> dict[Symmetry, list[Coupling]]:
        """The symmetries that mix into one level, and that the photon joins to the other."""
        found = {
            n: [one for one in self.couplings if joins(n, one.T.symmetry, self.symmetries[own])]
            for n in reached_from(self.symmetries[other], kind)
        }
        return {n: some for n, some in found.items() if some}

    def _element(self, n: Symmetry, *key: object) -> Float[Array, " n"]:
        return self.states[n].elements[self.places[key]][:, 0]

    def _interaction(self, n: Symmetry, level: int, some: list[Coupling], F: Array) -> Float[Array, "F n"]:
        J = self.symmetries[level].J
        return np.sum([np.outer(x.factor(n.J, J, F), self._element(n, level, x.T.symmetry)) for x in some], 0)

    def _admixtures(self, i: int, f: int, kind: Symmetry, F: Array) -> tuple[dict[Symmetry, Array], Array]:
        """In the upper level, as [F, n], and their total weight."""
        W, gaps, k = {}, {}, (self.energy[i] - self.energy[f]) / self.scheme.levels.atom.c
        for n, some in self.paths[i, f, kind].items():
            width = emission_rate(kind.J, k, self._element(n, f, i, kind)) / (2 * n.J + 1)
            W[n] = self._interaction(n, i, some, F)
            gaps[n] = self.energy[i] + self.shift(i, F)[:, None] - self.states[n].energies + 0.5j * width
            for column, number in enumerate(self.scheme.listed(n)):
                gaps[n][:, column] -= self.shift(number, F)
        moved = weight = np.zeros(len(F))
        for _ in range(_STEPS):
            c = {n: W[n] / (gaps[n] + moved[:, None]) for n in W}
            moved, weight = (
                sum((x.sum(1) for x in terms), 0 * F)
                for terms in ([(c[n] * W[n]).real for n in c], [abs(x) ** 2 for x in c.values()])
            )
        return c, weight

    def rates(self, i: int, f: int, kind: Symmetry) -> Float[Array, " F"]:
        upper, lower, I = self.symmetries[i].J, self.symmetries[f].J, self.spin
        F, final, levels = totals(upper, I), totals(lower, I), self.scheme.levels
        (admixtures, weight), amplitude = self._admixtures(i, f, kind, F), np.zeros((len(F), len(final)), complex)
        if weight.max() > _MIXED:
            return np.full(len(F), np.nan)
        for n, c in admixtures.items():
            reduced = c @ self._element(n, f, i, kind)
            amplitude += spectator(n.J, lower, I, F[:, None], final, kind.J) * reduced[:, None]
        for n, some in self.paths[f, i, kind].items():
            c = self._interaction(n, f, some, final) / (self.energy[f] - self.states[n].energies)
            reduced = sign(upper - n.J) * c @ self._element(n, i, f, kind)
            amplitude += spectator(upper, n.J, I, F[:, None], final, kind.J) * reduced
        rates = emission_rate(kind.J, (self.energy[i] - self.energy[f]) / levels.atom.c, abs(amplitude)).sum(1)
        return rates / (2 * F + 1) / (1 + weight) * units.second


def induced_lines(scheme: Scheme, upper: int, lower: int) -> list[Line]:
    ranks = [one.T.symmetry.J for one in couplings(scheme.theory)]
    own = scheme.levels._symmetries
    return [(upper, lower, kind) for kind in opened_multipoles(own[upper], own[lower], max(ranks, default=0))]


def induced_rates(scheme: Scheme, lines: Sequence[Line]) -> list[Float[Array, " F"]]:
    """For each line, from each F of its upper level. NaN if that is too strongly mixed."""
    sums = _Sums(scheme, lines)
    if not any(len(states.energies) for states in sums.states.values()):
        raise InputError("This active space has no state that opens the decay: enlarge it, or use CI.")
    return [sums.rates(*line) for line in lines]


def mean_rate(rates: Float[Array, " F"], J: float, I: float) -> float:
    return float(np.average(rates, weights=2 * totals(J, I) + 1))


@result
class HyperfineInducedDecay(Result):
    """Of each level `F` of `upper`, to all those of `lower`. The lines that J allows come on top of it."""

    upper: Level
    lower: Level
    energy: float
    _rates: Array  # [multipole, F]
    multipoles: tuple[str, ...] = static()

    @property
    def F(self) -> Array:
        return totals(self.upper.J, spin_of(self.upper.atom))

    @property
    def rate_by_f_per_s(self) -> dict[float, float]:
        return dict(zip(self.F.tolist(), self._rates.sum(0).tolist(), strict=True))

    @property
    def rate_per_s(self) -> float:
        """The mean over F, with the weights 2F + 1."""
        return mean_rate(self._rates.sum(0), self.upper.J, spin_of(self.upper.atom))

    def _table(self) -> Table:
        theory, atom, total = self.upper.levels._theory, self.upper.atom, self._rates.sum(0)
        parts = dict(zip(self.multipoles, self._rates, strict=True)) if len(self.multipoles) > 1 else {}
        rates = (
            Column(f"{key}_per_s", title, "1/s", x, ".4e", theory.precision * x)
            for key, title, x in (("rate", "A", total), *((name, name, x) for name, x in parts.items()))
        )
        what = f"hyperfine-induced {' and '.join(self.multipoles)} decay of {self.upper.label} to {self.lower.label}"
        mean = f"mean A: {self.rate_per_s:.3e} 1/s; {atom.isotope}{atom.name} has {atom._moments}"
        facts = {"upper": self.upper.label, "lower": self.lower.label, "energy_hartree": self.energy}
        facts |= {"spin": atom.spin, "moment": atom.moment, "quadrupole_barn": atom.quadrupole_barn}
        facts |= {"multipoles": list(self.multipoles), "rate_per_s": self.rate_per_s}
        columns = Column("F", "F", "", self.F, "g"), *rates
        return Table((*theory.heading(what), mean), columns, theory.facts() | facts, "rates")


@calculation
def hyperfine_induced_decay(
    upper: Level, lower: Level, *, energies: Energies = None, device: Device = None
) -> HyperfineInducedDecay:
    """The rate from `upper` to `lower` by the multipoles that J forbids and the moments of the atom's isotope open.

    `energies` maps labels to measured energies, as in `transitions`. The rate goes as the inverse square of the fine
    structure, so these matter.

    >>> from bspline_rpa import MCDF, levels
    >>> found = levels("47Ti18+", 5, MCDF(), breit=True)
    >>> print(f"{hyperfine_induced_decay(found['3P0'], found[0]).rate_per_s:.1f}")
    0.6
    """
    scheme, atom = scheme_of(upper, lower, energies), upper.atom
    if not couplings(scheme.theory):
        raise InputError(f"{atom.isotope}{atom.name} has no nuclear moment: name an isotope that has a spin.")
    if not (lines := induced_lines(scheme, upper.number, lower.number)):
        raise InputError(f"J forbids no low multipole between {upper.label} and {lower.label}: use transitions.")
    energy, names = scheme.energy[upper.number] - scheme.energy[lower.number], (multipole_name(x[2]) for x in lines)
    if np.isnan(rates := np.array(induced_rates(scheme, lines))).any():
        raise InputError(
            f"The hyperfine interaction mixes {upper.label} so strongly with its neighbours that it has no decay of "
            "its own: check their energies."
        )
    return HyperfineInducedDecay(upper, lower, float(energy), rates, tuple(names))
