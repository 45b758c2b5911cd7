"""The rms charge radius of an isotope: the published one, or else an estimate."""

from typing import NamedTuple

from .tables import entries


class Radius(NamedTuple):
    rms_fm: float
    estimated: bool


def _trend(mass_number: int) -> float:
    """W. R. Johnson and G. Soff, At. Data Nucl. Data Tables 33, 405 (1985)."""
    return 0.836 * mass_number ** (1 / 3) + 0.570


def radius_of(symbol: str, mass_number: int) -> Radius:
    """An estimate follows the trend from the nearest isotope that has a published radius, if there is one."""
    published = entries("radii", symbol)
    if mass_number in published:
        return Radius(float(published[mass_number]), False)
    nearest = min(published, key=lambda other: abs(other - mass_number), default=None)
    offset = 0.0 if nearest is None else float(published[nearest]) - _trend(nearest)
    return Radius(round(_trend(mass_number) + offset, 4), True)
