"""Coulomb functions: u″ + (k² + 2Z/r − λ(λ + 1)/r²) u = 0, for real λ > −1 and k² of either sign.

Taylor steps carry a solution from where a series gives it, always in the direction in which it grows.
The regular f starts at the origin. The outgoing h = g + if starts where it is vanishingly small, at complex r:
unlike a continued fraction, that works alike above, at and below threshold. The Wronskian is gf′ − g′f = 1.
See Seaton, Comput. Phys. Commun. 146, 225 (2002; recalled).
A wave is an array [(u, u′), ..., channel].
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, loggamma

from .._errors import ConvergenceError
from .._numerics.arrays import Array

THRESHOLD = 2e-3  # below this |k|/Z, three terms of Stirling's series beat the round-off of ln Γ
TAYLOR_TERMS, SERIES_TERMS, MAX_STEPS = 30, 40, 5000
DAMPING = 17.0  # e-folds of h along its complex path; an error in the start shrinks by twice as many
WIDEST = 1.5  # under the barrier, round-off in g grows as this ratio of radii to the power 2λ + 1


class Equation(NamedTuple):
    lam: Array
    Z: Array
    k2: Array

    @property
    def L(self) -> Array:
        return self.lam * (self.lam + 1)

    @property
    def k(self) -> Array:
        return np.sqrt(abs(self.k2))

    @property
    def eta(self) -> Array:
        """Z/|k|, which below threshold is the effective quantum number."""
        return self.Z / self.k

    def at(self, index: Array) -> "Equation":
        return Equation(*(field[index] for field in self))

    def flat(self) -> "Equation":
        return Equation(*map(np.ravel, self))


def standing(eq: Equation, r: Array) -> Array:
    """[(u, u′), r, (f, g), channel]."""
    if r[-1] > WIDEST * r[0]:
        return np.concatenate([standing(eq, half) for half in np.array_split(r, 2)], axis=1)
    start, far = np.empty((2, 2, len(eq.Z))), eq.k2 > 0
    far[far] = _asymptotic_radius(eq.at(far)) <= r[0]
    start[..., far] = _start_far(eq.at(far), r[0])
    start[..., ~far] = _start_near(eq.at(~far), r[0])
    return _sweep(eq, start, r)


def decaying(eq: Equation, r: Array) -> Array:
    """[(u, u′), r, channel] for k² < 0, positive at infinity and of arbitrary size."""
    wave = np.empty((2, len(r), len(eq.Z)))
    rydberg = (-eq.k2 * r[-1] < 2 * eq.Z) & (eq.eta > eq.lam + 1)  # the outer turning point lies beyond r
    deep = _asymptotic_radius(eq) <= r[0]
    for method, used in (_decay_rydberg, rydberg), (_decay_deep, deep), (_decay_inward, ~rydberg & ~deep):
        if used.any():
            wave[..., used] = method(eq.at(used), r)
    return wave


def _decay_rydberg(eq: Equation, r: Array) -> Array:
    waves, angle = standing(eq, r), np.pi * ((eq.eta - eq.lam) % 2)
    return waves[:, :, 1] * np.sin(angle) - waves[:, :, 0] * np.cos(angle)


def _decay_deep(eq: Equation, r: Array) -> Array:
    x = r[:, None]
    return _asymptotic(eq, -eq.k, r[0], r / r[0]) * np.exp(eq.eta * np.log(x / r[0]) - eq.k * (x - r[0]))


def _decay_inward(eq: Equation, r: Array) -> Array:
    far = np.maximum(_asymptotic_radius(eq), r[-1])
    wave = _asymptotic(eq, -eq.k, far, np.ones(1))[:, 0]
    return _sweep(eq, _carry(eq, wave, far, r[-1], rescale=True), r[::-1])[:, ::-1]


def _start_far(eq: Equation, r: float) -> Array:
    k, eta = eq.k, eq.eta
    theta = k * r + eta * np.log(2 * k * r) - eq.lam * np.pi / 2 + loggamma(eq.lam + 1 - 1j * eta).imag
    h = _asymptotic(eq, 1j * k, r, np.ones(1))[:, 0] * np.exp(1j * theta) / np.sqrt(k)
    return np.stack([h.imag, h.real], axis=1)


def _start_near(eq: Equation, r: float) -> Array:
    """The Wronskian with f fixes the size of h. That is done inside the well, as both grow alike beyond it."""
    match = np.divide(eq.Z, -eq.k2, out=np.full(len(eq.Z), r), where=-eq.k2 * r > eq.Z)
    origin = match / np.maximum(1, match * (eq.Z / (2 * eq.lam + 6) + eq.k / (eq.lam / 2 + 4)))
    f, h = _carry(eq, _regular(eq, origin), origin, match), _outgoing(eq, match)
    g = (h / (h[0] * f[1] - h[1] * f[0])).real
    return _carry(eq, np.stack([f, g], axis=1), match, r)


def _regular(eq: Equation, r: Array) -> Array:
    """f by its power series."""
    terms = [np.zeros_like(r), np.ones_like(r)]
    for n in range(1, SERIES_TERMS):
        terms.append(-r * (2 * eq.Z * terms[-1] + eq.k2 * r * terms[-2]) / (n * (n + 2 * eq.lam + 1)))
    series = _converged(np.array(terms[1:]))
    u, slope = series.sum(0), np.arange(SERIES_TERMS) @ series
    size = np.exp((_log_density(eq) + (2 * eq.lam + 1) * np.log(2 * r)) / 2 - gammaln(2 * eq.lam + 2))
    return size * np.sqrt(np.pi * r) * np.stack([u, (slope + (eq.lam + 1) * u) / r])


def _log_density(eq: Equation) -> Array:
    """ln(B Z^(2λ+1)), where B is Seaton's factor, which is 1 at threshold."""
    near = eq.k < THRESHOLD * eq.Z
    value, above, below = np.empty(len(near)), ~near & (eq.k2 > 0), ~near & (eq.k2 < 0)
    lam, eta = eq.lam[above], eq.at(above).eta
    value[above] = 2 * loggamma(lam + 1 + 1j * eta).real + np.pi * eta - np.log(2 * np.pi)
    lam, nu = eq.lam[below], eq.at(below).eta
    value[below] = gammaln(nu + lam + 1) - gammaln(nu - lam)
    L, x = eq.L[near], eq.k2[near] / eq.Z[near] ** 2
    value[near] = L * (eq.lam[near] + 0.5) * (x / 3 - (L - 1 / 3) * x**2 / 10 + (L**2 - L + 1 / 3) * x**3 / 21)
    return value + (2 * eq.lam + 1) * np.log(np.where(near, eq.Z, eq.k))


