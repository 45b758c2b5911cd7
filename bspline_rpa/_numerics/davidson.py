"""A few eigenvectors of a symmetric matrix that is known by its products (Davidson, J. Comput. Phys. 17, 87; recalled).

Each step diagonalizes H among the trial vectors, and adds the preconditioned residuals (H − E) c to them.
The trial vectors lie where H does: on the host, or sharded over devices.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.linalg
from jax.sharding import Mesh
from jaxtyping import Float, Int

from .._errors import ConvergenceError
from .arrays import Array, added, xp
from .kernels import Tables, put, pytree
from .progress import report
from .sharded import Sharded, beside, by_rows, fetched

_MOST_STEPS = 600
_FOLLOWED = 0.3  # the least share of the vectors that are followed
Vectors = Float[Array, "state vector"]


class RitzPairs(NamedTuple):
    energies: Float[Array, " vector"]
    vectors: Vectors
    residuals: Vectors  # these and the next stay where H is
    corrections: Vectors  # the preconditioned residuals, whose norms estimate the errors of the vectors


def orthonormal_outside(basis: Vectors, candidates: Vectors) -> Vectors:
    """Orthonormal vectors that span what the candidates add to an orthonormal basis."""
    new = candidates / np.maximum(np.linalg.norm(candidates, axis=0), 1e-300)
    for _ in range(2):  # the second pass restores what cancellation lost in the first
        new = new - basis @ (basis.T @ new)
        sizes, mixing = np.linalg.eigh(new.T @ new)
        new = new @ (mixing[:, sizes > 1e-12] / np.sqrt(sizes[sizes > 1e-12]))
    return new


def leading_shapes(columns: Vectors, least: float) -> Vectors:
    """The few orthonormal vectors that span some similar columns, up to this share of each."""
    sizes = np.linalg.norm(columns, axis=0)
    shapes, weights, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return shapes[:, weights > least * weights.max(initial=0)]


def _is_state(follow: int | Vectors | None) -> bool:
    return isinstance(follow, int | np.integer)


def _ranking(basis: Vectors, mixing: Array, follow: Any) -> Array:
    """Of Ritz vectors that come in rising order. Vectors to follow may hold only the first entries."""
    if follow is None:
        return np.arange(len(mixing))
    if _is_state(follow):
        return np.argsort(-abs(basis[follow] @ mixing))
    shares = ((follow.T @ (basis[: len(follow)] if len(follow) < len(basis) else basis) @ mixing) ** 2).sum(0)
    return np.argsort(-np.minimum(shares, _FOLLOWED), kind="stable")


def davidson(
    multiply: Callable[[Vectors], Vectors],
    precondition: Callable[[Vectors, Array], Vectors],
    guess: Vectors,
    count: int,
    tolerance: float,
    what: str,
    cure: str,
    *,
    follow: int | Vectors | None = None,
    known: tuple[Vectors, Vectors] | None = None,
    watch: Callable[[Vectors], None] | None = None,
) -> RitzPairs:
    """The lowest `count` eigenpairs, or with root following the one that overlaps most with the basis state `follow`.

    If `follow` are orthonormal vectors, the eigenvectors that have little of them are passed over.
    `precondition` takes the residuals and their energies. `known` are orthonormal vectors and their products.
    `watch` is shown the vectors of each step.
    """
    basis, images, new = (beside(multiply, x) for x in (*(known or (guess[:, :0], guess[:, :0])), guess))
    follow = follow if follow is None or _is_state(follow) else beside(multiply, follow)
    projected = basis.T @ images
    for _ in range(_MOST_STEPS):
        new = orthonormal_outside(basis, new)
        basis, images = np.hstack([basis, new]), np.hstack([images, image := multiply(new)])
        column = basis.T @ image
        projected = np.block([[projected, column[: len(projected)]], [column.T]])
        energies, mixing = scipy.linalg.eigh(projected, check_finite=False)
        order = _ranking(basis, mixing, follow)
        vectors, roots = basis @ mixing[:, order[:count]], energies[order[:count]]
        residuals = images @ mixing[:, order[:count]] - vectors * roots
        errors = np.linalg.norm(corrections := precondition(residuals, roots), axis=0)
        if errors.max() < tolerance or not new.size:
            return RitzPairs(roots, fetched(vectors), residuals, corrections)
        if watch:
            watch(fetched(vectors))
        report(f"{what}: residual {errors.max():.1e}", detail=True)
        new = corrections[:, errors >= tolerance]
        if len(energies) > 8 * count + 40:
            kept = order[: 3 * count + 8]
            basis, images, projected = basis @ mixing[:, kept], images @ mixing[:, kept], np.diag(energies[kept])
    raise ConvergenceError(f"The {what} did not converge (residual {errors.max():.1e}): {cure}.")


def responses(
    multiply: Callable[[Vectors], Vectors],
    precondition: Callable[[Vectors, Array], Vectors],
    known: Vectors,
    sources: Vectors,
    energies: Float[Array, " vector"],
    tolerance: float,
) -> tuple[Array, Vectors, Vectors]:
    """The Ritz pairs outside some `known` eigenvectors, and the solutions of (H − E) x = source among them.

    Each source has its own energy. As pseudostates the pairs give the response at the energies in between too.
    """
    known, sources = beside(multiply, known), beside(multiply, sources)
    basis, images, new = known[:, :0], known[:, :0], np.hstack([known, precondition(sources, energies)])
    for _ in range(_MOST_STEPS):
        new = orthonormal_outside(basis, new)
        basis, images = np.hstack([basis, new]), np.hstack([images, multiply(new)])
        poles, mixing = np.linalg.eigh(basis.T @ images)
        is_known, overlaps = ((known.T @ basis @ mixing) ** 2).sum(0) > 0.5, basis.T @ sources
        inside, poles, mixing = mixing[:, is_known], poles[~is_known], mixing[:, ~is_known]
        solutions = basis @ (weights := mixing @ (mixing.T @ overlaps / (poles[:, None] - energies)))
        outside = sources - basis @ (inside @ (inside.T @ overlaps))
        new = precondition(images @ weights - solutions * energies - outside, energies)
        errors = np.linalg.norm(new, axis=0) / np.maximum(np.linalg.norm(solutions, axis=0), 1e-300)
        if errors.max() < tolerance or basis.shape[1] == len(basis):
            return poles, fetched(basis @ mixing), fetched(solutions)
        report(f"response: residual {errors.max():.1e}", detail=True)
        new = new[:, errors >= tolerance]
    raise ConvergenceError(
        f"The response of the CI did not converge (residual {errors.max():.1e}): use another method."
    )


@pytree
class _Diagonalized(Tables):
    diagonal: Float[Array, " state"]  # infinite for the leading states
    leading: Int[Array, " leading"]
    energies: Float[Array, " leading"]
    turn: Float[Array, "leading leading"]

    def on(self, mesh: Mesh) -> "_Diagonalized":
        return _Diagonalized(by_rows(self.diagonal, mesh, np.inf), *put((self.leading, self.energies, self.turn)))


def _corrections(approximation: tuple[_Diagonalized, float], residuals: Vectors, energies: Array) -> Vectors:
    H, floor = approximation

    def divided(x: Vectors, diagonal: Array) -> Vectors:
        return x / xp.maximum(abs(diagonal[:, None] - energies), floor)

    leading = H.turn @ divided(H.turn.T @ residuals[H.leading], H.energies)
    return added(divided(residuals, H.diagonal), H.leading, leading)


_compiled_corrections = jax.jit(_corrections)


def block_preconditioner(
    diagonal: Float[Array, " state"], leading: Array, block: Array, floor: Callable[[Array], float]
) -> tuple[Callable[[Vectors, Array], Vectors], Array]:
    """The diagonal of H, with its `block` among the `leading` states diagonalized; and the vectors of that block.

    `floor` gives the least denominator for the energies that are sought.
    """
    H = _Diagonalized(diagonal.copy(), leading, *scipy.linalg.eigh(block))
    H.diagonal[leading] = np.inf

    def precondition(residuals: Vectors, energies: Array) -> Vectors:
        if isinstance(residuals, Sharded):
            return residuals.mapped(_compiled_corrections, (H, floor(energies)), energies)
        return _corrections((H, floor(energies)), residuals, energies)

    return precondition, H.turn
