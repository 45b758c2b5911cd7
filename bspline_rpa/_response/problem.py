"""The response problem of one symmetry, with negative energies:

    (P + Q) u = ω v,    (P − Q) v = ω u,    u = X + Y,    v = X − Y,    u·v = 1,

in variables scaled by the root of their metric. Only the positive energies are diagonalized. The rest
lies 2c² away, so a few steps on the residual of the full equations bring it in to all orders.
"""

import functools

import numpy as np

from .._angular.densities import one_body
from .._angular.hessian import channels
from .._angular.states import SCALAR, Symmetry
from .._atom.shells import channel_name
from .._ground.box import tail
from .._ground.hessian import Hessian, ci_directions, hessian
from .._ground.matrices import apply, dense
from .._ground.solve import Solution
from .._ground.variables import gather, scatter
from .._machine.arrays import Array, linalg, sparse_dot, transpose, xp
from .._machine.devices import put
from .._machine.progress import report
from .._radial.operators import Operator, between, reduced
from .factors import Factors, factorize
from .spectrum import Spectrum, all_roots, lowest_roots

MATRICES = 9  # at the peak, of the positive-energy order
GUARD = 2  # further roots refined along with those wanted, so that a close pair is never cut in two
_FEW_ROOTS_FROM = 1500  # the order from which Lanczos beats the full solve
_TOLERANCE = 1e-7
_COLUMNS = 16
_NEARLY_EMPTY = 0.02


