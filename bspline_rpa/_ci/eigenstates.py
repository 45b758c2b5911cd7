"""The CI eigenproblem Hc = Ec (Huang and Johnson 1982, Eq. (2.26)): dense if small, else by Davidson's method."""

import functools

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._numerics.arrays import Array, each, on_device
from .._numerics.davidson import davidson
from .._numerics.kernels import kernel
from .entries import Entries
from .products import BlockOperator, Products, operator, product, products_of
from .states import configurations

_SMALL = 40, 20  # products that an iteration takes: to start, and for each level
_SPARE = 12


def is_small(states: int, count: int) -> bool:
    """Whether the dense matrix takes no more products than an iteration for this many levels would."""
    return states <= _SMALL[0] + _SMALL[1] * count


@kernel()
def _columns(P: Products, V: BlockOperator, vectors: Float[Array, "vector state"]) -> Float[Array, "vector state"]:
    return each(functools.partial(product, P, V), vectors) if V.matrix is None else vectors @ V.matrix.T


class Hamiltonian:
    """H among the states of one symmetry, from its coefficients."""

    def __init__(self, entries: Entries, symmetry: Symmetry, coefficients: Float[Array, " entry"]) -> None:
        self.entries, self.symmetry, self.coefficients = entries, symmetry, coefficients
        self.products = products_of(entries, symmetry, symmetry)
        self.operator, self.size = operator(self.products, coefficients), self.products.bra.states

    def __matmul__(self, vectors: Float[Array, "state vector"]) -> Float[Array, "state vector"]:
        """One vector a call, so that a device compiles one shape."""
        if on_device(vectors, self.coefficients):  # JAX is tracing
            return _columns(self.products, self.operator, vectors.T).T
        images = [product(self.products, self.operator, x) if x.any() else x for x in vectors.T]
        return np.transpose(images).reshape(vectors.shape)

    def matrix(self) -> Float[Array, "state state"]:
        return _columns(self.products, self.operator, np.eye(self.size))

    def configurations(self) -> tuple[Array, Array]:
        return configurations(self.entries.space, self.symmetry)

    @functools.cached_property
    def diagonal(self) -> Float[Array, " state"]:
        """The configuration-average energy of each state, which stands in for the diagonal as a preconditioner."""
        (q, configuration), space = self.configurations(), self.entries.space
        (one, two), value, first = self.entries.diagonal(), self.coefficients, len(space.core)
        repulsion, pairs = np.zeros((2, len(space.active), len(space.active)))
        np.add.at(repulsion, (two.a - first, two.c - first), np.sqrt(2 * two.J1 + 1) * value[two.i])
        np.add.at(pairs, (two.a - first, two.c - first), 2 * two.J1 + 1)
        mean = repulsion / np.maximum(pairs, 1)
        between = ((q @ mean) * q).sum(1) - (q * (q + 1) / 2) @ np.diag(mean)
        return (value[0] + q @ (value[one.i] / np.sqrt(2 * space.j[one.a] + 1)) + between)[configuration]

    def lowest(self, count: int, tolerance: float, guess: Array | None = None) -> tuple[Array, Array]:
        """Energies, and vectors as [state, level]. `tolerance` bounds what is left of their error."""
        if is_small(self.size, count):
            energies, vectors = np.linalg.eigh(self.matrix())
            return energies[:count], vectors[:, :count]
        guess = start_vectors(self.diagonal, self.spacing, count) if guess is None else guess
        origin = self.diagonal.min()
        found = davidson(
            lambda vectors: self @ vectors - origin * vectors,
            lambda residuals, E: residuals / np.maximum(abs(self.diagonal[:, None] - origin - E), self.spacing),
            guess,
            count,
            max(tolerance, np.finfo(float).eps * abs(origin) / self.spacing),  # the round-off of a heavy core's energy
            f"CI vectors of {self.size:,} states",
            "try another active space",
        )
        return origin + found.energies, found.vectors

    @functools.cached_property
    def spacing(self) -> float:
        """The typical term splitting within a configuration: a tenth of the least repulsion of a pair."""
        two = self.entries.diagonal()[1]
        return 0.1 * float(abs(self.coefficients[two.i] / np.sqrt(2 * two.J1 + 1)).min()) if len(two) else 1e-3


def start_vectors(diagonal: Float[Array, " state"], spacing: float, count: int) -> Float[Array, "state seed"]:
    """The states of lowest diagonal, each with a little of all others, so that no symmetry hides a level."""
    noise = np.random.default_rng(0).standard_normal((len(diagonal), 2 * count + _SPARE)) / np.sqrt(len(diagonal))
    guess = 0.1 * noise / (1 + (diagonal[:, None] - diagonal.min()) / spacing)
    guess[np.argsort(diagonal, kind="stable")[: guess.shape[1]], np.arange(guess.shape[1])] = 1.0
    return guess
