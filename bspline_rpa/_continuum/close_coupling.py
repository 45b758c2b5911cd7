"""The close-coupling expansion Ψ = Σ c[t, a] a†_a |t⟩ + Σ c[t, i] a†_i |t⟩ over the states t of the ion.

It is the multireference CI with one external electron. The terms with an internal orbital i give back what the
orthogonality of a takes from a channel. No other internal state is added, so the ion is as well correlated with the
electron as without it (Zatsarinny, Comput. Phys. Commun. 174, 273 (2006); recalled).
"""

import functools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._ci.contracted import States
from .._ci.coupling import Product
from .._ci.multireference import MultireferenceHamiltonian, Reference, SymmetryBlock
from .._ci.parentage import Sector
from .._mbpt.box_hamiltonian import BoxHamiltonian
from .._numerics.arrays import Array, linalg
from .._numerics.blocks import Chain, chain
from .._numerics.davidson import block_preconditioner, davidson, orthonormal_outside
from .._numerics.kernels import kernel
from .._numerics.memory import require
from .._numerics.progress import report
from .box import LinearBox
from .channels import Channels, IonLevel

_INDEPENDENT = 1e-7  # a larger one would cut the ion's correlation out of some a†_i |t⟩, and so repel the electron
_TOLERANCE = 1e-5


@kernel()
def _eigh(H: Array) -> tuple[Array, Array]:
    return tuple(linalg.eigh(H))


class Expansion:
    """`sector` holds every a†_i |t⟩. Combinations of those whose norm is below `least` are dropped."""

    def __init__(self, H: BoxHamiltonian, sector: Sector, states: States, least: float = _INDEPENDENT) -> None:
        self.H, self.sector, self.states, self.least = H, sector, states, least
        none = States(Sector(states.sector.configurations[:0]), {})
        self.whole = MultireferenceHamiltonian(H, sector, states, none, _TOLERANCE)
        self.block = functools.cache(functools.partial(SymmetryBlock, self.whole))

    def removal(self, total: Symmetry) -> Chain:
        """From the CSFs to ⟨t|a_i|Ψ⟩."""
        ion = self.states.sector
        return chain(self.states.projected(Product(ion, self.H.inner, total)), self.sector.parentage(ion, total))

    def bound(self, total: Symmetry) -> tuple[Float[Array, "CSF bound"], Float[Array, "ti bound"]]:
        """An orthonormal basis of the states a†_i |t⟩, and how it mixes them."""
        functions = self.removal(total).T @ np.eye(Product(self.states, self.H.inner, total).size)
        norms, mixing = np.linalg.eigh(functions.T @ functions)
        mixing = mixing[:, norms > self.least]
        return functions @ mixing / np.sqrt(norms[norms > self.least]), mixing

    def source(self, total: Symmetry, vectors: Float[Array, "CSF state"]) -> Float[Array, "channel state"]:
        """H from internal states to the amplitudes [t, a]."""
        H, states, removed = self.H, self.states, self.removal(total) @ vectors
        return H.one_body(H.outer, states, total) @ removed + H.scattered(self.sector, states, total, vectors)

    def matrix(self, total: Symmetry, bound: Float[Array, "CSF bound"]) -> Float[Array, "state state"]:
        """H among these internal states and the amplitudes [t, a], counted from the lowest t."""
        H, energies, layout = self.H, self.states.energies, Product(self.states, self.H.outer, total)
        require(40.0 * layout.size**2, f"Close coupling of order {layout.size:,}", "lower the highest energy")
        report(f"close coupling of J = {total.J:g}: order {layout.size + bound.shape[1]:,}")
        among = H.among(self.sector, total, bound) - energies.min() * np.eye(bound.shape[1])
        channels, source = H.external_matrix(self.states, total), self.source(total, bound)
        channels[np.diag_indices(layout.size)] += energies[layout.indices[0]] - energies.min()
        return np.block([[among, source.T], [source, channels]])

    def relaxed(self, level: Reference) -> tuple[float, Float[Array, "amplitude 1"]]:
        """A bound level whose electrons may enter the channels, with its energy above the lowest t."""
        own = level.vector[:, None]
        bound = np.hstack([own, orthonormal_outside(own, self.bound(level.symmetry)[0])])
        H, count = self.matrix(level.symmetry, bound), bound.shape[1]
        precondition, _ = block_preconditioner(np.diag(H), np.arange(count), H[:count, :count], lambda _: 0.05)
        what, cure = "level in close coupling", "choose another level"
        (energy,), c, *_ = davidson(H.dot, precondition, np.eye(len(H), 1), 1, _TOLERANCE, what, cure, follow=0)
        return energy, np.vstack([bound @ c[:count], c[count:]])


