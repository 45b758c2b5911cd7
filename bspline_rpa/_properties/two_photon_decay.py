"""The decay of a level i to a level f by two photons, ω + ω′ = E_i − E_f, of the multipoles Q and Q′:

    dA/dω = C(ω) C′(ω′) Σ_K |M_K|² / (2π (2J_i + 1)),        A = ½ ∫ (dA/dω) dω,

    M_K = Σ_n ⟨i‖[Q′ |n⟩⟨n| Q]^K‖f⟩ / (E_f + ω − E_n) + the same with the photons exchanged,

where C |⟨Q⟩|² is the rate of one photon. See Goldman and Drake, Phys. Rev. A 24, 183 (1981); recalled.

A level n between the two is a pole. With its width Γ, 1/(x² + Γ²/4) is 2π δ(x)/Γ, the cascade of two lines, plus the
finite part of 1/x². That finite part is the two-photon rate, and is the real part of the integral along a path in the
complex plane (Jentschura, J. Phys. A 40, F223 (2007); recalled).
"""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev, legendre

from .. import units
from .._basis.multipoles import GAUGES, LARGEST_RANK, emission_rate, is_electric, multipole_name, parse_multipole
from .._basis.symmetry import Symmetry
from .._basis.wigner import sign, six_j
from .._errors import InputError, one_of
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.intermediate import Vertex, reached_from
from .._states.levels import Level
from .._states.lines import wavelength_nm
from .._states.result import Result, result, static
from .measured import Energies
from .second_order import Scheme, scheme_of

Photons = tuple[Symmetry, Symmetry]
# The operators are smooth in ω, through retardation and the core's response, and are interpolated between these shares
_NODES = (1 + chebyshev.chebpts1(6)) / 2
_PATH, _WEIGHTS = legendre.leggauss(128)
_ARC = 0.5  # the slope with which the path leaves the real axis
_AT_AN_END = 1e-7  # the share of the energy within which a level is degenerate with one of the two


def name_of(photons: Photons) -> str:
    first, second = map(multipole_name, photons)
    return f"2{first}" if first == second else first + second


def _between(upper: Symmetry, lower: Symmetry, first: Symmetry, second: Symmetry) -> list[Symmetry]:
    """The symmetries on the way up, for photons in this order."""
    return [one for one in reached_from(lower, first) if one in reached_from(upper, second)]


def leading_photons(upper: Symmetry, lower: Symmetry) -> list[Photons]:
    """The pairs of the lowest order in kr or v/c, which is J for EJ and J + 1 for MJ."""
    kinds = sorted((Symmetry(J, odd) for J in range(1, LARGEST_RANK + 1) for odd in (True, False)), key=multipole_name)
    pairs = [pair for pair in itertools.combinations_with_replacement(kinds, 2) if _between(upper, lower, *pair)]
    orders = [sum(kind.J + (not is_electric(kind)) for kind in pair) for pair in pairs]
    return [pair for pair, order in zip(pairs, orders, strict=True) if order == min(orders)]


def _photons_named(names: object, upper: Level, lower: Level) -> list[Photons]:
    words = names.replace(",", " ").split() if isinstance(names, str) else names
    found = list[Photons]()
    for word in words if isinstance(words, list | tuple) and words else [names]:
        if not (match := re.fullmatch(r"2([EM][1-9])|([EM][1-9])([EM][1-9])", str(word).upper())):
            raise InputError(f"Cannot read the multipoles {word!r}: name pairs of photons, such as 2E1 or E1M2.")
        first, second = map(parse_multipole, sorted(match[n] or match[1] for n in (2, 3)))
        if not _between(upper.levels._symmetries[upper.number], lower.levels._symmetries[lower.number], first, second):
            raise InputError(f"J and parity forbid {word} between {upper.label} and {lower.label}: drop it.")
        found.append((first, second))
    return list(dict.fromkeys(found))


class Term(NamedTuple):
    """The intermediate states of one J, for one order of the photons. Elements are Chebyshev series in ω."""

    J: float
    gaps: Float[Array, " n"]  # from the lower level
    first: Float[Array, "degree n"]  # ⟨n‖Q‖f⟩
    second: Float[Array, "degree n"]  # ⟨i‖Q′‖n⟩


