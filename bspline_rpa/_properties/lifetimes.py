"""The decays that a list of one-photon lines leaves out, each by a generous estimate of its rate.

One counts if it may add 1% to the listed decays of a level.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .. import units
from .._atom.atom import Atom
from .._atom.designations import parse_name
from .._basis.multipoles import LARGEST_RANK, emission_rate, is_electric, multipole_name
from .._basis.symmetry import Symmetry
from .._basis.wigner import triangle
from .._numerics.arrays import Array

USUAL_RANK = 2
_DOMINANT = 100
_STRONG_M1 = 10.0  # in μB², above any line of a p or d shell
_MOMENT = 5 / 1836.15  # a large nuclear moment, in Bohr magnetons
_NO_CONTACT = 0.1  # the hyperfine energy without an open s shell, beside that with one
_E1M1 = 0.03  # of 2E1, beside (v/c)⁴: twice what the 2³P₀ of U90+ has
_MINOR = 1e-4  # the share of a level's largest estimate below which another is dropped
_UNSEEN = 1e-6  # the weight that a level outside the set may have in one within it
Causes = Iterator[tuple[str, Bool[Array, " level"]]]


class Decays(NamedTuple):
    """Levels, and the lines among them that are listed."""

    energy: Float[Array, " level"]
    symmetries: Sequence[Symmetry]
    radius: float  # of the outermost orbital
    upper: Array
    lower: Array
    ranks: Array
    rate_per_s: Float[Array, " line"]
    others_per_s: Array = 0.0  # the Auger decay of each level, and its decays of second order

    @property
    def total(self) -> Float[Array, " level"]:
        return np.bincount(self.upper, self.rate_per_s, len(self.energy)) + self.others_per_s

    def matters(self, rate_per_s: Array) -> Bool[Array, " level"]:
        return self.total < _DOMINANT * rate_per_s

    def leading(self, rate_per_s: Float[Array, "upper lower"]) -> list[tuple[int, int]]:
        """The pairs of levels whose estimates make one matter."""
        is_large = rate_per_s > np.maximum(_MINOR * rate_per_s.max(1), self.total / (10 * _DOMINANT))[:, None]
        return [(i, f) for i, f in np.argwhere(is_large & self.matters(rate_per_s.sum(1))[:, None]).tolist()]

    def single_particle(self, kind: Symmetry, photon: Array) -> Array:
        """Weisskopf's estimate: the rate of one electron at the radius of the atom."""
        amplitude = self.radius**kind.J * (1.0 if is_electric(kind) else kind.J / (units.c * self.radius))
        return emission_rate(kind.J, np.maximum(photon, 0) / units.c, amplitude) * units.second


def two_photon_estimates(decays: Decays, terms: Sequence[object]) -> Float[Array, "upper lower"]:
    """The rate of 2E1 goes as ω⁷ (r²/ω)², and is scaled from twice that of hydrogen's 2s.

    It leads to the lowest level of the same term and J. Other decays from J=0 to J=0 need M1, a change of spin or both.
    """
    kinds, gaps = list(zip(terms, decays.symmetries, strict=True)), decays.energy[:, None] - decays.energy
    zero = np.array([one.J == 0 for one in decays.symmetries])
    weights = np.outer(zero, zero) * _E1M1 / (units.c * decays.radius) ** 4
    weights[range(len(kinds)), list(map(kinds.index, kinds))] = 1.0
    return weights * 16.5 * (np.maximum(gaps, 0) / 0.375) ** 5 * (decays.radius / 1.5) ** 4


def to_missed_levels(decays: Decays, missed: Sequence[tuple[float, Symmetry]]) -> Causes:
    """Those are lost, not to be trusted or not in the set. An E1 decay to one may have any strength."""
    for final_energy, final in missed:
        dipole = [one.odd != final.odd and abs(one.J - final.J) <= 1 <= one.J + final.J for one in decays.symmetries]
        photon = decays.energy - final_energy
        forbidden = photon**3 * _STRONG_M1 / (3 * units.c**5) * units.second
        yield "decay to a level that is not listed", (photon > 0) & (np.array(dipole) | decays.matters(forbidden))


def to_configuration(decays: Decays, name: str, odd: bool, energy: float) -> Causes:
    """To one that is missing, and begins at this energy."""
    kinds = [Symmetry(1, True) if one.odd != odd else Symmetry(2, False) for one in decays.symmetries]
    rates = [decays.single_particle(kind, own - energy) for kind, own in zip(kinds, decays.energy, strict=True)]
    yield f"decay to {name}", decays.matters(np.array(rates))


