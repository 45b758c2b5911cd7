"""P ± Q (Huang and Johnson 1982, Eqs. (4.20) and (4.21)): assembled as dense matrices, or applied matrix-free."""

import jax
import numpy as np

from .._basis.operators import DIRAC, SLOPE, acted
from .._basis.spinors import flat
from .._numerics.arrays import Array, accumulate, each_kappa, like, sparse_dot, transpose, xp
from .._numerics.devices import host_only, resident, using
from .._numerics.kernels import kernel, offloaded
from .hessian import Hessian
from .variables import gather, scatter


@kernel("signs", "negative", fetch=False)
def assemble(H: Hessian, signs: tuple[int, ...] = (1, -1), negative: bool = False) -> tuple[Array, ...]:
    """P + sign·Q for each sign, among positive energies unless `negative`. A sign of 0 gives P."""
    count, n = len(H.rows), H.padded * (1 + negative)
    v = H.variables if negative else H.variables.first(H.positive)
    blocks = _upper_blocks(H, n, real_only := signs == (1,))[:, :count, :count]

    def matrix(sign: int) -> Array:
        if sign == 0:
            return (matrix(1) + matrix(-1)) / 2
        which = int(sign < 0)
        upper = (blocks[0] if real_only else blocks[0] + sign * blocks[1]).transpose(0, 2, 1, 3)
        half = gather(v, which, gather(v, which, upper).transpose(1, 2, 0))
        coupling = H.ci_coupling[which, : len(half)]
        return xp.block([[H.ci, coupling.T], [coupling, half + half.T]]) if len(H.ci) else half + half.T

    return tuple(map(matrix, signs))


def dense(H: Hessian, signs: tuple[int, ...]) -> tuple[Array, ...]:
    """The matrices on the devices in use. JAX assembles them for the host too, except under `on_host`."""
    if resident() or host_only():
        return assemble(H, signs=signs)
    with using("cpu"):
        return jax.device_get(assemble(H, signs=signs))


def _upper_blocks(H: Hessian, n: int, summed: bool) -> Array:
    """Blocks [q, α, β] that give P and Q, or P + Q if `summed`, once their transposes are added.

    One spare channel takes what the padding of the tables yields.
    """
    count, spinors, vertex, h = len(H.rows), H.spinors[:, :n], H.vertex[..., :n], H.h[:, :n, :n]
    kinds, row = range(1, H.potential.shape[2]), like(H.row, H.h)

    def local(alpha: Array, beta: Array) -> tuple[Array, Array]:
        potential, ket = H.potential[alpha, beta], spinors[row[beta]]
        image = sum((potential[i] * acted(i, ket, H.slope) for i in kinds), potential[0] * ket)
        one_body = H.rho[alpha, beta] * h[row[alpha]] - H.epsilon[alpha, beta] * np.eye(n)
        return (0, alpha, beta), (flat(spinors[row[alpha]]) @ flat(image).T + one_body) / (1 + (alpha == beta))

    def listed(q: Array, alpha: Array, slot: Array, beta: Array, other: Array, weight: Array) -> tuple[Array, Array]:
        block = vertex[row[alpha], slot].T @ vertex[row[beta], other]
        return (0 if summed else q, alpha, beta), weight / (1 + (alpha == beta)) * block

    blocks = xp.zeros_like(H.rho, shape=(2 - summed, count + 1, count + 1, n, n))
    blocks = accumulate(blocks, local, *np.triu_indices(count))
    blocks = accumulate(blocks, listed, *H.terms[:, H.upper], H.coefficient[H.upper])
    if H.legs is None or H.among_legs is None:
        return blocks
    legs, (plus, minus) = H.legs, H.among_legs
    among = plus[None] if summed else xp.stack([plus + minus, plus - minus]) / 2

    def active(batch: Array) -> tuple[Array, Array]:
        """All holes of two κ share the products of their vertices."""
        (i, j), (slots, others) = batch[:, 0], batch[:, 1:]
        products = (transpose(vertex[i, slots]) @ vertex[j, others]).reshape(len(slots), -1)
        alpha, beta = legs.holes[i][:, None], legs.holes[j][None]
        first, second = legs.number[alpha[..., None], slots], legs.number[beta[..., None], others]
        weights = among[:, legs.mode[i, slots], first, second]
        block = (weights * (slots >= 0) / (1 + (i == j))).reshape(-1, len(slots)) @ products
        return (slice(None), alpha, beta), block.reshape(*weights.shape[:3], n, n)

    return accumulate(blocks, active, legs.batches)


@offloaded()
def apply(H: Hessian, vectors: Array, sign: int) -> Array:
    """(P + sign·Q) @ vectors, negative energies included."""
    if sign == 0:
        return (apply(H, vectors, sign=1) + apply(H, vectors, sign=-1)) / 2
    which, (kappas, slots, splines, states), count = int(sign < 0), H.vertex.shape, len(H.rows)
    weights, rotations = vectors[: len(H.ci)], vectors[len(H.ci) :]
    w = transpose(scatter(H.variables, which, rotations, (count, states)))  # [α, vector, p]
    out = xp.tensordot(H.rho, each_kappa(H.rows, w, H.h), 1) - xp.tensordot(H.epsilon, w, 1)
    on_grid = (values := each_kappa(H.rows, w, H.spinors)).transpose(3, 0, 1, 2)  # [r, β, vector, (P, Q)]
    kets = (
        acted(SLOPE, values, H.slope).transpose(3, 0, 1, 2) if kind == SLOPE else on_grid @ DIRAC[kind].T
        for kind in range(H.potential.shape[2])
    )
    image: Array = sum(
        potential @ ket.reshape(len(on_grid), count, -1)
        for potential, ket in zip(H.potential.transpose(2, 3, 0, 1), kets, strict=True)
    )
    out += each_kappa(H.rows, flat(image.reshape(on_grid.shape).transpose(1, 2, 3, 0)), transpose(flat(H.spinors)))
    vertex = H.vertex.reshape(kappas, -1, states)
    legs = each_kappa(H.rows, w, transpose(vertex)).reshape(count, -1, slots, splines).swapaxes(1, 2)
    fields = nonlocal_fields(H, legs.reshape(count * slots, -1), sign).reshape(legs.shape)
    out += each_kappa(H.rows, flat(fields.swapaxes(1, 2)), vertex)
    coupling = H.ci_coupling[which]
    orbitals = gather(H.variables, which, transpose(out)) + coupling @ weights
    return xp.concatenate([H.ci @ weights + coupling.T @ rotations, orbitals])


def nonlocal_fields(H: Hessian, legs: Array, sign: int) -> Array:
    """The field that acts on each leg [α, slot], from the values of all."""
    (q, alpha, slot, beta, other), slots = H.terms, H.vertex.shape[1]
    fields = sparse_dot(alpha * slots + slot, beta * slots + other, H.coefficient * sign**q, legs, len(legs))
    if H.legs is None or H.among_legs is None:
        return fields
    by_mode = H.among_legs[int(sign < 0)] @ legs[H.legs.place]
    return fields + by_mode[H.legs.mode[H.row].ravel(), H.legs.number.ravel()]
