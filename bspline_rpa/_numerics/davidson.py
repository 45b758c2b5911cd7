"""A few eigenvectors of a symmetric matrix that is known by its products (Davidson, J. Comput. Phys. 17, 87; recalled).

Each step diagonalizes H among the trial vectors, and adds the preconditioned residuals (H − E) c to them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from .._errors import ConvergenceError
from .arrays import Array
from .progress import report

_MOST_STEPS = 600
Vectors = Float[Array, "state vector"]


class RitzPairs(NamedTuple):
    energies: Float[Array, " vector"]
    vectors: Vectors
    residuals: Vectors
    corrections: Vectors  # the preconditioned residuals, whose norms estimate the errors of the vectors


def orthonormal_outside(basis: Vectors, candidates: Vectors) -> Vectors:
    """Orthonormal vectors that span what the candidates add to an orthonormal basis."""
    new = candidates / np.maximum(np.linalg.norm(candidates, axis=0), 1e-300)
    for _ in range(2):  # the second pass restores what cancellation lost in the first
        new = new - basis @ (basis.T @ new)
        sizes, mixing = np.linalg.eigh(new.T @ new)
        new = new @ (mixing[:, sizes > 1e-12] / np.sqrt(sizes[sizes > 1e-12]))
    return new


def davidson(
    multiply: Callable[[Vectors], Vectors],
    precondition: Callable[[Vectors, Array], Vectors],
    guess: Vectors,
    count: int,
    tolerance: float,
    what: str,
    cure: str,
    *,
    follow: int | None = None,
    known: tuple[Vectors, Vectors] | None = None,
) -> RitzPairs:
    """The lowest `count` eigenpairs, or with root following the one that overlaps most with the basis state `follow`.

    `precondition` takes the residuals and their energies. `known` are orthonormal vectors and their products.
    """
    (basis, images), new = known or (guess[:, :0], guess[:, :0]), guess
    projected = basis.T @ images
    for _ in range(_MOST_STEPS):
        new = orthonormal_outside(basis, new)
        basis, images = np.hstack([basis, new]), np.hstack([images, image := multiply(new)])
        column = basis.T @ image
        projected = np.block([[projected, column[: len(projected)]], [column.T]])
        energies, mixing = scipy.linalg.eigh(projected, check_finite=False)
        order = np.arange(len(energies)) if follow is None else np.argsort(-abs(basis[follow] @ mixing))
        vectors, roots = basis @ mixing[:, order[:count]], energies[order[:count]]
        residuals = images @ mixing[:, order[:count]] - vectors * roots
        errors = np.linalg.norm(corrections := precondition(residuals, roots), axis=0)
        if errors.max() < tolerance or not new.size:
            return RitzPairs(roots, vectors, residuals, corrections)
        report(f"{what}: residual {errors.max():.1e}", detail=True)
        new = corrections[:, errors >= tolerance]
        if len(energies) > 8 * count + 40:
            kept = order[: 3 * count + 8]
            basis, images, projected = basis @ mixing[:, kept], images @ mixing[:, kept], np.diag(energies[kept])
    raise ConvergenceError(f"The {what} did not converge (residual {errors.max():.1e}): {cure}.")


def block_preconditioner(
    diagonal: Float[Array, " state"], leading: Array, block: Array, floor: Callable[[Array], float]
) -> tuple[Callable[[Vectors, Array], Vectors], Array]:
    """The diagonal of H, with its `block` among the `leading` states diagonalized; and the vectors of that block.

    `floor` gives the least denominator for the energies that are sought.
    """
    diagonal = diagonal.copy()
    diagonal[leading], turn = scipy.linalg.eigh(block)

    def precondition(residuals: Vectors, energies: Array) -> Vectors:
        rotated = residuals.copy()
        rotated[leading] = turn.T @ residuals[leading]
        corrections = rotated / np.maximum(abs(diagonal[:, None] - energies), floor(energies))
        corrections[leading] = turn @ corrections[leading]
        return corrections

    return precondition, turn