class Problem:
    def __init__(self, ground: Solution, symmetry: Symmetry, method: str = "rpa", frozen: frozenset[int] = frozenset()):
        self.ground, self.symmetry, self.method, self.frozen = ground, symmetry, method, frozen
        self.signs = (1, -1) if method == "rpa" else (0, 0)
        self.channels = channels(ground.model.space, symmetry, frozen)
        self.spinors = ground.framed(self.channels.kappa)
        self.H = hessian(ground.model, self.spinors, ground.state, symmetry, frozen)
        self.ci_directions = ci_directions(ground.model, ground.state, symmetry, frozen)

    def about(self, ground: Solution) -> "Problem":
        """The same problem for another ground state."""
        return Problem(ground, self.symmetry, self.method, self.frozen)

    @property
    def threshold(self) -> float:
        return self.ground.threshold(self.frozen)

    @property
    def metric(self) -> Array:
        return np.r_[np.ones(len(self.H.ci)), self.H.variables.metric]

    def channel_names(self) -> list[str]:
        orbitals, t = self.ground.model.space.orbitals, self.channels
        return [channel_name(orbitals[a], kappa) for a, kappa in zip(t.a, t.kappa, strict=True)]

    def names(self) -> tuple[str, ...]:
        channel, v, half = self.channel_names(), self.H.variables, self.H.h.shape[1] // 2
        states = (f"#{p + 1}" if p < half else f"negative #{p - half + 1}" for p in v.state[0])
        rotations = (f"{channel[alpha]} {state}" for alpha, state in zip(v.channel[0], states, strict=True))
        return (*(f"CI #{n + 1}" for n in range(len(self.H.ci))), *rotations)

    @functools.cached_property
    def _factors(self) -> tuple[Factors, bool]:
        """The factors, and whether P − Q takes the place of A because P + Q is indefinite."""
        report(f"assembling matrices of order {self.H.order}")
        matrices = list(dense(self.H, tuple(dict.fromkeys(self.signs))))
        factors = [factorize(matrices.pop(0)) for _ in range(len(matrices))]
        plus, minus = factors[0], factors[-1]
        return (Factors(plus, minus), False) if plus.definite else (Factors(minus, plus), True)

    @functools.cached_property
    def _placed(self) -> Hessian:
        return self.H if np.iscomplexobj(self.H.h) else put(self.H)  # a complex step is used once: not worth compiling

    def spectrum(self, count: int | None = None) -> Spectrum:
        """All roots, or at least the lowest `count`."""
        factors = self._factors[0]
        report(f"solving for the roots of order {self.H.order}")
        few = count and factors.A.definite and self.H.order >= _FEW_ROOTS_FROM and lowest_roots(factors, count)
        return few or all_roots(factors)

    def release(self) -> None:
        """Free the factors, which are the only large arrays."""
        for name in ("_factors", "_placed"):
            vars(self).pop(name, None)

    def as_a_and_b(self, first: Array, second: Array) -> tuple[Array, Array]:
        """From the order of P + Q and P − Q to that of A and B, or back."""
        return (second, first) if self._factors[1] else (first, second)

    def modes(self, spectrum: Spectrum, count: int) -> tuple[Array, Array, Array]:
        """ω, u and v of the positive-energy problem."""
        omega, *pair = spectrum.modes(count)
        return omega, *(xp.pad(x, [(0, len(self.H.negative)), (0, 0)]) for x in self.as_a_and_b(*pair))

    def times(self, which: int, x: Array) -> Array:
        """(P + Q) x or (P − Q) x."""
        parts = (x[:, i : i + _COLUMNS] for i in range(0, x.shape[1], _COLUMNS))
        return np.hstack([apply(self._placed, part, sign=self.signs[which]) for part in parts])

    def multiply(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self.times(0, u), self.times(1, v)

    def correction(
        self, spectrum: Spectrum, f: Array, g: Array, s: Array, t: Array, skip: int = 0
    ) -> tuple[Array, Array]:
        """Solve (P + Q) u − s v = f, (P − Q) v − t u = g, with negative energies uncoupled and diagonal."""
        N = self.H.order
        u, v = self.as_a_and_b(*spectrum.resolve(*self.as_a_and_b(f[:N], g[:N]), *self.as_a_and_b(s, t), skip))
        return self.with_negative(u, v, f, g, s, t)

    def with_negative(self, u: Array, v: Array, f: Array, g: Array, s: Array, t: Array) -> tuple[Array, Array]:
        """Extend positive-energy vectors by the direct response of the negative energies to f and g."""
        N, d = self.H.order, self.H.negative[:, None]
        f, g = f[N:] / (d * d - s * t), g[N:] / (d * d - s * t)
        return xp.vstack([u, d * f + s * g]), xp.vstack([v, d * g + t * f])

    def roots(self, spectrum: Spectrum, count: int) -> tuple[Array, Array, Array, Array]:
        """ω, u and v with negative energies, and which converged: the lowest `count` real roots, then the guard."""
        report("adding the negative-energy states")
        block = min(count + GUARD, spectrum.regular)
        omega, u, v = self.modes(spectrum, block)
        for _ in range(20):
            plus, minus = self.multiply(u, v)
            omega, x, y = _rayleigh_ritz(u.T @ plus, v.T @ minus, u.T @ v)
            u, v, plus, minus = u @ x, v @ y, plus @ x, minus @ y
            du, dv = self.correction(spectrum, omega * v - plus, omega * u - minus, omega, omega, block)
            change = linalg.norm(du, axis=0) / linalg.norm(u, axis=0) + linalg.norm(dv, axis=0) / linalg.norm(v, axis=0)
            u, v = u + du, v + dv
            if (change[:count] < _TOLERANCE).all():
                break
        return omega, u, v, change < _TOLERANCE

    def source(self, operator: Operator) -> tuple[Array, Array]:
        """f and g as [variable, batch], such that ⟨n‖T‖0⟩ = f·u + g·v."""
        space, state, a = self.ground.model.space, self.ground.state, self.channels.a
        orbitals, t = state.integrals.orbitals, one_body(space, self.symmetry, SCALAR, self.symmetry.J)
        parts = []
        for which, part in enumerate((operator.part(1), operator.part(-1))):
            if not part.terms:
                parts.append(np.zeros((self.H.order + len(self.H.negative), operator.terms[0].radial.shape[1])))
                continue
            holes = [a[self.channels.kappa == kappa] for kappa in self.spinors.kappa]
            slots = xp.concatenate(
                [
                    reduced(part, kappa, bras, space.kappa[b], orbitals[b])
                    for kappa, bras, b in zip(self.spinors.kappa, self.spinors.values, holes, strict=True)
                ]
            )
            pairs = between((part,), space.kappa, orbitals).reshape(len(orbitals) ** 2, -1)
            ci = sparse_dot(t.m, t.a * len(orbitals) + t.b, t.value * state.ci[t.n], pairs, len(self.ci_directions))
            rotations = gather(self.H.variables, which, xp.diag(state.rho)[a, None, None] * slots)
            parts.append(xp.vstack([self.ci_directions.T @ ci, rotations]))
        return parts[0], parts[1]

    def folded(self, f: Array, g: Array) -> tuple[Array, Array]:
        """Sources among positive energies that stand in for these whole ones: the ω⁰ columns, then the ω¹ ones."""
        N, d = self.H.order, self.H.negative[:, None]
        u, v = (xp.pad(xp.hstack([x[N:] / d, y[N:] / d**2]), [(N, 0), (0, 0)]) for x, y in ((f, g), (g, f)))
        plus, minus = self.multiply(u, v)
        return xp.hstack([f, 0 * f])[:N] - plus[:N], xp.hstack([g, 0 * g])[:N] - minus[:N]

    def perturbed(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The perturbed orbitals w₊ and w₋ as [channel, vector, state]."""
        shape, first = (len(self.channels), self.H.h.shape[1]), len(self.H.ci)
        real, imaginary = (transpose(scatter(self.H.variables, i, x[first:], shape)) for i, x in enumerate((u, v)))
        return (real + imaginary) / 2, (real - imaginary) / 2

    def on_grid(self, w: Array) -> Array:
        """Perturbed orbitals, weighted by the root of their occupation, as [channel, vector, (P, Q), r]."""
        parts = [xp.tensordot(w[self.H.row == i], values, 1) for i, values in enumerate(self.spinors.values)]
        return xp.sqrt(xp.diag(self.H.rho))[:, None, None, None] * xp.concatenate(parts)

    def in_correlation_orbitals(self, u: Array, v: Array) -> Array:
        """The share of each vector that turns nearly empty orbitals beyond the shells of the reference."""
        n, rho = np.array([shell.n for shell in self.ground.model.space.orbitals]), np.diag(self.ground.state.rho)
        holes = self.channels.a[self.H.variables.channel[0]]
        return (n[holes] > n[rho > _NEARLY_EMPTY].max()) @ (u * v)[len(self.H.ci) :]

    def tails(self, u: Array, v: Array) -> Array:
        """The share of each vector that lies at the wall."""
        density = sum((self.on_grid(w) ** 2).sum((0, 2)) for w in self.perturbed(u, v))
        return tail(self.ground.model.grid, density, (u**2 + v**2).sum(0) / 2)


def _rayleigh_ritz(plus: Array, minus: Array, overlap: Array) -> tuple[Array, Array, Array]:
    """The roots of plus·x = ω overlap·y, minus·y = ω overlapᵀ·x, lowest first."""
    left, right = (linalg.inv(linalg.cholesky((m + m.T) / 2)) for m in (plus, minus))
    x, inverse, y = linalg.svd(left @ overlap @ right.T)
    return 1 / inverse, left.T @ x / xp.sqrt(inverse), right.T @ y.T / xp.sqrt(inverse)
