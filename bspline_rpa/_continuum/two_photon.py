"""The amplitudes ⟨ψ⁻| z G⁺(ω₁) z |0⟩ + (ω₁ ↔ ω₂) of two photons, by the method of Dalgarno and Lewis.

The first photon drives a wave that goes out in every open channel. The second acts on it inside the box, under a
cutoff, and `surface` adds the rest. So either photon may ionize alone (Toma and Muller, J. Phys. B 35, 3435 (2002);
recalled). Two photons of one colour count once.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from .._basis.multipoles import GAUGES
from .._numerics.arrays import Array
from .._numerics.threads import in_threads
from .box import Box, BoxSolutions, asymmetry
from .channels import Hole
from .emission import outgoing_phase
from .photon import per_photon

Projection = Callable[[BoxSolutions], Complex[Array, "w rank channel"]]


class Channel(NamedTuple):
    """A final channel, reached by the part of z·z that has this rank."""

    hole: Hole
    J: float
    kappa: int
    rank: int


class Photons(NamedTuple):
    first: Float[Array, " w"]
    second: Float[Array, " w"] | None  # negative for stimulated emission, and None for the same colour

    @property
    def total(self) -> Float[Array, " w"]:
        return 2 * self.first if self.second is None else self.first + self.second

    @property
    def orders(self) -> list[tuple[Array, Array]]:
        """The photon that comes first, and the other."""
        return [(self.first,) * 2] if self.second is None else [(self.first, self.second), (self.second, self.first)]

    @property
    def highest(self) -> float:
        """Of the final and the intermediate states."""
        return float(max(self.total.max(), *(first.max() for first, _ in self.orders)))

    def at(self, rows: Array) -> "Photons":
        return Photons(self.first[rows], None if self.second is None else self.second[rows])


class Absorption:
    """A theory gives the boxes of the intermediate and the final symmetries, and the source of the second photon."""

    gauge: str
    intermediate: list[Box]
    finals: list[tuple[Box, float, tuple[int, ...]]]  # each with its J and the ranks that reach it

    def drive(self, number: int, omega: Float[Array, " w"]) -> Array:
        """The source of the first photon, on the modes of an intermediate box, as [ω, mode]."""
        raise NotImplementedError

    def sources(self, photons: Photons) -> Iterator[tuple[Array, list[Projection]]]:
        """Some rows of the photons at a time, with what gives their amplitudes in each final box."""
        raise NotImplementedError

    def strength(self, omega: Float[Array, " w"]) -> Float[Array, " w"]:
        """Of the field, beside that of a photon of one hartree."""
        return per_photon(omega)[:, GAUGES.index(self.gauge)]

    def driven(self, number: int, omega: Float[Array, " w"]) -> BoxSolutions:
        box = self.intermediate[number]
        return box.solve(omega, box.is_open(omega), self.drive(number, omega) * self.strength(omega)[:, None])

    def one_photon(self, omega: Float[Array, " w"]) -> tuple[list[Hole], Complex[Array, "w channel"]]:
        """The outgoing parts of the driven waves: the dipole amplitudes, but for a factor that all share."""
        found = [
            self.driven(n, omega).S[..., 0] * np.exp(1j * outgoing_phase(box, omega, box.is_open(omega), whole=True))
            for n, box in enumerate(self.intermediate)
        ]
        return [hole for box in self.intermediate for hole in box.channels.hole], np.hstack(found)

    def amplitudes(self, photons: Photons) -> tuple[list[Channel], Complex[Array, "w channel"], Float[Array, " w"]]:
        """Of the channels that are open at any energy, and the asymmetry of S."""
        total, off = photons.total, np.zeros(len(photons.first))
        opened = [box.is_open(total) for box, *_ in self.finals]
        found = [np.zeros((len(total), len(ranks), len(box.channels.kappa)), complex) for box, _, ranks in self.finals]
        rising = np.argsort(total)
        rising = rising[np.hstack(opened)[rising].any(1)]

        def fill(batch: tuple[Array, list[Projection]]) -> None:
            i = rising[batch[0]]
            for (box, *_), projection, is_open, own in zip(self.finals, batch[1], opened, found, strict=True):
                waves = box.solve(total[i], is_open[i])
                own[i] = projection(waves) * np.exp(1j * outgoing_phase(box, total[i], is_open[i]))[:, None]
                off[i] = np.maximum(off[i], asymmetry(waves.S))

        in_threads(fill, self.sources(photons.at(rising)))
        channels, columns = [], [np.zeros((len(total), 0))]
        for (box, J, ranks), is_open, own in zip(self.finals, opened, found, strict=True):
            used = np.flatnonzero(is_open.any(0))
            channels += [Channel(box.channels.hole[n], J, int(box.channels.kappa[n]), K) for K in ranks for n in used]
            columns.append(own[..., used].reshape(len(total), -1))
        return channels, np.hstack(columns), off
