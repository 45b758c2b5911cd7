"""What the states n of negative energy add to an element between levels of the multireference CI:

    Σ_n ⟨f|V|n⟩⟨n|T|i⟩/(ε − ε_n) + ⟨f|T|n⟩⟨n|V|i⟩/(ε − ε_n),        ε − ε_n ≈ 2c².

V is the Coulomb and Breit interaction of the valence electrons, since the core's field joins no n to an orbital. These
are the two-electron terms of the M1 operator (Drake, Phys. Rev. A 3, 908 (1971); Derevianko, Savukov, Johnson and
Plante, Phys. Rev. A 58, 4453 (1998); both recalled). They decide a line that L + 2S hardly allows, as ⁴S–²D of p³.
The two interactions cancel between S levels, so neither is of use without the other.
"""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._basis.operators import Operator
from .._basis.symmetry import Symmetry, connects
from .._basis.wigner import sign
from .._ci.coupling import Product
from .._ci.internal import InternalHamiltonian
from .._ci.one_body import on_electron
from .._ci.parentage import Sector
from .._numerics.arrays import Array
from .fields import elements
from .orbital_basis import OrbitalBasis, Span, kappas_up_to
from .pair_states import instantaneous, interaction_among
from .valence_hamiltonian import BREIT_RANK, ValenceHamiltonian

InternalState = tuple[Symmetry, Float[Array, " CSF"]]


def _admixtures(valence: ValenceHamiltonian, T: Operator) -> tuple[Span, Float[Array, "admixture i"], Array]:
    """Σ_n |n⟩⟨n‖T‖i⟩/(ε_i − ε_n) for each κ and occupied orbital i, the i of each, and its size in each column of T.

    The columns differ by retardation alone, so they share one shape.
    """
    core, held, span, owners, columns = valence.core, valence.orbitals, Span(), list[int](), []
    every = [one[[n]] for one in valence.orbital_basis.sets for n in range(len(one))]
    kets = {shell: every[i] for shell, i in zip(valence.shells, valence.internal, strict=True)}
    for kappa in kappas_up_to(max(shell.l for shell in held.shells) + T.symmetry.J + 1):
        if own := [shell for shell in held.shells if connects(kappa, *T.symmetry, shell.kappa)]:
            sea = (spectrum := core.spectrum(kappa)).states[spectrum.positive :]
            gaps = np.subtract.outer([held.energies[shell] for shell in own], sea.energies)
            columns.append(np.array([elements(T, sea, kets[shell])[:, 0] for shell in own]) / gaps[..., None])
            span[kappa] = np.pad(columns[-1][..., 0], [(0, 0), (spectrum.positive, 0)])
            owners += map(valence.shells.index, own)
    overlaps = np.sum([np.tensordot(one[..., 0], one, 2) for one in columns], 0)
    return span, np.eye(len(valence.shells))[owners], overlaps / (overlaps[0] or 1.0)


def negative_energy_elements(
    valence: ValenceHamiltonian,
    sector: Sector,
    T: Operator,
    states: Sequence[InternalState],
    pairs: Sequence[tuple[int, int]],
) -> Float[Array, " pair"]:
    """Reduced, between the final and the initial state of each pair. The admixtures stand as external orbitals.

    All terms of T are Hermitian, or all are anti-Hermitian.
    """
    span, t, sizes = _admixtures(valence, T)
    orbitals = OrbitalBasis(valence.core, (valence.internal_span, span))
    V = instantaneous(orbitals, True) + instantaneous(orbitals, False, BREIT_RANK)
    internal = np.argsort(np.argsort(valence.internal))
    h, g = np.zeros((len(orbitals.leg),) * 2), interaction_among(orbitals.leg, V)
    H, ions = InternalHamiltonian(np.array(orbitals.leg), internal, h, g), sector.below

    @functools.cache
    def scattered(level: int) -> Array:
        symmetry, vector = states[level]
        return H.source(sector, ions, symmetry)[1] @ vector[:, None]

    def through_V(bra: int, ket: int) -> float:
        (final, _), (initial, vector) = states[bra], states[ket]
        new, old = Product(ions, H.outer, final), Product(ions, H.inner, initial)
        admixed = on_electron(new, old, t, T.symmetry.J, sector.parentage(ions, initial) @ vector[:, None])
        return float(np.vdot(scattered(bra), admixed))

    adjoint = T.terms[0].adjoint
    found = [through_V(f, i) + adjoint * sign(states[f][0].J - states[i][0].J) * through_V(i, f) for f, i in pairs]
    return np.array(found) * sizes
