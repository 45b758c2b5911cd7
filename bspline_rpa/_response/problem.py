"""The MCRRPA equations MΞ = ωΩΞ of one symmetry (Huang and Johnson, Phys. Rev. A 25, 634 (1982), Eq. 4.27), as

    (P + Q) u = ω v,    (P − Q) v = ω u,    u = X + Y,    v = X − Y,    u·v = 1,

in variables scaled by the root of their metric. Only positive energies are diagonalized; `roots` adds the negative.
"""

import functools

import numpy as np

from .._atom.shells import channel_name
from .._basis.operators import Operator, between, reduced
from .._basis.spinors import Spinors
from .._basis.symmetry import SCALAR, Symmetry
from .._ci.products import one_electron_products
from .._ci.space import count_states
from .._mcdf.box import tail
from .._mcdf.channels import channels
from .._mcdf.factors import Factors, factorize
from .._mcdf.hessian import Hessian, hessian
from .._mcdf.matrices import apply, dense
from .._mcdf.room import require_diagonalizable
from .._mcdf.solve import Solution
from .._mcdf.variables import gather, scatter, variables_of
from .._mcdf.weights import CIBlock
from .._numerics.arrays import Array, each_kappa, transpose, xp
from .._numerics.kernels import put
from .._numerics.progress import report
from .directions import Directions
from .spectrum import Spectrum, all_roots, lowest_roots

MATRICES = 9  # at the peak, of the positive-energy order
_FEW_ROOTS_FROM = 1500  # the order from which Lanczos beats the full solve
_COLUMNS = 16
_NEARLY_EMPTY = 0.02
_SHARED = "ground symmetry method frozen signs channels spinors rows variables positive orbital_block weights".split()


