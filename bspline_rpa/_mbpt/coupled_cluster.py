"""Coupled-cluster singles and doubles for the core, and for one more electron at a given energy ε.

The singles t[a, i] are absorbed in T₁-transformed integrals g and Fock matrix f (Koch, Christiansen, Kobayashi,
Jørgensen and Helgaker, Chem. Phys. Lett. 228, 233 (1994); recalled). The doubles then obey

    ε t[ab, vj] = g[ab, vj] + ½ g[ab, ef] t[ef, vj] + ½ t[ab, mn] (g[mn, vj] + ½ g[mn, ef] t[ef, vj])
                + P(ab) (F[b, e] t[ae, vj] + ring) − t[ab, vm] F[m, j] − t[ab, mj] F[m, v],

with a, b, e, f virtual and j, m, n in the core. For v in the core, ε is 0. The ring holds the core's RPA, and the first
line its ladders. The corresponding sum for the singles vanishes for the core, and is f + Σ₁(ε) for a valence orbital.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from .._errors import USE_SECOND_ORDER, ConvergenceError
from .._numerics.arrays import Array
from .._numerics.extrapolation import Diis
from .._numerics.progress import report
from .integrals import HOLE, VIRTUAL, CoulombIntegrals, Ladder
from .tensors import Tensor, identity

_TOLERANCE = 1e-6  # on the step of all amplitudes together
_MOST_STEPS = 80


class Intermediates:
    """The F and W of the doubles equations, which hold the core's amplitudes."""

    def __init__(self, bare: CoulombIntegrals, ladder: Ladder, singles: Array, doubles: Tensor) -> None:
        o, v = bare.slices[HOLE], bare.slices[VIRTUAL]
        self.g, self.ladder, self.singles, self.doubles = (g := bare.t1_transformed(singles)), ladder, singles, doubles
        h = np.diag(bare.energies["*"]) - bare["*o*o"].trace()
        self.f = f = bare.t1_transform(h, singles) + g["*o*o"].trace()
        self.particles = g.scalar("v*", np.hstack([-singles, np.eye(len(singles))]))
        self.F_vv = g.scalar("vv", f[v, v] - doubles.overlap(bare["vvoo"]) / 2)
        self.F_oo = f[o, o] + bare["oovv"].overlap(doubles.T) / 2
        self.f_ov, self.mirror = g.scalar("ov", f[o, v]), doubles.mirrored().particle_hole()
        self.W = g["ovvo"].particle_hole() + bare["oovv"].particle_hole() @ self.mirror
        self._fixed: dict[str, Tensor] = {}

    def sums(self, ket: str, f: Float[Array, "orbital ket"], t: Tensor) -> tuple[Array, Tensor, Array]:
        """The singles, the doubles, and F[m, v]. `f` holds the columns of the Fock matrix for these kets."""
        g, o, v, holes = self.g, self.g.slices[HOLE], self.g.slices[VIRTUAL], self.ladder.holes
        same_v, same_o = identity(g.legs[VIRTUAL]), identity(g.legs[HOLE])
        if ket not in self._fixed:
            ring = (g[f"vo{ket}v"].particle_hole() @ self.mirror).particle_particle().antisymmetrized()
            self._fixed[ket] = g[f"vv{ket}o"] + ring + 0.5 * (self.doubles @ g[f"oo{ket}o"])
        ladder_term = self.ladder(t)
        into_core = ladder_term.on_bra(holes, holes)
        F = f[o] + into_core.trace()
        singles = f[v] + (ladder_term.on_bra(self.particles, holes) + t.on_bra(same_v, self.f_ov)).trace()
        singles -= self.doubles.overlap(g[f"oo{ket}v"].T) / 2
        doubles = self._fixed[ket] + ladder_term.on_bra(self.particles, self.particles)
        doubles += 0.5 * (self.doubles @ into_core)
        doubles += ((t.particle_hole() @ self.W).particle_particle() + t.on_bra(same_v, self.F_vv)).antisymmetrized()
        doubles -= t.on_ket(identity(g.legs[ket]), g.scalar("oo", self.F_oo.T))
        return singles, doubles - self.doubles.on_ket(g.scalar(ket + HOLE, F.T), same_o), F


def converged(step: Callable[[Array], Array], start: Array, what: str) -> Array:
    """The x at which `step` vanishes, by DIIS on x + step."""
    x, diis = start, Diis()
    for _ in range(_MOST_STEPS):
        error = float(np.linalg.norm(change := step(x)))
        report(f"{what}: residual {error:.1e}")
        if error < _TOLERANCE:
            return x + change
        if not error < 1e3:
            break
        x = diis(x + change, change)
    raise ConvergenceError(f"The {what} did not converge (residual {error:.1e}): {USE_SECOND_ORDER}.")