class Modes:
    """The eigenstates of one symmetry in the box, on the scale of the `thresholds`, which replace the energies of t."""

    def __init__(self, expansion: Expansion, total: Symmetry, thresholds: Float[Array, " t"]) -> None:
        self.expansion, self.total, self.thresholds = expansion, total, thresholds
        H, states = expansion.H, expansion.states
        inner, outer = (Product(states, one, total) for one in (H.inner, H.outer))
        (self.target, a), (t, i) = outer.indices, inner.indices
        self.kappa, self._of_bound = H.kappa[H.outer.numbers[a]], (t, H.kappa[H.inner.numbers[i]])
        self.bound, self._mixing = expansion.bound(total)
        matrix, shifts = expansion.matrix(total, self.bound), thresholds - (states.energies - states.energies.min())
        count = self.bound.shape[1]
        matrix[:count, :count] += self._mixing.T * shifts[t] @ self._mixing
        matrix[np.diag_indices(len(matrix))] += np.r_[np.zeros(count), shifts[self.target]]
        self.energies, self.vectors = _eigh(matrix)

    def projected(self, c: Float[Array, "amplitude column"]) -> Float[Array, "column mode"]:
        """From vectors of the CI."""
        internal, singles = np.split(c, [len(self.bound)])
        return np.vstack([self.bound.T @ internal, singles]).T @ self.vectors

    def weights(self, modal: Array) -> dict[tuple[int, int], float]:
        """Those of each t and κ, summed over some solutions [mode, solution]."""
        bound, singles = np.split(self.vectors @ modal.real + 1j * (self.vectors @ modal.imag), [self.bound.shape[1]])
        owners = zip(*np.c_[self._of_bound, (self.target, self.kappa)].tolist(), strict=True)
        found = defaultdict[tuple[int, int], float](float)
        for owner, weight in zip(owners, (abs(np.vstack([self._mixing @ bound, singles])) ** 2).sum(1), strict=True):
            found[owner] += weight
        return found

    @functools.cached_property
    def waves(self) -> list[tuple[int, int]]:
        """The t and κ of each channel, by rising threshold."""
        waves = set(zip(self.target.tolist(), self.kappa.tolist(), strict=True))
        return sorted(waves, key=lambda x: (self.thresholds[x[0]], x[0], abs(x[1]), -x[1]))

    @functools.cached_property
    def rows(self) -> list[Array]:
        """Those of each channel among the amplitudes [t, a]."""
        return [np.flatnonzero((self.target == t) & (self.kappa == kappa)) for t, kappa in self.waves]

    def box(self, levels: Sequence[IonLevel], z: float, highest: float) -> LinearBox:
        H, (t, kappa) = self.expansion.H, np.transpose(self.waves)

        def functions(n: int) -> Float[Array, "mode primitive"]:
            rows, span = self.bound.shape[1] + self.rows[n], H.external[kappa[n]]
            return self.vectors[rows].T @ (span @ H.held.core.spectrum(kappa[n]).coefficients[: span.shape[1]])

        channels = Channels(tuple(levels[n] for n in t), kappa, self.thresholds[t])
        return LinearBox(H.held.core.model, z, channels, highest, self.energies, functions)
