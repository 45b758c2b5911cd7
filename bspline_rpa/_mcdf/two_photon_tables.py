"""Angular coefficients of the source in the second-order RRPA equation (Fink and Johnson 1990, Eq. (2.24)).

The atom has closed shells and the light is polarized along z. So a perturbed orbital is a radial function times a
weight c(m), and the coefficients are plain sums over m. Functions are numbered: orbitals, then X_α, then Y_α.
"""

import functools
from dataclasses import dataclass

import numpy as np

from .._basis.interaction import Forces, Modes
from .._basis.sparse import Sparse
from .._basis.symmetry import Symmetry, connects
from .._basis.wigner import sign, three_j
from .._ci.space import Space
from .._numerics.arrays import Array
from .channels import channels
from .energy_tables import interaction_modes

DIPOLE = Symmetry(1, True)
FINAL = Symmetry(0, False), Symmetry(2, False)


@dataclass(frozen=True)
class SecondOrder:
    """Targets are the channels of J = 1, which give the multipliers, then those of J = 0 and J = 2."""

    kappa: Array  # of each function
    targets: Sparse  # (kappa, a, J)
    overlaps: Sparse  # (beta, alpha) of ⟨Y_β|X_α⟩, numbered from 1; 0 stands for a factor of one
    vertices: Sparse  # (x, r, s, overlap): ⟨r‖T^x‖s⟩ times an overlap, sorted
    fields: Sparse  # (x, target, ket): a potential that acts on a function, sorted
    coulomb: Sparse  # (field, vertex)
    external: Sparse  # (target, ket)
    lagrange: Sparse  # (target, beta, alpha, b)

    @functools.cached_property
    def pairs(self) -> tuple[Sparse, Array]:
        """The distinct (r, s), and that of each vertex."""
        return self.vertices.distinct("r s")


class _WignerEckart:
    def __init__(self, space: Space, J: int) -> None:
        top = space.j.max() + J
        self.m, j = np.arange(-top, top + 1), np.arange(0.5, top + 1)
        k, a, b, m, n = np.ix_(np.arange(2 * top + 1), j, j, self.m, self.m)
        self.unit = sign(a - m) * three_j(a, k, b, -m, m - n, n)

    def tensor(self, k: Array, bra: Array, ket: Array) -> Array:
        """⟨m|T^k|m′⟩ for a reduced element of one."""
        return self.unit[k, abs(bra) - 1, abs(ket) - 1]

    def diagonal(self, k: Array, bra: Array, ket: Array) -> Array:
        return np.diagonal(self.unit, axis1=3, axis2=4)[k, abs(bra) - 1, abs(ket) - 1]


@functools.cache
def second_order(space: Space, breit: bool, frozen: frozenset[int]) -> SecondOrder:
    sums, first, count = _WignerEckart(space, 2), channels(space, DIPOLE, frozen), len(space.orbitals)
    targets = functools.reduce(Sparse.__add__, (channels(space, s, frozen).set(J=s.J) for s in (DIPOLE, *FINAL)))
    targets = Sparse(kappa=targets.kappa, a=targets.a, J=targets.J, target=np.arange(len(targets)))
    c_target = np.sqrt(2 * targets.J + 1)[:, None] * sums.diagonal(targets.J, targets.kappa, space.kappa[targets.a])
    c = np.vstack([abs(sums.m) <= space.j[:, None], c_target[: len(first)], c_target[: len(first)]])
    kappa, X, Y = np.r_[space.kappa, first.kappa, first.kappa], count + first.alpha, count + len(first) + first.alpha

    # Densities |s⟩⟨r|, whose weight in m is that of the functions `left` and `right`.
    linear = Sparse(s=np.r_[X, first.a], r=np.r_[first.a, Y], overlap=0)
    product = Sparse(s=X, a=first.a).join(Sparse(r=Y, a=first.a)).keep("s r").set(overlap=0)
    overlaps = Sparse(beta=first.alpha, kappa=first.kappa).join(Sparse(alpha=first.alpha, kappa=first.kappa))
    beta, alpha = overlaps.beta, overlaps.alpha
    norm = Sparse(-1, s=first.a[beta], r=first.a[alpha], overlap=1 + np.arange(len(alpha)))
    norm = norm.set(left=X[beta], right=X[alpha])
    linear, product = (t.set(left=t.s, right=t.r) for t in (linear, product))

    low, high = (targets.where(rows) for rows in (targets.J == 1, targets.J != 1))
    acted = low.set(ket=low.a) + high.join(Sparse(ket=X, a=first.a))
    terms = acted.join(linear) + high.set(ket=high.a).join(product + norm)
    t = _two_electron(terms, sums, kappa, c, c_target, interaction_modes(space, 2, Forces(breit)))
    (fields, field), (vertices, vertex) = t.distinct("x target ket"), t.distinct("x r s overlap")
    dipole = sums.diagonal(1, acted.kappa, kappa[acted.ket])
    external = acted.times((c_target[acted.target] * c[acted.ket] * dipole).sum(1))
    back = high.join(Sparse(beta=first.alpha, kappa=first.kappa, b=first.a)).join(Sparse(alpha=first.alpha, a=first.a))
    back = back.where(first.kappa[back.alpha] == space.kappa[back.b])
    lagrange = back.times(-(c_target[back.target] * c[X[back.alpha]] * c[X[back.beta]]).sum(1))
    coulomb = Sparse(t.value, field=field, vertex=vertex)
    return SecondOrder(kappa, targets, overlaps, vertices, fields, coulomb, external, lagrange)


def _two_electron(t: Sparse, sums: _WignerEckart, kappa: Array, c: Array, c_target: Array, modes: Modes) -> Sparse:
    """⟨target ·|V|ket s⟩ with r in the bra, direct less exchange, in terms of vertices ⟨target‖T‖ket⟩⟨r‖T‖s⟩."""
    t = t.set(own=t.ket)
    t = (t.set(exchange=0) + t.rename(ket="s", s="ket").set(exchange=1)).span("x", 0, len(modes.k) - 1)
    k, odd = modes.k[t.x], modes.odd[t.x]
    t = t.where(connects(t.kappa, k, odd, kappa[t.ket]) & connects(kappa[t.r], k, odd, kappa[t.s]))
    outer, inner = c_target[t.target] * c[t.own], c[t.left] * c[t.right]
    first, second = (modes.k[t.x], t.kappa, kappa[t.ket]), (modes.k[t.x], kappa[t.r], kappa[t.s])
    direct = (outer * sums.diagonal(*first)).sum(1) * (inner * sums.diagonal(*second)).sum(1)
    phase = sign(sums.m[:, None] - sums.m)
    exchange = np.einsum("im,in,imn,inm->i", outer, inner, phase * sums.tensor(*first), sums.tensor(*second))
    return t.times(modes.sigma[t.x] * np.where(t.exchange, -exchange, direct)).keep("x target ket r s overlap")