class Emission(NamedTuple):
    """Of one pair of multipoles between two levels."""

    photons: Photons
    terms: tuple[list[Term], list[Term]]  # with the first photon absorbed first, and with the second
    upper: float  # J
    lower: float
    energy: float
    c: float
    powers: tuple[int, ...]  # of the share of each photon, which its series has as a factor

    def _amplitude(self, order: int, K: Array, y: Array) -> Array:
        """As [K, y], where the photon that comes first has the share y of the energy."""
        (first, second), found = (self.photons[n].J for n in (order, 1 - order)), np.zeros((len(K), len(y)))
        here, there = (chebyshev.chebvander(x, len(_NODES) - 1) for x in (2 * y - 1, 1 - 2 * y))
        for term in self.terms[order]:
            coupling = np.sqrt(2 * K + 1) * six_j(second, first, K, self.lower, self.upper, term.J)
            paths = (here @ term.first) * (there @ term.second) / (self.energy * y[:, None] - term.gaps)
            found = found + np.outer(coupling, paths.sum(1))
        return found / y ** self.powers[order] / (1 - y) ** self.powers[1 - order]

    def _ordered(self, y: Array) -> Array:
        """dA/dy, where the first photon has the share y. It is analytic in y."""
        first, second = (kind.J for kind in self.photons)
        K, k = np.arange(abs(first - second), first + second + 1), self.energy / self.c
        M = self._amplitude(0, K, y) + sign(first + second - K)[:, None] * self._amplitude(1, K, 1 - y)
        rates = emission_rate(first, k * y, 1.0) * emission_rate(second, k * (1 - y), 1.0)
        return self.energy * rates * (M**2).sum(0) / (2 * math.pi * (2 * self.upper + 1)) * units.second

    def spectrum(self, y: Array) -> Array:
        """The photons per second and unit of y, of either multipole."""
        return self._ordered(y) + (self._ordered(1 - y) if self.photons[0] != self.photons[1] else 0.0)

    @property
    def rate_per_s(self) -> float:
        s = (1 + _PATH) / 2
        path, slope = s + 1j * _ARC * s * (1 - s), 1 + 1j * _ARC * (1 - 2 * s)
        return float((self.spectrum(path) * slope).real @ _WEIGHTS / 4)

    @property
    def poles(self) -> list[float]:
        """The shares of the energy at which a real level lies."""
        shares = np.concatenate([term.gaps for own in self.terms for term in own]) / self.energy
        return shares[(shares > _AT_AN_END) & (shares < 1 - _AT_AN_END)].tolist()


def emissions(scheme: Scheme, decays: Sequence[tuple[int, int, Photons]], gauge: str = "length") -> list[Emission]:
    """For each upper level, lower level and pair of multipoles. All share one set of intermediate states."""
    symmetries, energy, vertices, places = scheme.levels._symmetries, scheme.energy, list[Vertex](), {}
    for key in dict.fromkeys((upper, lower, kind) for upper, lower, photons in decays for kind in photons):
        places[key] = len(vertices)
        vertices += scheme.photons(*key, _NODES * (energy[key[0]] - energy[key[1]]), gauge)
    orders = [(i, f, *pair) for i, f, photons in decays for pair in (photons, photons[::-1])]
    between = {(i, f, a, b): _between(symmetries[i], symmetries[f], a, b) for i, f, a, b in orders}
    states = scheme.states(vertices, itertools.chain(*between.values()), whole=True)

    def power(kind: Symmetry) -> int:
        """The velocity form goes as 1/ω."""
        return int(gauge == "velocity" and is_electric(kind))

    def series(symmetry: Symmetry, x: int) -> Array:
        values = states[symmetry].elements[x] * _NODES ** power(vertices[x].T.symmetry)
        return chebyshev.chebfit(2 * _NODES - 1, values.T, len(_NODES) - 1)

    def terms(i: int, f: int, first: Symmetry, second: Symmetry) -> list[Term]:
        return [
            Term(
                n.J,
                states[n].energies - energy[f],
                series(n, places[i, f, first] + 1),
                sign(symmetries[i].J - n.J) * series(n, places[i, f, second]),
            )
            for n in between[i, f, first, second]
        ]

    return [
        Emission(
            photons,
            (terms(i, f, *photons), terms(i, f, *photons[::-1])),
            symmetries[i].J,
            symmetries[f].J,
            energy[i] - energy[f],
            scheme.levels.atom.c,
            tuple(map(power, photons)),
        )
        for i, f, photons in decays
    ]


