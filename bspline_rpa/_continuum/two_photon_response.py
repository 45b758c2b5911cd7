"""Two photons on closed shells: ⟨ψ⁻|R⟩, with the second-order source R of Fink and Johnson (1990), Eq. 2.24.

R is quadratic in a field with its response, x = (strength, u, v). Two colours give R(x₁ + x₂) − R(x₁) − R(x₂). Far out
only two of its terms are left: T X_a, and −X_b ⟨b|F′|a⟩, in which the second photon moves the hole.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from .._basis.multipoles import GAUGES
from .._numerics.arrays import Array, by_parts
from .._numerics.progress import batches
from .._numerics.threads import in_threads
from .._response.second_order import far_terms, second_order_source, skeleton
from .box import BoxSolutions
from .emission import ALONG_Z, field, field_operator
from .response_box import ResponseBox
from .surface import Surface, cutoff
from .two_photon import Absorption, Photons, Projection

_TOGETHER = 1000  # energies that share their sources


class _FirstOrder(NamedTuple):
    x: Complex[Array, "variable w"]
    modal: Complex[Array, "w mode"]  # of X, far out


class ResponseAbsorption(Absorption):
    def __init__(self, first: ResponseBox, finals: list[ResponseBox], gauge: str) -> None:
        self.first, self.boxes, self.gauge = first, finals, gauge
        self.intermediate, self.finals = [first], [(box, J := box.problem.symmetry.J, (J,)) for box in finals]
        self.f, self.g = (x[:, [GAUGES.index(gauge)]] * ALONG_Z for x in field(first.problem))
        self.source = first.projected(*first.problem.folded(self.f, self.g), driving=True)

    def drive(self, number: int, omega: Float[Array, " w"]) -> Array:
        powers = np.array([omega**0, omega])
        return (self.source.modal[0] @ powers + omega * (self.source.modal[1] @ powers)).T

    def _first_order(self, signed: Float[Array, " w"]) -> _FirstOrder:
        """An emitted photon has X and Y swapped."""
        box, problem, omega = self.first, self.first.problem, abs(signed)
        waves, strength = self.driven(0, omega), self.strength(omega)
        modal, wall = waves.modal[..., 0], np.real_if_close(waves.wall[..., 0].T, tol=1)
        a = by_parts(box.modes.__matmul__, modal.T)
        static = self.source.static @ np.array([omega**0, omega]) * strength + box.wall.static @ wall
        b = static + omega * by_parts(box.spectrum.factors.B.solve, a)
        u, v = problem.with_negative(*problem.as_a_and_b(a, b), self.f * strength, self.g * strength, omega, omega)
        return _FirstOrder(np.vstack([self.strength(signed), u, v * np.sign(signed)]), modal * (signed > 0)[:, None])

    def _first_orders(self, omega: Float[Array, " w"]) -> _FirstOrder:
        distinct, places = np.unique(omega, return_inverse=True)
        x, modal = zip(
            *in_threads(self._first_order, (distinct[i] for i in batches(distinct, "first order"))), strict=True
        )
        return _FirstOrder(np.hstack(x)[:, places], np.vstack(modal)[places])

    def _quadratic(self, x: Complex[Array, "variable column"]) -> list[Array]:
        """f and g of each final J, then the multipliers ⟨b|F′|a⟩ times the strength, all with the columns last."""
        first, finals = self.first.problem, (self.boxes[0].problem, self.boxes[1].problem)
        strength, (u, v), T = x[0].real, np.split(x[1:], 2), field_operator(first, self.gauge)
        inside = cutoff(first.ground.model.grid.r, self.first.radius)
        sources, multipliers = second_order_source(first, finals, [T.times(one) for one in strength], u, v, inside)
        return [*(part for pair in sources for part in pair), multipliers * strength]

    def sources(self, photons: Photons) -> Iterator[tuple[Array, list[Projection]]]:
        for start in range(0, len(photons.first), _TOGETHER):
            group = photons.at(rows := np.arange(len(photons.first))[start : start + _TOGETHER])
            orders = [self._first_orders(omega) for omega, _ in group.orders]
            x = np.hstack([one.x for one in orders] + [orders[0].x + one.x for one in orders[1:]])
            chosen, weights = skeleton(x)
            parts = [self._quadratic(x[:, chosen[i]]) for i in batches(chosen >= 0, "second-order source")]
            *sources, multipliers = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
            weights = weights.reshape(len(chosen), -1, len(rows))
            mixed = weights[:, 0] if len(orders) == 1 else weights[:, 2] - weights[:, 0] - weights[:, 1]
            for i in batches(rows >= 0, "two-photon ionization"):
                others = [multipliers @ weights[:, n, i] / orders[n].x[0, i] for n in reversed(range(len(orders)))]
                outer = self._beyond(group.at(i), [one.modal[i] for one in orders], others)
                inner = [part @ mixed[:, i] for part in sources]
                each = zip(self.boxes, inner[::2], inner[1::2], outer, strict=True)
                yield rows[i], [functools.partial(_projected, *one) for one in each]

    def _beyond(self, photons: Photons, waves: list[Array], multipliers: list[Array]) -> list[Array]:
        """On the modes of each final box. Each order has its wave, and the multipliers of the other photon."""
        found, first = [np.zeros((len(photons.first), box.mode_count), complex) for box in self.boxes], self.first
        for (omega, other), modal, own in zip(photons.orders, waves, multipliers, strict=True):
            surface, strength = Surface(self.gauge, self.boxes[0].r, omega, photons.total), self.strength(other)
            for box, total in zip(self.boxes, found, strict=True):
                terms = far_terms(first.problem, box.problem.symmetry.J, own / strength)
                electron, hole = (box.channels.mixing @ one @ first.channels.mixing.T for one in terms)
                total += strength[:, None] * surface.source(box, first, modal, electron, hole)
        return found


def _projected(box: ResponseBox, f: Array, g: Array, outer: Array, waves: BoxSolutions) -> Array:
    inner = by_parts(lambda part: box.each_amplitude(waves, *part), np.array([f, g]))
    return inner[:, None] + outer[:, None] @ waves.columns @ waves.unknowns
