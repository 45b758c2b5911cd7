"""P ± Q from their factors: as dense matrices, or applied to a few vectors without being formed."""

import jax
import numpy as np

from .._machine.arrays import Array, accumulate, kernel, like, sparse_dot, transpose, xp
from .._machine.devices import host_only, offloaded, put, resident
from .._radial.operators import DIRAC
from .._radial.spinors import flat
from .hessian import Hessian
from .variables import gather, scatter


@kernel("signs", "negative")
def assemble(H: Hessian, signs: tuple[int, ...] = (1, -1), negative: bool = False) -> tuple[Array, ...]:
    """P + sign·Q for each sign, among positive energies unless `negative`. A sign of 0 gives P."""
    count, n = len(H.row), H.h.shape[1] // (1 if negative else 2)
    v = H.variables if negative else H.variables.first(H.positive)
    blocks = _upper_blocks(H, n).reshape(2, count, count, n, n)

    def matrix(sign: int) -> Array:
        if sign == 0:
            return (matrix(1) + matrix(-1)) / 2
        which = int(sign < 0)
        upper = (blocks[0] + sign * blocks[1]).transpose(0, 2, 1, 3)
        half = gather(v, which, gather(v, which, upper).transpose(1, 2, 0))
        coupling = H.ci_coupling[which, : len(half)]
        return xp.block([[H.ci, coupling.T], [coupling, half + half.T]])

    return tuple(map(matrix, signs))


def dense(H: Hessian, signs: tuple[int, ...]) -> tuple[Array, ...]:
    """The matrices on the devices in use. JAX assembles them for the host too, unless told to keep out."""
    if resident():
        return assemble(put(H), signs=signs)
    return assemble(H, signs=signs) if host_only() else jax.device_get(assemble(jax.device_put(H), signs=signs))


def _upper_blocks(H: Hessian, n: int) -> Array:
    """The blocks α ≤ β of P and of Q, with those on the diagonal halved."""
    count, spinors, vertex, h = len(H.row), H.spinors[:, :n], H.vertex[..., :n], H.h[:, :n, :n]
    dirac, row = DIRAC[: H.potential.shape[2]], like(H.row, H.h)

    def local(alpha: Array, beta: Array, weight: Array) -> Array:
        potential, ket = H.potential[alpha, beta], spinors[row[beta]]
        acted = sum(potential[:, i, None, None] * (ket if i == 0 else matrix @ ket) for i, matrix in enumerate(dirac))
        one_body = H.rho[alpha, beta, None, None] * h[row[alpha]] - H.epsilon[alpha, beta, None, None] * np.eye(n)
        return weight[:, None, None] * (flat(spinors[row[alpha]]) @ transpose(flat(acted)) + one_body)

    def nonlocal_(alpha: Array, slot: Array, beta: Array, other: Array, weight: Array) -> Array:
        return transpose(weight[:, None, None] * vertex[row[alpha], slot]) @ vertex[row[beta], other]

    blocks = xp.zeros_like(H.rho, shape=(2 * count**2, n, n))
    alpha, beta = np.triu_indices(count)
    blocks = accumulate(blocks, alpha * count + beta, local, alpha, beta, 1 - (alpha == beta) / 2, chunk=4)
    q, alpha, slot, beta, other = H.terms[:, H.upper]
    weight = H.coefficient[H.upper] * (1 - (alpha == beta) / 2)
    return accumulate(blocks, (q * count + alpha) * count + beta, nonlocal_, alpha, slot, beta, other, weight)


@offloaded()
def apply(H: Hessian, vectors: Array, sign: int) -> Array:
    """(P + sign·Q) @ vectors, negative energies included."""
    if sign == 0:
        return (apply(H, vectors, sign=1) + apply(H, vectors, sign=-1)) / 2
    which, (kappas, slots, splines, states), count = int(sign < 0), H.vertex.shape, len(H.row)
    weights, rotations = vectors[: len(H.ci)], vectors[len(H.ci) :]
    w = transpose(scatter(H.variables, which, rotations, (count, states)))  # [α, vector, p]

    def each_kappa(functions: Array, matrices: Array) -> Array:
        parts = (functions[H.row == i] for i in range(kappas))
        return xp.concatenate([xp.tensordot(part, m, 1) for part, m in zip(parts, matrices, strict=True)])

    out = xp.tensordot(H.rho, each_kappa(w, H.h), 1) - xp.tensordot(H.epsilon, w, 1)
    on_grid = each_kappa(w, H.spinors).transpose(3, 0, 1, 2)  # [r, β, vector, (P, Q)]
    acted: Array = sum(
        potential @ (on_grid @ matrix.T).reshape(len(on_grid), count, -1)
        for potential, matrix in zip(H.potential.transpose(2, 3, 0, 1), DIRAC, strict=False)
    )
    out += each_kappa(flat(acted.reshape(on_grid.shape).transpose(1, 2, 3, 0)), transpose(flat(H.spinors)))
    (q, alpha, slot, beta, other), vertex = H.terms, H.vertex.reshape(kappas, -1, states)
    legs = each_kappa(w, transpose(vertex)).reshape(count, -1, slots, splines).swapaxes(1, 2)
    legs = legs.reshape(count * slots, -1, splines)
    fields = sparse_dot(alpha * slots + slot, beta * slots + other, H.coefficient * sign**q, legs, len(legs))
    fields = flat(fields.reshape(count, slots, -1, splines).swapaxes(1, 2))
    out += each_kappa(fields, vertex)
    coupling = H.ci_coupling[which]
    orbitals = gather(H.variables, which, transpose(out)) + coupling @ weights
    return xp.concatenate([H.ci @ weights + coupling.T @ rotations, orbitals])
