"""Whether a grid of photon energies resolves the spectrum, and the delays that the slopes on it give."""

from collections.abc import Iterable

import numpy as np

from .._numerics.arrays import Array
from .coulomb import coulomb_phase, relative_phase

_MISFIT = 0.05  # reached at about four points to a width, where a sampled peak is up to 6% low
_FIRST_MEMBER = 2.5  # the ν from which every Rydberg series has begun


def unresolved(omega: Array, amplitudes: Iterable[tuple[Array, Array]], thresholds: Array, z: float) -> Array:
    """The stretches [stretch, (low, high)] whose points miss part of a resonance.

    Each of the `amplitudes` is a D and its slope as [ω, channel], and is judged by its own size.
    Between two points a smooth D changes by its mean slope. A pole breaks that even if far narrower than the step.
    """
    omega, first = np.unique(omega, return_index=True)
    low, high, (lowest, *higher) = omega[:-1], omega[1:], np.unique(thresholds)
    missed = np.zeros(len(low), bool)
    for D, slope in ((D[first], slope[first]) for D, slope in amplitudes):
        misfit = np.linalg.norm(np.diff(D, axis=0) - (high - low)[:, None] * (slope[1:] + slope[:-1]) / 2, axis=1)
        size = np.linalg.norm(D, axis=1)
        missed |= (low > lowest) & (low < thresholds.max()) & (misfit > _MISFIT * np.maximum(size[1:], size[:-1]))
    for limit in higher if z else ():
        nu = z / np.sqrt(2 * np.maximum(limit - np.maximum(omega, lowest), 1e-30))
        missed |= nu[1:] > np.maximum(nu[:-1], _FIRST_MEMBER) + 1  # a whole member of the series lies between
    edges = np.flatnonzero(np.diff(np.r_[False, missed, False]))
    return omega[edges].reshape(-1, 2)


def coulomb_delay(epsilon: Array, kappa: Array, z: float, c: float) -> Array:
    """The slope of the phase that all κ share. It diverges at the threshold, so the step shrinks with ε."""
    step = 1e-4 * epsilon
    below, above = (
        coulomb_phase(at, kappa, z, c) - relative_phase(at, kappa, z, c) for at in (epsilon - step, epsilon + step)
    )
    return (above - below) / (2 * step)
