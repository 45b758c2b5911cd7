"""The internal configurations: the references with their singles and doubles, or as many of those as can be afforded.

Where the sectors would grow too large, as they do with holes in a d or f shell, those of the largest first-order weight
for their size are kept. The rest enter in second order, as a shift of each configuration that they would mix with:

    δE = − Σ ⟨|⟨ab|V|ij⟩|²⟩ / (E_av(ij → ab) − E_av),

averaged over its determinants (Huron, Malrieu and Rancurel, J. Chem. Phys. 58, 5745 (1973); recalled).
"""

import bisect

import numpy as np
from jaxtyping import Float, Int

from .._numerics.arrays import Array
from .configurations import Configurations
from .internal import InternalHamiltonian

_MOST_DETERMINANTS = 3e5  # of the sector with two electrons less, which sets the cost
_SMALLEST_GAP = 0.1


def cost_of(configurations: Configurations) -> float:
    return configurations.below.below.determinants.sum()


class Averages:
    """The interaction, summed over the pairs of electrons in each two shells."""

    def __init__(self, H: InternalHamiltonian, configurations: Configurations) -> None:
        self.configurations, shell, g = configurations, configurations.shell_of, configurations.capacities
        pairs, (self.i, self.j) = H.inner_pairs, np.tril_indices(len(g))
        high, low = np.maximum(shell[pairs.p], shell[pairs.q]), np.minimum(shell[pairs.p], shell[pairs.q])
        member = (high[:, None] == self.i) & (low[:, None] == self.j)
        self.squares, self.U = np.zeros((len(self.i),) * 2), np.zeros(len(self.i))
        for symmetry, own in pairs.by_symmetry.items():
            V = H.between(pairs, pairs, symmetry)
            self.squares += (2 * symmetry.J + 1) * member[own].T @ V**2 @ member[own]
            self.U += (2 * symmetry.J + 1) * np.diag(V) @ member[own]
        self.h = np.bincount(shell, np.diag(H.h)[H.inner.numbers] * (2 * H.inner.J + 1)) / g
        self.removed = np.eye(len(g), dtype=int)[self.i] + np.eye(len(g), dtype=int)[self.j]

    def filled(self, q: Int[Array, "... shell"]) -> Float[Array, "... pair"]:
        """The chance that a pair of spin orbitals of each two shells is filled."""
        g, same = self.configurations.capacities, self.i == self.j
        return q[..., self.i] * (q[..., self.j] - same) / (g[self.i] * (g[self.j] - same))

    def energy(self, q: Int[Array, "... shell"]) -> Array:
        return q @ self.h + self.filled(q) @ self.U

    def excitations(self, q: Int[Array, " shell"]) -> tuple[Int[Array, "excitation shell"], Array, Array]:
        """The configurations that the interaction reaches, ⟨|V|²⟩ and the gap.

        An electron that only changes n is left out, as the mean field cancels most of that.
        """
        rests = q - self.removed
        strengths = self.filled(q)[:, None] * self.squares * self.filled(self.configurations.capacities - rests)
        old, new = np.nonzero(strengths > 0)
        changes = self.removed[new] - self.removed[old]
        kept = (abs(changes).sum(1) > 2) | (changes @ self.configurations.l != 0)
        reached = q + changes[kept]
        return reached, strengths[old, new][kept], np.maximum(self.energy(reached) - self.energy(q), _SMALLEST_GAP)


def selected(H: InternalHamiltonian, references: Configurations, most: float | None = None) -> Configurations:
    most = _MOST_DETERMINANTS if most is None else most
    if cost_of(every := references.excited(2)) <= most:
        return every
    averages, weights = Averages(H, references), dict[tuple[int, ...], float]()
    for row in references.occupations:
        reached, strengths, gaps = averages.excitations(row)
        for one, weight in zip(map(tuple, reached.tolist()), strengths / gaps**2, strict=True):
            weights[one] = weights.get(one, 0.0) + weight
    singles = every.within(references.excited(1))
    gains = np.array(
        [
            weights.get(tuple(row), 0.01 * is_single)
            for row, is_single in zip(every.occupations.tolist(), singles, strict=True)
        ]
    )
    order = np.argsort(-gains / [cost_of(every[n]) for n in range(len(every))], kind="stable")[: (gains > 0).sum()]
    count = bisect.bisect(range(1, len(order) + 1), most, key=lambda n: cost_of(references | every[order[:n]]))
    return references | every[order[:count]]


def shifts(H: InternalHamiltonian, references: Configurations, kept: Configurations) -> Float[Array, " configuration"]:
    """Of those that are kept. They vanish if nothing was dropped."""
    found = np.zeros(len(kept))
    if len(kept) < len(references.excited(2)):
        averages = Averages(H, references)
        for n, row in enumerate(kept.occupations):
            reached, strengths, gaps = averages.excitations(row)
            found[n] = -(strengths / gaps) @ ~Configurations(kept.subshells, reached).within(kept)
    return found