def _outgoing(eq: Equation, r: Array) -> Array:
    """A multiple of h. Follow the steepest descent of exp(i∫p dr) from r, and integrate back along it."""
    x, action, path = r.astype(complex), np.zeros(len(r)), []
    while len(live := np.flatnonzero(action < DAMPING)):
        part, here = eq.at(live), x[live]
        p, reach = _momentum(part, here), _reach(part, here)
        x[live] += 1j * reach * np.exp(-1j * np.angle(p))
        action[live] += reach * abs(p)
        path.append((live, here))
        _count_step(len(path))
    wave = np.stack([np.ones_like(x), 1j * _momentum(eq, x)])
    for live, here in reversed(path):
        wave[:, live] = _step(eq.at(live), wave[:, live], x[live], here - x[live])
        x[live] = here
    return wave


def _momentum(eq: Equation, r: Array) -> Array:
    """With λ² for λ(λ + 1) the turning points are real, so that the root has no cut above the real axis."""
    square = eq.k2 + (2 * eq.Z - np.maximum(eq.lam, 0) ** 2 / r) / r
    return np.sqrt(square + 0j)  # adding 0j turns an imaginary part of −0 into +0


def _asymptotic_radius(eq: Equation) -> Array:
    """Beyond it the asymptotic series reaches round-off, with little cancellation."""
    eta = np.minimum(eq.eta, 1e9)
    return (22 + 2 * eta + (eta**2 + eq.L) / 8) / eq.k


