"""A level's answer to a field of rank k, as a sum over its whole spectrum,

    α_scalar(ω) = α_core(ω) + 2/((2k + 1)(2J + 1)) Σ_n Δ_n |⟨n‖T‖0⟩|² / (Δ_n² − ω²),        Δ_n = E_n − E_0,

and for k = 1 the tensor part, which adds α_tensor (3M² − J(J + 1)) / (J(2J − 1)) in light polarized along the axis.
See Mitroy, Safronova and Clark, J. Phys. B 43, 202001 (2010); recalled.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._basis.wigner import sign, six_j
from .._numerics.arrays import Array
from .naming import Name

# Orders that shrink by q each leave q/(1 + q) of the last step if they alternate, and q/(1 − q) if they do not. So this
# share of it covers q = 1/2 and q = 1/4. tests/states/test_estimates.py holds it against atoms that had no say in it.
SHARE = 1 / 3
EVEN_RANK = "A field of even rank joins the levels of one term, and so has no smooth answer: use an odd rank."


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

    def terms(self, omega: Array, scalar: float = 1.0, tensor: float = 0.0) -> Float[Array, "omega pole"]:
        """For a mixture of the two parts."""
        return self.residues(scalar, tensor) / (self.gaps**2 - (omega**2).real[:, None])

    def residues(self, scalar: float, tensor: float) -> Float[Array, " pole"]:
        J, free = self.J, ~np.isnan(self.finals)
        amounts = np.full(len(self.gaps), 2 * scalar / ((2 * self.rank + 1) * (2 * J + 1)))
        if tensor and J >= 1:
            size = 4 * math.sqrt(5 * J * (2 * J - 1) / (6 * (J + 1) * (2 * J + 1) * (2 * J + 3)))
            amounts[free] += tensor * size * sign(J + self.finals[free]) * six_j(J, 1, self.finals[free], 1, J, 2)
        return amounts * self.strengths * self.gaps

    def alpha(self, omega: Array, scalar: float = 1.0, tensor: float = 0.0) -> Float[Array, " omega"]:
        return self.terms(omega, scalar, tensor).sum(1) + (scalar * self.core(omega) if scalar else 0.0)

    def step(self, omega: Array, *part: float) -> Float[Array, " omega"]:
        """From the order before."""
        return self.terms(omega, *part).sum(1) - (self.before or self).terms(omega, *part).sum(1)

    def switched_off(self, omega: Array, *part: float) -> Float[Array, " omega"]:
        return (self.complete or self).terms(omega, *part).sum(1) - self.terms(omega, *part).sum(1)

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
