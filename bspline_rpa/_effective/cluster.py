"""Coupled-cluster singles and doubles for the core, and for one more electron at a given energy ε.

The singles t[a, i] turn the orbitals, and with them the integrals g and the Fock matrix f. The doubles then obey

    ε t[ab, vj] = g[ab, vj] + ½ g[ab, ef] t[ef, vj] + ½ t[ab, mn] (g[mn, vj] + ½ g[mn, ef] t[ef, vj])
                + P(ab) (F[b, e] t[ae, vj] + ring) − t[ab, vm] F[m, j] − t[ab, mj] F[m, v],

with a, b, e, f empty and j, m, n in the core. For v in the core, ε is 0. The ring holds the core's RPA, and the first
line its ladders. The like sum for the singles vanishes for the core, and is f + Σ₁(ε) for a valence orbital.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from .._angular.symmetry import Symmetry
from .._angular.wigner import j_of, sign
from .._errors import ConvergenceError
from .._machine.arrays import Array
from .._machine.progress import report
from .frame import Frame
from .pairs import PairStates, Product
from .tensors import Scalar, Tensor, coupled, identity

HOLE, EMPTY, PROBE = "o", "v", "p"  # the three spans of the frame; the probes are combinations of the empty orbitals
_TOLERANCE = 1e-6  # on the step of all amplitudes together
_MOST_STEPS, _HISTORY = 80, 10


class Integrals:
    """The Coulomb integrals among holes, empty orbitals and probes."""

    def __init__(self, frame: Frame, products: list[Product]) -> None:
        self.frame, self.products = frame, products
        ends = np.cumsum([0, *(sum(map(len, span.values())) for span in frame.spans)])
        self.slices = {name: slice(*ends[i : i + 2]) for i, name in enumerate((HOLE, EMPTY, PROBE))}
        self.slices["*"] = slice(ends[2])
        self.legs = {name: frame.leg[place] for name, place in self.slices.items()}
        self._known: dict[str, Tensor] = {}

    def turned(self, singles: Float[Array, "empty hole"]) -> "Integrals":
        return Integrals(self.frame, [one._replace(vertex=self.turn(one.vertex, singles)) for one in self.products])

    def turn(self, matrix: Array, singles: Array) -> Array:
        """(1 − t) matrix (1 + t). The probes are met as kets only, which do not turn."""
        o, v, matrix = self.slices[HOLE], self.slices[EMPTY], matrix.copy()
        matrix[:, o] += np.tensordot(singles, matrix[:, v], (0, 1)).swapaxes(0, 1)
        matrix[v] -= np.tensordot(singles, matrix[o], 1)
        return matrix

    def _direct(self, names: str) -> Tensor:
        (p, q, r, s), legs = (self.slices[name] for name in names), [self.legs[name] for name in names]
        phase = sign(j_of(np.array(legs[1])) - j_of(np.array(legs[3]))[:, None]).ravel()

        def block(key: Symmetry, rows: Array, columns: Array) -> Array | None:
            first, second = np.divmod(rows, len(legs[2])), np.divmod(columns, len(legs[1]))[::-1]
            terms = [
                vertex[p, r][first] @ (vertex[q, s][second].T * (sigma * phase[columns] / (2 * key.J + 1)))
                for symmetry, sigma, vertex in self.products
                if symmetry == key
            ]
            return sum(terms[1:], terms[0]) if terms else None

        return Tensor.of((legs[0], legs[2], legs[3], legs[1]), block).uncrossed()

    def __getitem__(self, names: str) -> Tensor:
        """⟨pq|V|rs − sr⟩ for four of the letters o, v and p. A star is for o and v together."""
        if names not in self._known:
            direct = self._direct(names)
            other = direct if names[2] == names[3] else self._direct(names[:2] + names[3] + names[2])
            self._known[names] = direct - other.T.swapped().T
        return self._known[names]

    def scalar(self, names: str, matrix: Array) -> Scalar:
        return Scalar(self.legs[names[0]], self.legs[names[1]], matrix)


class Ladder:
    """½ g[pq, ef] t[ef, rs], for p and q among the holes and the empty orbitals."""

    def __init__(self, g: Integrals) -> None:
        every, (o, v) = g.legs["*"], (g.slices[name] for name in (HOLE, EMPTY))
        self.empty, self.inside = g.scalar("v*", np.eye(len(every))[v]), g.scalar("*v", np.eye(len(every))[:, v])
        self.holes, self.matrices = g.scalar("o*", np.eye(len(every))[o]), {}
        for symmetry in coupled(g.legs[HOLE] + g.legs[PROBE], g.legs[HOLE]).keys() & coupled(every, every).keys():
            states = PairStates(every, symmetry)
            self.matrices[symmetry] = states.in_rows, states.matrix(g.products)

    def __call__(self, t: Tensor) -> Tensor:
        t, blocks = t.on_bra(self.inside, self.inside), {}
        for symmetry, block in t.blocks.items():
            states, V = self.matrices[symmetry]
            blocks[symmetry] = states @ (V @ (states.T @ block))
        return Tensor(t.legs, blocks)


class Field:
    """All that the equations of a pair (v, j) need of the core and its amplitudes."""

    def __init__(self, bare: Integrals, ladder: Ladder, singles: Array, doubles: Tensor) -> None:
        o, v, every = (bare.slices[name] for name in (HOLE, EMPTY, "*"))
        self.g, self.ladder, self.singles, self.doubles = (g := bare.turned(singles)), ladder, singles, doubles
        h = np.diag(bare.frame.energies[every]) - bare["*o*o"].trace()
        self.f = f = bare.turn(h, singles) + g["*o*o"].trace()
        self.particles = g.scalar("v*", np.hstack([-singles, np.eye(len(singles))]))
        self.F_vv = g.scalar("vv", f[v, v] - doubles.overlap(bare["vvoo"]) / 2)
        self.F_oo = f[o, o] + bare["oovv"].overlap(doubles.T) / 2
        self.f_ov, self.mirror = g.scalar("ov", f[o, v]), doubles.mirrored().crossed()
        self.W = g["ovvo"].crossed() + bare["oovv"].crossed() @ self.mirror
        self._fixed: dict[str, Tensor] = {}

    def sums(self, ket: str, f: Float[Array, "orbital ket"], t: Tensor) -> tuple[Array, Tensor, Array]:
        """The singles, the doubles, and F[m, v]. `f` holds the columns of the Fock matrix for these kets."""
        g, o, v, holes = self.g, self.g.slices[HOLE], self.g.slices[EMPTY], self.ladder.holes
        same_v, same_o = identity(g.legs[EMPTY]), identity(g.legs[HOLE])
        if ket not in self._fixed:
            ring = (g[f"vo{ket}v"].crossed() @ self.mirror).uncrossed().antisymmetrized()
            self._fixed[ket] = g[f"vv{ket}o"] + ring + 0.5 * (self.doubles @ g[f"oo{ket}o"])
        rungs = self.ladder(t)
        into_core = rungs.on_bra(holes, holes)
        F = f[o] + into_core.trace()
        singles = f[v] + (rungs.on_bra(self.particles, holes) + t.on_bra(same_v, self.f_ov)).trace()
        singles -= self.doubles.overlap(g[f"oo{ket}v"].T) / 2
        doubles = self._fixed[ket] + rungs.on_bra(self.particles, self.particles) + 0.5 * (self.doubles @ into_core)
        doubles += ((t.crossed() @ self.W).uncrossed() + t.on_bra(same_v, self.F_vv)).antisymmetrized()
        doubles -= t.on_ket(identity(g.legs[ket]), g.scalar("oo", self.F_oo.T))
        return singles, doubles - self.doubles.on_ket(g.scalar(ket + HOLE, F.T), same_o), F


def converged(step: Callable[[Array], Array], start: Array, what: str) -> Array:
    """The x at which `step` vanishes, by Pulay's extrapolation of x + step."""
    x, points, steps, overlaps = start, list[Array](), list[Array](), np.zeros((0, 0))
    for _ in range(_MOST_STEPS):
        error = float(np.linalg.norm(change := step(x)))
        report(f"{what}: residual {error:.1e}")
        if error < _TOLERANCE:
            return x + change
        if not error < 1e3:
            break
        points, steps = [*points[1 - _HISTORY :], x + change], [*steps[1 - _HISTORY :], change]
        overlaps = np.pad(overlaps[1 - _HISTORY :, 1 - _HISTORY :], (0, 1))
        overlaps[-1] = overlaps[:, -1] = [one @ change for one in steps]
        scale = np.diag(overlaps) ** -0.5
        weights = scale * np.linalg.lstsq(overlaps * np.outer(scale, scale), scale, rcond=1e-13)[0]
        x = sum(weight * point for weight, point in zip(weights / weights.sum(), points, strict=True))
    raise ConvergenceError(
        f"The {what} did not converge (residual {error:.1e}): use Correlation(screening=False), or active."
    )