def _asymptotic(eq: Equation, mu: Array, r: Array, ratios: Array) -> Array:
    """The wave exp(μx) x^β ₂F₀(λ + 1 − β, −λ − β; 1/2μx) at x = r · ratios, over its first two factors."""
    beta, n, x = -eq.Z / mu, np.arange(SERIES_TERMS), r * ratios[:, None]
    terms, argument = [np.ones_like(mu)], 1 / (2 * mu * r)
    for m in range(SERIES_TERMS - 1):
        terms.append(terms[-1] * ((m - beta) * (m + 1 - beta) - eq.L) * argument * (1 / (m + 1)))
    series, powers = _converged(np.array(terms)), ratios[:, None] ** -n
    u = powers @ series
    return np.stack([u, (mu + beta / x) * u - (n * powers) @ series / x])


def _reach(eq: Equation, r: Array) -> Array:
    """The longest step: less than four radians, and less than a quarter of the way to the singularity."""
    r = abs(r)
    return r / (4 + np.sqrt((abs(eq.k2) * r + 2 * eq.Z) * r + abs(eq.L)) / 4)


def _taylor(eq: Equation, wave: Array, r: Array, h: Array) -> Array:
    """The coefficients of u(r + sh) in powers of s."""
    x, kinetic, coulomb = h / r, eq.k2 * h * h, 2 * eq.Z * h * h / r
    x2 = x * x
    c0, c1, c2 = eq.L * x2 - coulomb - kinetic, -x * (coulomb + 2 * kinetic), -x2 * kinetic
    a = np.zeros((TAYLOR_TERMS + 2, *wave.shape[1:]), wave.dtype)  # a[n + 2] multiplies sⁿ
    a[2], a[3] = wave[0], h * wave[1]
    for n in range(TAYLOR_TERMS - 2):
        total = (c0 - n * (n - 1) * x2) * a[n + 2] - 2 * n * (n + 1) * x * a[n + 3] + c1 * a[n + 1] + c2 * a[n]
        np.multiply(total, 1 / ((n + 1) * (n + 2)), out=a[n + 4])
    return _converged(a[2:])


def _step(eq: Equation, wave: Array, r: Array, h: Array) -> Array:
    a = _taylor(eq, wave, r, h)
    return np.stack([a.sum(0), np.tensordot(np.arange(TAYLOR_TERMS), a, 1) / h])


def _carry(eq: Equation, wave: Array, start: Array, end: Array, rescale: bool = False) -> Array:
    """The wave at `end`, each channel at its own pace."""
    wave, r, end, steps = wave.copy(), start.copy(), np.broadcast_to(end, start.shape), 0
    while len(live := np.flatnonzero(r != end)):
        part, here = eq.at(live), r[live]
        reach = _reach(part, here)
        r[live] = np.clip(end[live], here - reach, here + reach)
        moved = _step(part, wave[..., live], here, r[live] - here)
        wave[..., live] = moved / np.hypot(moved[0], reach * moved[1]) if rescale else moved
        _count_step(steps := steps + 1)
    return wave


def _sweep(eq: Equation, wave: Array, r: Array) -> Array:
    """The wave on all of r, given at r[0]. The channels share their steps, so a matrix product sums the series."""
    values = np.empty((2, len(r), *wave.shape[1:]))
    values[:, 0], here, done, n = wave, r[0], 1, np.arange(TAYLOR_TERMS)
    while done < len(r):
        reach = _reach(eq, here).min(initial=here)
        h = np.clip(r[-1], here - reach, here + reach) - here
        s = (r[done:] - here) / h
        s = np.append(s[s <= 1], 1)[:, None]
        both = np.tensordot(np.stack([s**n, n * s ** (n - 1) / h]), _taylor(eq, wave, here, h), 1)
        values[:, done : done + len(s) - 1], wave = both[:, :-1], both[:, -1]
        here, done = here + h, done + len(s) - 1
    return values


def _converged(terms: Array) -> Array:
    if (abs(terms[-2:]).sum(0) > 1e-12 * abs(terms[:2]).sum(0)).any():
        raise ConvergenceError("A series for a Coulomb function did not converge: use a smaller |κ|.")
    return terms


def _count_step(steps: int) -> None:
    if steps > MAX_STEPS:
        raise ConvergenceError("A Coulomb function needs too many steps: use smaller radii.")
