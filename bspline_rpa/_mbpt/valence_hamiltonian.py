"""The Hamiltonian of a multireference CI, H = Σ (F + Σ₁) + V + Σ₂, among its internal and external orbitals.

F is the Fock operator of the core as it is in the atom, so that three-body terms stay small. `ensemble` has Σ in second
order, and the pairs beyond the external orbitals. The Σ of all orders is that of the closed ion, whose core it keeps.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from .._atom.shells import Shell
from .._basis.symmetry import Symmetry
from .._ci.internal import Interaction, InternalHamiltonian
from .._numerics.arrays import Array
from .._numerics.progress import report
from .core import Core, lowest_outside
from .effective_hamiltonian import EffectiveHamiltonian
from .ensemble import SecondOrder
from .external_orbitals import Polarized, empty_orbitals
from .orbital_basis import OrbitalBasis, Span, between_spans, positive
from .pair_states import PairStates, Product, breit_terms
from .reference_orbitals import ReferenceOrbitals
from .tensors import Leg, Tensor, coupled

_DEPTH = 15.0  # the largest binding energy of a correlated shell of the core, in units of the outermost one's
BREIT_RANK = 4


class Options(NamedTuple):
    external: int
    l_max: int
    extrapolate: bool
    breit: bool
    holes: tuple[Shell, ...] | None  # the shells of the core for second order; None for the outer ones
    all_orders: EffectiveHamiltonian | None
    tolerance: float  # of the orbitals


def interaction_of(g: Tensor) -> Interaction:
    listed = coupled(*g.legs[:2])
    return lambda one, *ends: g.blocks[one][np.ix_(*(listed[one].searchsorted(end) for end in ends))]


def tensor_of(leg: Leg, products: Sequence[Product]) -> Tensor:
    def block(symmetry: Symmetry, *_: Array) -> Array:
        states = PairStates(leg, symmetry)
        return 2 * states.in_rows @ (states.in_rows @ states.matrix(products)).T

    return Tensor.of((leg, leg, leg, leg), block)


def breit_among(orbitals: OrbitalBasis) -> Tensor:
    return tensor_of(orbitals.leg, breit_terms(orbitals, BREIT_RANK))


def numbers_of(core: Core, leg: Leg, shells: Sequence[Shell]) -> Int[Array, " shell"]:
    """Where each κ begins with its lowest shell outside the core."""
    return np.array([leg.index(s.kappa) + s.n - lowest_outside(core.shells, s.kappa).n for s in shells])


class ValenceHamiltonian:
    """`occupations` has a row for each reference, with the electrons of the whole shell nl for each of the `shells`."""

    def __init__(
        self,
        core: Core,
        shells: Sequence[Shell],
        occupations: Int[Array, "reference shell"],
        options: Options,
        polarized: Polarized,
        potentials: Float[Array, "r change"] | None = None,
    ) -> None:
        self.core, self.shells = core, shells
        sigma = options.all_orders.orders[0] if options.all_orders else None
        held = [shell for shell, own in zip(shells, occupations.T, strict=True) if own.any()]
        report("orbitals of the references")
        self.orbitals = ReferenceOrbitals(
            core, held, occupations[:, occupations.any(0)], sigma.one if sigma else None, options.tolerance
        )
        report("natural orbitals")
        empty = [shell for shell in shells if shell not in held]
        holes = self._outer if options.holes is None else options.holes
        self.span, ensemble = empty_orbitals(
            self.orbitals, empty, polarized, holes, options.l_max, options.external > 0, potentials
        )
        self.orbital_basis = OrbitalBasis(core, (self.span,))
        self.energies: Float[Array, " orbital"] = np.concatenate([one.energies for one in ensemble.valence])
        leg, second = self.orbital_basis.leg, SecondOrder(core, ensemble, options.external > 1, options.extrapolate)
        self.internal = numbers_of(core, leg, shells)
        remainder, (sigma1, sigma2) = second.remainder(), second.sigma()
        step = sigma1, sigma2
        if options.all_orders:
            (sigma1, sigma2), before = self._orders(options.all_orders)
            step = sigma1 - before[0], sigma2 - before[1]
        fields, self.relaxation = self.orbitals.relaxation(ensemble.valence)
        F = between_spans(
            self.span, self.span, {kappa: np.diag(positive(core, kappa).energies) for kappa in self.span}
        ).matrix
        F += scipy.linalg.block_diag(
            *(field + core.retardation(one) for field, one in zip(fields, ensemble.valence, strict=True))
        )
        g = second.g + self._breit(potentials is not None) if options.breit else second.g
        self.H = self.operator(F + sigma1, g + sigma2 + remainder)
        self.sigma = self.operator(*step)  # what its last order adds
        self.remainder = self.operator(0 * F, remainder)

    def _orders(self, effective: EffectiveHamiltonian) -> Iterator[tuple[Float[Array, "orbital orbital"], Tensor]]:
        """Σ₁ and Σ₂ among these orbitals: in all orders, and in the second."""
        fit = between_spans(self.span, effective.fits)
        for sigma in effective.orders:
            yield between_spans(self.span, self.span, sigma.one).matrix, sigma.two.on_bra(fit, fit).on_ket(fit, fit)

    def operator(self, h: Float[Array, "orbital orbital"], g: Tensor) -> InternalHamiltonian:
        return InternalHamiltonian(np.array(self.orbital_basis.leg), self.internal, h, interaction_of(g))

    @property
    def _outer(self) -> tuple[Shell, ...]:
        energies, shells = self.orbitals.energies, self.core.shells
        top = max((energies[shell] for shell in shells), default=0.0)
        return tuple(shell for shell in shells if energies[shell._replace(kappa=-shell.l - 1)] > _DEPTH * top)

    @property
    def internal_span(self) -> Span:
        count = {kappa: sum(shell.kappa == kappa for shell in self.shells) for kappa in self.span}
        return {kappa: rows[: count[kappa]] for kappa, rows in self.span.items() if count[kappa]}

    def _breit(self, everywhere: bool) -> Tensor:
        """Among the internal orbitals. Its share in their correlation is small beside that of the core's field.

        It is needed `everywhere` if the external orbitals are to carry a change of the internal ones.
        """
        if everywhere:
            return breit_among(self.orbital_basis)
        spread = between_spans(self.span, span := self.internal_span)
        return breit_among(OrbitalBasis(self.core, (span,))).on_bra(spread, spread).on_ket(spread, spread)