class Problem:
    """With a dense CI block. A vector lists `states` CI variables, then rotations of positive and negative energy."""

    is_dense = True

    def __init__(
        self,
        ground: Solution,
        symmetry: Symmetry,
        method: str = "rpa",
        frozen: frozenset[int] = frozenset(),
        spinors: Spinors | None = None,
    ) -> None:
        """`spinors` are those of `ground.framed`, if they are at hand for these κ and more."""
        self.ground, self.symmetry, self.method, self.frozen = ground, symmetry, method, frozen
        self.signs, space = (1, -1) if method == "rpa" else (0, 0), ground.model.space
        self.channels = channels(space, symmetry, frozen)
        self.spinors = ground.framed(self.channels.kappa) if spinors is None else spinors.only(self.channels.kappa)
        self.rows = self.spinors.row(self.channels.kappa)
        self.variables, self.positive = variables_of(ground.model, ground.state.rho, self.channels, frozen)
        size, still = count_states(space, symmetry), len(space.core) in frozen
        self.ci_directions: Array = Directions(size, 0 if still else size)
        if symmetry == SCALAR and not still:
            self.ci_directions = Directions.orthogonal_to(ground.state.ci)
        self.states = self.ci_directions.count

    @functools.cached_property
    def orbital_block(self) -> Hessian:
        report(f"{self.description}: radial integrals")
        return hessian(self.ground.model, self.spinors, self.ground.state, self.symmetry, self.frozen)

    @functools.cached_property
    def weights(self) -> CIBlock | None:
        model, state = self.ground.model, self.ground.state
        return CIBlock(model, state, self.orbital_block, self.symmetry, self.frozen) if self.states else None

    @functools.cached_property
    def H(self) -> Hessian:
        """The Hessian that is stored: the orbital block, and the CI block too if that is dense."""
        if not self.is_dense or not self.weights:
            return self.orbital_block
        return self.weights.added_to(self.orbital_block, self.ci_directions @ np.eye(self.states))

    def within(self, directions: Array) -> "Problem":
        """The dense problem in which the CI variables are confined to these orthonormal combinations."""
        inner = Problem.__new__(Problem)
        shared = {name: getattr(self, name) for name in _SHARED}
        vars(inner).update(shared, ci_directions=self.ci_directions @ directions, states=directions.shape[1])
        return inner

    @property
    def description(self) -> str:
        return f"J = {self.symmetry.J} {'odd' if self.symmetry.odd else 'even'}, order {self.order:,}"

    @property
    def order(self) -> int:
        """The size of the positive-energy problem."""
        return self.states + self.positive

    @property
    def threshold(self) -> float:
        return self.ground.threshold(self.frozen)

    @property
    def metric(self) -> Array:
        return np.r_[np.ones(self.states), self.variables.metric]

    @property
    def rho(self) -> Array:
        """The density matrix between channels. It is diagonal in natural orbitals."""
        a, kappa = self.channels.a, self.channels.kappa
        return (kappa[:, None] == kappa) * self.ground.state.rho[a][:, a]

    @property
    def ci_gaps(self) -> Array:
        """The diagonal of the CI block."""
        return np.diag(self.H.ci)

    def guard(self, count: int) -> int:
        """The number of guard vectors: roots refined beyond those wanted, so that a close pair is never cut in two."""
        return 2

    def channel_names(self) -> list[str]:
        orbitals, t = self.ground.model.space.orbitals, self.channels
        return [channel_name(orbitals[a], kappa) for a, kappa in zip(t.a, t.kappa, strict=True)]

    def names(self) -> tuple[str, ...]:
        channel, v, half = self.channel_names(), self.variables, self.spinors.h.shape[1] // 2
        states = (f"#{p + 1}" if p < half else f"negative #{p - half + 1}" for p in v.state[0])
        rotations = (f"{channel[alpha]} {state}" for alpha, state in zip(v.channel[0], states, strict=True))
        return (*(f"CI #{n + 1}" for n in range(self.states)), *rotations)

    @functools.cached_property
    def _factors(self) -> tuple[Factors, bool]:
        """The factors, and whether P − Q takes the place of A because P + Q is indefinite."""
        report(f"{self.description}: assembling the matrices")
        matrices = list(dense(self.H, tuple(dict.fromkeys(self.signs))))
        factors = [factorize(matrices.pop(0)) for _ in range(len(matrices))]
        plus, minus = factors[0], factors[-1]
        return (Factors(plus, minus), False) if plus.definite else (Factors(minus, plus), True)

    @functools.cached_property
    def _placed(self) -> Hessian:
        return put(self.H)

    def spectrum(self, count: int | None = None) -> Spectrum:
        """All roots, or at least the lowest `count`."""
        factors = self._factors[0]
        report(f"{self.description}: solving for the roots")
        few = count and factors.A.definite and self.H.order >= _FEW_ROOTS_FROM and lowest_roots(factors, count)
        if not few:
            require_diagonalizable(self.order)
        return few or all_roots(factors)

    def release(self) -> None:
        """Free the large arrays. They are worked out again if they are needed."""
        for name in ("_factors", "_placed", "H", "weights", "orbital_block"):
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
        return np.hstack([x[:, :0], *(apply(self._placed, part, sign=self.signs[which]) for part in parts)])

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

    def source(self, operator: Operator) -> tuple[Array, Array]:
        """f and g as [variable, batch], such that ⟨n‖T‖0⟩ = f·u + g·v."""
        space, state, a = self.ground.model.space, self.ground.state, self.channels.a
        orbitals = state.integrals.orbitals
        parts = []
        for which, part in enumerate((operator.part(1), operator.part(-1))):
            if not part.terms:
                parts.append(np.zeros((self.states + len(self.variables.metric), operator.terms[0].radial.shape[1])))
                continue
            holes = [a[self.channels.kappa == kappa] for kappa in self.spinors.kappa]
            by_kappa = zip(self.spinors.kappa, self.spinors.values, holes, strict=True)
            slots = xp.concatenate([reduced(part, k, bras, space.kappa[b], orbitals[b]) for k, bras, b in by_kappa])
            rotations = gather(self.variables, which, xp.tensordot(self.rho, slots, 1))
            parts.append(xp.vstack([self._ci_source(part), rotations]))
        return parts[0], parts[1]

    def _ci_source(self, operator: Operator) -> Array:
        space, state = self.ground.model.space, self.ground.state
        if not self.states:
            return np.zeros((0, operator.terms[0].radial.shape[1]))
        elements = between((operator,), space.kappa, state.integrals.orbitals)[0]
        return self.ci_directions.T @ one_electron_products(space, self.symmetry, elements, state.ci)

    def folded(self, f: Array, g: Array) -> tuple[Array, Array]:
        """Effective sources with the negative energies eliminated: the columns of order ω⁰, then those of ω¹."""
        N, d = self.order, self.H.negative[:, None]
        u, v = (xp.pad(xp.hstack([x[N:] / d, y[N:] / d**2]), [(N, 0), (0, 0)]) for x, y in ((f, g), (g, f)))
        plus, minus = self.multiply(u, v)
        return xp.hstack([f, 0 * f])[:N] - plus[:N], xp.hstack([g, 0 * g])[:N] - minus[:N]

    def perturbed(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The perturbed orbitals w₊ and w₋ as [channel, vector, state]."""
        shape, first = (len(self.channels), self.spinors.h.shape[1]), self.states
        real, imaginary = (transpose(scatter(self.variables, i, x[first:], shape)) for i, x in enumerate((u, v)))
        return (real + imaginary) / 2, (real - imaginary) / 2

    def on_grid(self, w: Array) -> Array:
        """Perturbed orbitals, weighted by the root of their occupation, as [channel, vector, (P, Q), r]."""
        root = xp.sqrt(xp.diag(self.ground.state.rho)[self.channels.a])
        return root[:, None, None, None] * each_kappa(tuple(self.rows), w, self.spinors.values)

    def in_correlation_orbitals(self, u: Array, v: Array | float = 0.0) -> Array:
        """The share of each u + v in rotations of nearly empty orbitals beyond the shells of the reference."""
        n, rho = np.array([shell.n for shell in self.ground.model.space.orbitals]), np.diag(self.ground.state.rho)
        holes = self.channels.a[self.variables.channel[0]]
        if not (weak := n[holes] > n[rho > _NEARLY_EMPTY].max()).any():
            return np.zeros(u.shape[1])
        squares = (u + v) ** 2
        return weak @ squares[self.states :] / squares.sum(0)

    def tails(self, u: Array, v: Array) -> Array:
        """The share of each vector that lies at the wall."""
        density = sum((self.on_grid(w) ** 2).sum((0, 2)) for w in self.perturbed(u, v))
        return tail(self.ground.model.grid, density, (u**2 + v**2).sum(0) / 2)
