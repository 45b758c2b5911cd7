"""The multipole series of one-photon ionization, as far as the photons need it.

Its order n is E(n+1) with Mn. Their share of the cross section falls about as (n + 1)² tⁿ, with t = ω/(ω + 2c²): that
is how the Legendre series of the Born amplitude converges (Bethe and Salpeter, Sec. 70; recalled).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .. import units
from .._basis.multipoles import is_electric, multipole_name
from .._basis.symmetry import Symmetry
from .._continuum.channels import Hole
from .._continuum.emission import Emission
from .._continuum.one_photon import OnePhoton, one_photon_spectrum
from .._continuum.photon import Retarded
from .._errors import InputError
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array
from .._numerics.progress import report
from .continuum_request import Setup, is_coupled, multipole_continua
from .level_continuum import Final

_TOLERANCE = 3e-5  # of the interference that the next order would add to β, γ and δ, in units of the cross section
_POINTWISE = 1e-3  # of its amplitude, which meets all orders in the flux of one direction
_WEAK = 1e-3  # a level of the ion with less of the cross section is converged as if it had this much
_MOST_ORDERS = 40


class Reached(NamedTuple):
    """The channels of one final J that one multipole opens."""

    multipole: Symmetry
    J: float
    channels: list[tuple[Hole, int]]
    found: OnePhoton

    @classmethod
    def of(cls, multipole: Symmetry, final: Final, omega: Array, gauge: str) -> "Reached":
        emission: Emission | None = final.emission
        assert emission
        found, every = one_photon_spectrum(emission, omega, gauge), final.box.channels
        channels = list(zip(every.hole, every.kappa.tolist(), strict=True))
        return cls(multipole, final.J, channels[: found.is_open.shape[1]], found)


def ratio_of_orders(omega: Array, c: float) -> Array:
    return omega / (omega + 2 * c**2)


def order_of(multipole: Symmetry) -> int:
    return multipole.J - is_electric(multipole)


def _multipoles(order: int) -> list[Symmetry]:
    odd = order % 2 == 0
    return [Symmetry(order + 1, odd), Symmetry(order, odd)] if order else [DIPOLE]


def _remainder(shares: Sequence[Array], t: Array) -> float:
    """The next order is estimated from the last two, as one may be small by chance. It meets those three below it."""
    n = len(shares)
    following = np.maximum(*(shares[m] * t ** (n - m) * ((n + 1) / (m + 1)) ** 2 for m in (n - 1, n - 2)))
    return float(np.sqrt(following * np.maximum(shares[max(n - 3, 0)], (_TOLERANCE / _POINTWISE) ** 2)).max())


def _expected_order(omega: float, c: float) -> int:
    """With a margin, for close coupling must know its partial waves in advance."""
    t, n = np.array(ratio_of_orders(omega, c)), np.arange(_MOST_ORDERS + 1)
    shares = (n + 1) ** 2 * t**n * (1 - t) ** 3 / (1 + t)
    for order in range(1, _MOST_ORDERS + 1):
        margin = 10 if order < _MOST_ORDERS else 1
        if t < order / (order + 2) and _remainder(shares[: order + 1], t) < _TOLERANCE / margin:
            return order
    raise _too_hard(omega)


def _too_hard(omega: float) -> InputError:
    return InputError(
        f"Photons of {omega / units.eV / 1e3:.4g} keV need multipoles beyond rank {_MOST_ORDERS}: lower their energy."
    )


def _strength(parts: Iterable[Reached], levels: Iterable[str]) -> Float[Array, "w level"]:
    return sum(
        abs(one.found.smooth) ** 2 @ np.equal.outer(np.array([str(hole) for hole, _ in one.channels], str), [*levels])
        for one in parts
    )


def multipole_series(
    subject: object, omega: Array, gauge: str, method: object, *options: object, orders: int = 0
) -> tuple[Setup, list[list[Reached]]]:
    """By order. The options are those of `continua`."""
    atom = getattr(subject, "atom", None)  # anything else is refused below
    orders = orders or (_expected_order(omega.max(), atom.c) if atom else 1)
    setup, finals = multipole_continua(subject, DIPOLE, omega.max(), method, *options, rank=orders + 1)
    c, ionizing = setup.atom.c, np.maximum(omega, max(setup.lowest, 1e-9))
    series, strengths = list[list[Reached]](), []
    for order in range(1 + (orders if is_coupled(subject, method) else _MOST_ORDERS)):
        series.append([])
        for symmetry in _multipoles(order):
            report(f"the multipole {multipole_name(symmetry)}")
            photon = Retarded(symmetry, ionizing.min(), ionizing.max(), setup.basis.radius, c)
            series[-1] += [Reached.of(symmetry, final, omega, gauge) for final in finals(photon)]
        strengths.append(_strength(series[-1], setup.thresholds))
        own: Array = sum(strengths)
        whole = np.maximum(own, _WEAK * own.sum(1, keepdims=True)) + 1e-300
        if order and _remainder([one / whole for one in strengths], ratio_of_orders(omega, c)[:, None]) < _TOLERANCE:
            return setup, series
    if order == _MOST_ORDERS:
        raise _too_hard(omega.max())
    return multipole_series(subject, omega, gauge, method, *options, orders=min(orders + 2, _MOST_ORDERS))
