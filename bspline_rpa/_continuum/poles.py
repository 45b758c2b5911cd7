"""Autoionizing resonances as the poles E − iΓ/2 of S, and their profiles σ = σ₀ [ρ² (q + ε)²/(1 + ε²) + 1 − ρ²].

Here ε = 2(ω − E)/Γ (Fano and Cooper, Phys. Rev. 137, A1364 (1965); recalled).
S is analytic between thresholds, so a rational function through its values on the real axis finds even
poles far narrower than the spacing of the samples. Samples are then added across each pole it proposes.
"""

import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Array
from .box import Box
from .emission import Emission

_SAMPLES = 64
_RESOLVED = 1e-6  # of E; closer to a narrow pole than this, the round-off of ω would show in S
_NARROWEST = 1e-12  # Γ/E; below this a pole cannot be told from round-off


class Pole(NamedTuple):
    energy: float
    width: float
    q: float
    rho_squared: float  # the share of the background that interferes


def intervals(box: Box, start: float, stop: float, n_max: float) -> Iterator[tuple[float, float]]:
    """Energy intervals free of thresholds, each with at most one member of any Rydberg series.

    They are not cut at `start` and `stop`: only an interval as wide as a resonance shows it.
    """
    limits = np.unique(box.channels.threshold)
    for low, high in itertools.pairwise([*limits, np.inf]):
        if box.z and high < np.inf:
            edges = high - box.z**2 / 2 / np.r_[0.5:n_max, n_max] ** 2
        else:
            edges = np.linspace(low, min(high * (1 - 1e-4), box.highest), 5)
        for first, last in itertools.pairwise(np.unique(np.clip([low, *edges], low, max(low, box.highest)))):
            if start < last and first < stop:
                yield first, last


def poles(box: Box, emission: Emission | None, low: float, high: float) -> list[Pole]:
    from scipy.interpolate import AAA  # slow to import

    middle, half = (low + high) / 2, (high - low) / 2
    standing, offsets = box.channels.threshold < middle, box.channels.threshold - middle
    below, above = -offsets[standing].max(), offsets[~standing].min(initial=np.inf)
    ends = -min(1.3, below / half * (1 - 1e-9)), min(1.3, (1 + above / half) / 2)

    def sample(x: Array) -> tuple[Array, Array]:
        waves = box.solve(middle + half * x, np.tile(standing, (len(x), 1)), reach=high)
        D = emission.amplitudes(waves)[:, 0, standing] if emission else np.zeros((len(x), 0))
        return np.linalg.det(waves.S[:, standing][..., standing]), D

    x = np.interp(np.cos(np.linspace(0, np.pi, _SAMPLES)), (-1, 1), ends)
    determinant, D = sample(x)
    for last in (False, True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it reports the spurious poles that it has removed
            rational = AAA(x, determinant, rtol=1e-9, max_terms=min(len(x) // 2, 60))
        found, zeros = rational.poles(), rational.roots()
        near = found[(ends[0] < found.real) & (found.real < ends[1]) & (abs(found.imag) < 0.2)]
        step = np.maximum(abs(near.imag), _RESOLVED * middle / half)[:, None] * [-3, -1.1, -0.4, 0.5, 1, 2.9]
        extra = np.setdiff1d(np.clip(near.real[:, None] + step, *ends), x)
        if last or not len(extra):
            break
        x, (determinant, D) = np.r_[x, extra], map(np.concatenate, zip((determinant, D), sample(extra), strict=True))
    # Unitarity pairs a true pole with a zero at its mirror image. Their distance is the best measure of Γ.
    partner = zeros[abs(found.conj()[:, None] - zeros).argmin(1)] if len(zeros) else found
    width = (partner - found).imag
    true = (abs(partner.conj() - found) < 0.05 * width + 1e-7) & (abs((partner - found).real) < 0.05 * width)
    found = np.where(true, found.real - 0.5j * width, found)
    true &= (found.real >= -1) & (found.real < 1) & (width > _NARROWEST * middle / half) & (width < 2)
    # The fit has poles of its own too. A resonance delays the wave by 4/Γ, which fresh samples must show.
    if len(wide := np.flatnonzero(true & (width > _RESOLVED * middle / half))):
        before, after = (sample(np.clip(found.real[wide] + side * width[wide], *ends))[0] for side in (-0.05, 0.05))
        true[wide] = np.angle(after / before) > 0.2
    # A narrower one shows by its wings: at a distance d the phase is off by Γ/d, which no smooth background mimics.
    if len(narrow := np.flatnonzero(true & (width <= _RESOLVED * middle / half))):
        d = 2 * _RESOLVED * middle / half
        at = [sample(np.clip(found.real[narrow] + side * d, *ends))[0] for side in (-2, -1, 1, 2)]
        true[narrow] = abs(np.angle(at[3] / at[0]) - 2 * np.angle(at[2] / at[1])) > 0.1 * 3 * width[narrow] / d
    profiles = _fano(x, D * np.sqrt(middle + half * x)[:, None], found, np.flatnonzero(true))
    return [Pole(middle + half * p.real, -2 * half * p.imag, *f) for p, f in zip(found[true], profiles, strict=True)]


def _fano(x: Array, D: Array, found: Array, chosen: Array) -> Iterator[tuple[float, float]]:
    """With D = a + ρ/(ε + i), |D|² = |a|² + (αε + β)/(1 + ε²), which is Fano's form."""

    def terms(at: Array) -> Array:
        return np.hstack([abs(found.imag) / (at[:, None] - found), np.polynomial.chebyshev.chebvander(at, 5)])

    coefficients = np.linalg.lstsq(terms(x), D)[0]
    for i in chosen:
        rho = coefficients[i]
        a = terms(found.real[[i]])[0] @ coefficients - rho / 1j
        alpha, beta = 2 * np.vdot(a, rho).real, 2 * np.vdot(a, rho).imag + np.vdot(rho, rho).real
        q = (beta + np.hypot(alpha, beta)) / alpha if alpha else np.nan
        yield q, alpha / (2 * q) / (np.vdot(a, a).real or np.nan)