def _beyond_rank(decays: Decays, rank: int) -> dict[Symmetry, Bool[Array, " level"]]:
    """Between each two levels, the lowest multipole above this rank."""
    J, odd = np.array(decays.symmetries, float).T
    lowest, rates = np.maximum(abs(J[:, None] - J), rank + 1), {}
    joined = (lowest <= J[:, None] + J) & (decays.energy[:, None] > decays.energy)
    for k, changes in sorted(set(zip(lowest[joined], (odd[:, None] != odd)[joined], strict=True))):
        kind, own = Symmetry(int(k), bool(changes)), joined & (lowest == k) & ((odd[:, None] != odd) == changes)
        rates[kind] = (decays.single_particle(kind, decays.energy[:, None] - decays.energy) * own).sum(1)
    return {kind: matters for kind, rate in rates.items() if (matters := decays.matters(rate)).any()}


def higher_multipoles(decays: Decays, rank: int) -> Causes:
    named = np.zeros(len(decays.energy), bool)
    for kind, matters in _beyond_rank(decays, rank).items():
        yield f"{multipole_name(kind)} decay", matters & ~named
        named |= matters


def next_rank(decays: Decays, rank: int) -> int | None:
    """The lowest that some level still needs."""
    return min((kind.J for kind in _beyond_rank(decays, rank) if kind.J <= LARGEST_RANK), default=None)


def hyperfine_estimates(
    decays: Decays, atom: Atom, labels: Sequence[str], binding: Array
) -> tuple[Float[Array, "upper lower"], Float[Array, " level"]]:
    """The nuclear moment mixes a level with its neighbours of ΔJ ≤ 1, which lend it their decays.

    Its energy is that of Fermi and Segrè for an s electron with this `binding`. The multipoles that J forbids come
    first. The second result is what the others gain, which no calculation here has.
    """
    if atom.spin == 0:
        return np.zeros((len(labels), len(labels))), np.zeros(len(labels))
    (J, odd), energy, z = np.array(decays.symmetries, float).T, decays.energy, max(atom.charge + 1, 1)
    gamma = np.sqrt(max(1 - (atom.Z / atom.c) ** 2, 0.4))
    contact = 4 / 3 * _MOMENT / atom.c**2 * atom.Z / z * (2 * abs(binding)) ** 1.5 / (gamma * (2 * gamma - 1))
    has_s = [any(shell[1:] == (0, 1) for shell in parse_name(label).configuration or ()) for label in labels]
    coupling, gaps = contact * np.where(has_s, 1.0, _NO_CONTACT), energy[:, None] - energy
    near = (odd[:, None] == odd) & (abs(J[:, None] - J) <= 1) & (J[:, None] + J >= 1) & ~np.eye(len(J), dtype=bool)
    mixing, rate = near * coupling[:, None] ** 2 / (gaps**2 + coupling[:, None] ** 2), np.zeros(gaps.shape)
    photons = energy[decays.upper] - energy[decays.lower]
    allowed, size = np.zeros(len(J)), 1.0 if atom.moment is None else min(abs(atom.moment) / 3, 1.0)
    for level, row in enumerate(rate):
        lent = decays.rate_per_s * (np.maximum(gaps[level, decays.lower], 0) / photons) ** (2 * decays.ranks + 1)
        # What a neighbour lends counts as far as it decays faster than the level itself.
        whole = np.bincount(decays.upper, lent, len(J))
        share = mixing[level] * np.maximum(whole - decays.total[level], 0) / np.maximum(whole, 1e-300)
        is_new = ~triangle(J[level], decays.ranks, J[decays.lower])
        own = np.bincount(decays.lower, decays.rate_per_s * (decays.upper == level), len(J))[decays.lower]
        allowed[level] = size**2 * (np.maximum(lent - own, 0) * share[decays.upper]) @ ~is_new
        row += np.bincount(decays.lower, lent * share[decays.upper] * is_new, len(J))
    # The J=1 that would lend a level of J=0 its E1 decay to another J=0 may lie just above the set.
    to_zero = (J == 0) & (odd[:, None] != odd) & ((J == 0) & ~near.any(1))[:, None]
    return rate + decays.single_particle(Symmetry(1, True), gaps * to_zero) * _UNSEEN, allowed


def listed(causes: Causes, count: int) -> tuple[str, ...]:
    """For each level, the words for all that it lacks."""
    found: list[dict[str, None]] = [{} for _ in range(count)]
    for words, levels in causes:
        for level in np.flatnonzero(levels):
            found[level][words] = None
    return tuple(" and ".join(own) for own in found)
