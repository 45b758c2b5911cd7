"""A level's answer to a field of rank k, as a sum over its whole spectrum,

    α_scalar(ω) = α_core(ω) + 2/((2k + 1)(2J + 1)) Σ_n Δ_n |⟨n‖T‖0⟩|² / (Δ_n² − ω²),        Δ_n = E_n − E_0,

and for k = 1 two more parts. With the unit vector u of the polarization, and z along the axis, a sublevel M has

    α_scalar + (|u₊|² − |u₋|²) M/2J α_vector + (3|u_z|² − 1)/2 (3M² − J(J + 1)) / (J(2J − 1)) α_tensor.

See Le Kien, Schneeweiss and Rauschenbeutel, Eur. Phys. J. D 67, 92 (2013); recalled.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._basis.wigner import sign, six_j, spectator
from .._numerics.arrays import Array
from .naming import Name

# Orders that shrink by q each leave q/(1 + q) of the last step if they alternate, and q/(1 − q) if they do not. So this
# share of it covers q = 1/2 and q = 1/4. tests/states/test_estimates.py holds it against atoms that had no say in it.
SHARE = 1 / 3
_CLOSE = 0.25
EVEN_RANK = "A field of even rank joins the levels of one term, and so has no smooth answer: use an odd rank."


def shares_of(J: float, rank: int, finals: Array, scalar: float, tensor: float, vector: float) -> tuple[Array, Array]:
    """The factors of a line to each final J in a mixture of the three parts: those even in ω, and those odd in it."""
    even, odd = np.full(len(finals), 2 * scalar / ((2 * rank + 1) * (2 * J + 1))), np.zeros(len(finals))
    free, finals = ~np.isnan(finals), finals[~np.isnan(finals)]
    if tensor and J >= 1:
        size = 4 * math.sqrt(5 * J * (2 * J - 1) / (6 * (J + 1) * (2 * J + 1) * (2 * J + 3)))
        even[free] += tensor * size * sign(J + finals) * six_j(J, 1, finals, 1, J, 2)
    if vector and J:
        odd[free] = vector * (finals * (finals + 1) - J * (J + 1) - 2) / ((J + 1) * (2 * J + 1))
    return even, odd


@dataclass(frozen=True, eq=False)
class Poles:
    """The levels of `names` come first, then pseudostates, and last the core's excitations that the level blocks."""

    J: float
    rank: int
    gaps: Float[Array, " pole"]
    strengths: Float[Array, " pole"]
    finals: Float[Array, " pole"]  # the J of each, and NaN for those that are blocked
    names: tuple[Name, ...]
    core: Callable[[Array], Array]
    reach: float  # the highest frequency below which the basis holds every level
    weight: Array  # the relative error of a term: the weight of an excited core, which no order here treats to the end
    spreads: Float[Array, " pole"]  # what that leaves uncertain in each gap
    before: "Poles | None" = None  # the same in the order before
    complete: "Poles | None" = None  # and with the Breit, QED and recoil terms that are switched off

    def terms(
        self, omega: Array, scalar: float = 1.0, tensor: float = 0.0, vector: float = 0.0
    ) -> Float[Array, "omega pole"]:
        """For a mixture of the three parts."""
        return self.residues(omega.real[:, None], scalar, tensor, vector) / (self.gaps**2 - (omega**2).real[:, None])

    def residues(self, omega: Array, scalar: float, tensor: float, vector: float) -> Array:
        """The numerators over Δ² − ω²."""
        even, odd = shares_of(self.J, self.rank, self.finals, scalar, tensor, vector)
        return self.strengths * (even * self.gaps + odd * omega)

    def alpha(self, omega: Array, scalar: float = 1.0, *others: float) -> Float[Array, " omega"]:
        return self.terms(omega, scalar, *others).sum(1) + (scalar * self.core(omega) if scalar else 0.0)

    def step(self, omega: Array, *part: float) -> Float[Array, " omega"]:
        """From the order before."""
        return -self._change(self.before or self, omega, part)

    def switched_off(self, omega: Array, *part: float) -> Float[Array, " omega"]:
        return self._change(self.complete or self, omega, part)

    def _change(self, other: "Poles", omega: Array, part: Sequence[float]) -> Float[Array, " omega"]:
        """Of α. A line that moves by a fair part of its detuning counts to first order, or it could hide the move."""
        own, its = self.terms(omega, *part), other.terms(omega, *part)
        total, square = its.sum(1) - own.sum(1), (omega**2).real
        places = {key: n for n, key in enumerate(other._lines)}
        for n, m in ((n, places[key]) for n, key in enumerate(self._lines) if key in places):
            ratio = (other.gaps[m] ** 2 - square) / (self.gaps[n] ** 2 - square)
            linear = its[:, m] * ratio + own[:, n] * (1 - ratio)
            total += np.where(abs(ratio - 1) > _CLOSE, linear - its[:, m], 0.0)
        return total

    @property
    def _lines(self) -> list[tuple[str, float]]:
        return [(str(name.ls), J) for name, J in zip(self.names, self.finals.tolist(), strict=False)]

    def floor(self, omega: Array, *part: float) -> Float[Array, " omega"]:
        """For where that step happens to vanish."""
        terms, square = self.terms(omega, *part), (omega**2).real[:, None]
        moved = self.spreads * (self.gaps**2 + square) / (self.gaps * (self.gaps**2 - square))
        return np.linalg.norm(terms * np.hypot(self.weight, moved), axis=1)

    def uncertainty(self, omega: Array, *part: float) -> Float[Array, " omega"]:
        return uncertainty_between([self], omega, [part])

    def moved(self, gaps_of: Callable[[tuple[Name, ...]], Mapping[int, float]]) -> "Poles":
        """With other gaps for some of the named levels.

        The levels above the highest of these move with it, as they share the error of the ionization energy.
        """
        gaps, spreads, given = self.gaps.copy(), self.spreads + 0 * self.gaps, gaps_of(self.names)
        if given and self.gaps[top := max(given, key=self.gaps.__getitem__)] > 0:
            gaps[self.gaps > self.gaps[top]] += given[top] - self.gaps[top]
        gaps[list(given)], spreads[list(given)] = list(given.values()), 0.0
        before, complete = (other and other.moved(gaps_of) for other in (self.before, self.complete))
        return dataclasses.replace(self, gaps=gaps, spreads=spreads, before=before, complete=complete)

    def numbered(self, levels: Mapping[float, Sequence[int]]) -> dict[int, int]:
        """The number of the level that each pole is, from the lowest levels of each J."""
        named = self.finals[: len(self.names)]
        own = (zip(np.flatnonzero(named == J).tolist(), numbers, strict=False) for J, numbers in levels.items())
        return {pole: number for pairs in own for pole, number in pairs}

    def shifted(self, levels: Mapping[float, Sequence[int]], changes: Mapping[int, float]) -> "Poles":
        """With the gaps to these levels changed alike in every order. The rest of a term moves along."""
        gaps, terms = self.gaps.copy(), [(name.ls.configuration, name.term) for name in self.names]
        own = {pole: changes.get(number, 0.0) for pole, number in self.numbered(levels).items()}
        shared = {terms[pole]: change for pole, change in own.items()}
        gaps[: len(terms)] += [own.get(pole, shared.get(term, 0.0)) for pole, term in enumerate(terms)]
        before, complete = (other and other.shifted(levels, changes) for other in (self.before, self.complete))
        return dataclasses.replace(self, gaps=gaps, before=before, complete=complete)

    def coupled(
        self,
        I: float,
        F: float,
        own: float,
        levels: Mapping[float, Sequence[int]],
        shift: Callable[[int, Array], Array],
    ) -> "Poles":
        """For the level F that a nuclear spin I makes, whose hyperfine energy is `own`, with a pole for each F′.

        `shift` gives that energy for the `levels`. Their mixing by the hyperfine interaction is left out.
        """
        totals, is_free = F + np.arange(-self.rank, self.rank + 1), ~np.isnan(self.finals)
        totals = totals[totals >= 0]
        shares, gaps = np.zeros((len(self.gaps), len(totals))), self.gaps[:, None] - own + 0 * totals
        shares[is_free] = spectator(self.finals[is_free, None], self.J, I, totals, F, self.rank) ** 2
        shares[~is_free, 0] = (2 * F + 1) / (2 * self.J + 1)
        for pole, number in self.numbered(levels).items():
            gaps[pole] += shift(number, totals)
        old, total = kept = np.nonzero(shares)
        weight, spreads = (np.broadcast_to(x, len(self.gaps))[old] for x in (self.weight, self.spreads))
        lines = gaps[kept], self.strengths[old] * shares[kept], np.where(is_free[old], totals[total], np.nan)
        names = tuple(self.names[pole] for pole in old if pole < len(self.names))
        others = (other and other.coupled(I, F, own, levels, shift) for other in (self.before, self.complete))
        return Poles(F, self.rank, *lines, names, self.core, self.reach, weight, spreads, *others)


def uncertainty_between(poles: Sequence[Poles], omega: Array, parts: Sequence[Sequence[float]]) -> Array:
    """Of one polarizability or of the difference of two, in which what both levels share cancels."""
    steps, off, floors = (
        np.array([term(own, omega, *part) for own, part in zip(poles, parts, strict=True)])
        for term in (Poles.step, Poles.switched_off, Poles.floor)
    )
    return SHARE * abs(steps[0] - steps[1:].sum(0)) + abs(off[0] - off[1:].sum(0)) + np.linalg.norm(floors, axis=0)


def joined(parts: list[tuple[Array, Array, float, tuple[Name, ...]]]) -> tuple[Array, Array, Array, tuple[Name, ...]]:
    """From the gaps, the strengths, the J and the names of each symmetry to those of all, as in `Poles`."""
    rows = [
        (i >= len(names), np.isnan(J), gap, strength, J, names[i : i + 1])
        for gaps, strengths, J, names in parts
        for i, (gap, strength) in enumerate(zip(gaps, strengths, strict=True))
    ]
    _, _, gaps, strengths, finals, names = zip(*sorted(rows, key=lambda row: row[:3]), strict=True)
    return np.array(gaps), np.array(strengths), np.array(finals, dtype=float), sum(names, ())