@result
class TwoPhotonDecay(Result):
    """`spectrum_per_s` is dA/dy for a photon with the `fraction` y of the `energy`. Its integral is twice the rate.

    `cascades` are the fractions at which a real level lies in between. The spectrum has a line at each and at its
    mirror image, and the rate leaves out those lines, which `transitions` has.
    """

    upper: Level
    lower: Level
    energy: float
    fraction: Array
    cascades: Array
    _rates: Array
    _spectra: Array  # [multipoles, fraction]
    multipoles: tuple[str, ...] = static()
    gauge: str = static()

    @property
    def rate_per_s(self) -> float:
        return float(self._rates.sum())

    @property
    def partial_rate_per_s(self) -> dict[str, float]:
        return dict(zip(self.multipoles, self._rates.tolist(), strict=True))

    @property
    def spectrum_per_s(self) -> Array:
        return self._spectra.sum(0)

    @property
    def omega(self) -> Array:
        return self.energy * self.fraction

    @property
    def _parts(self) -> dict[str, Array]:
        return dict(zip(self.multipoles, self._spectra, strict=True)) if len(self.multipoles) > 1 else {}

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The spectrum, on a logarithmic scale if a cascade has lines in it."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "dA/dy [1/s]")
        has_lines = bool((abs(self.cascades - 0.5) < 0.49).any())
        return plots.curves(ax, self.omega / units.eV, self._parts, has_lines, self.spectrum_per_s)

    def _table(self) -> Table:
        theory, spectrum = self.upper.levels._theory, self.spectrum_per_s
        with np.errstate(divide="ignore"):
            wavelength = wavelength_nm(self.omega)
        columns = (
            Column("fraction", "y", "", self.fraction, ".4f"),
            Column("omega_hartree", "omega", "hartree", self.omega, "#.6g"),
            Column("wavelength_nm", "wavelength", "nm", wavelength, "#.6g"),
            Column("spectrum_per_s", "dA/dy", "1/s", spectrum, ".4e", theory.precision * spectrum),
            *(Column(f"{name}_per_s", name, "1/s", x, ".4e", theory.precision * x) for name, x in self._parts.items()),
        )
        rates = ", ".join(f"{name} {rate:.4e}" for name, rate in self.partial_rate_per_s.items())
        heading = *theory.heading(f"two-photon decay of {self.upper.label} to {self.lower.label}"), f"A: {rates} 1/s"
        cascades = ", ".join(f"{y:.5g}" for y in self.cascades)
        heading += (f"without the cascades through the levels at y = {cascades}",) * bool(cascades)
        facts = {"upper": self.upper.label, "lower": self.lower.label, "energy_hartree": self.energy}
        facts |= {"gauge": self.gauge, "rate_per_s": self.rate_per_s, "partial_rate_per_s": self.partial_rate_per_s}
        return Table(heading, columns, theory.facts() | facts | {"cascades": self.cascades}, "spectrum")


def _fractions(fraction: object) -> Array:
    y = np.linspace(0, 1, 201) if fraction is None else np.ravel(np.asarray(fraction))
    if y.dtype.kind not in "iuf" or not y.size or not ((y >= 0) & (y <= 1)).all():
        raise InputError(f"Each fraction is a photon's share of the energy, from 0 to 1, not {fraction!r}.")
    return y.astype(float)


@calculation
def two_photon_decay(
    upper: Level,
    lower: Level,
    fraction: Array | None = None,
    *,
    multipoles: str | Sequence[str] | None = None,
    gauge: str = "length",
    energies: Energies = None,
    device: Device = None,
) -> TwoPhotonDecay:
    """The rate from `upper` to `lower`, and the spectrum at each `fraction` of their distance, by default at 201.

    `multipoles` names pairs of photons, as "2E1 E1M2": by default those of the lowest order that J and parity allow.
    `energies` maps labels to measured energies, as in `transitions`. MCDF lacks the spectrum for this sum.

    >>> from bspline_rpa import levels
    >>> found = levels("H", 4)
    >>> print(f"{two_photon_decay(found['2s 2S1/2'], found[0]).rate_per_s:.2f}")
    8.22
    """
    scheme, y, gauge = scheme_of(upper, lower, energies), _fractions(fraction), one_of("gauge", gauge, GAUGES)
    ends = (scheme.levels._symmetries[level.number] for level in (upper, lower))
    pairs = leading_photons(*ends) if multipoles is None else _photons_named(multipoles, upper, lower)
    found = emissions(scheme, [(upper.number, lower.number, photons) for photons in pairs], gauge)
    spectra, inside = np.zeros((len(found), len(y))), (y > 0) & (y < 1)
    spectra[:, inside] = [one.spectrum(y[inside]) for one in found]
    rates, poles = np.array([one.rate_per_s for one in found]), np.unique([x for one in found for x in one.poles])
    return TwoPhotonDecay(upper, lower, found[0].energy, y, poles, rates, spectra, tuple(map(name_of, pairs)), gauge)
