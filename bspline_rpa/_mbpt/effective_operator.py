"""The effective operator of the valence electrons, from t = T + δV with the core's RPA δV.

    Brueckner admixture    t between a valence orbital and the core's part of the other one's Brueckner orbital
    top and bottom         g ρ and its adjoint, where t mixes core and virtual orbitals inside g
    centre                 ρ† (t_a + t_b − t_j) ρ, and the same for the core's doubles that a valence electron blocks
    normalization          −(M t + t Mᵀ), where M + Mᵀ = N = ρ†ρ is the weight of these doubles

Top, bottom and centre are the structure radiation of Johnson, Liu and Sapirstein, At. Data Nucl. Data Tables 64, 279
(1996; recalled). The last two cancel for a conserved quantity. All are taken at ω = 0. Two-electron terms are left out.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._basis.operators import Operator
from .._basis.symmetry import Symmetry, connects
from .._numerics.arrays import Array
from .amplitudes import Amplitudes
from .fields import MeanField
from .integrals import HOLE, VIRTUAL, CoulombIntegrals
from .orbital_basis import OrbitalBasis, Span, between_spans
from .tensors import Tensor, coupled, identity
from .terms import CENTRE, LOWEST, NORMALIZATION, POLARIZATION, TOP_AND_BOTTOM

Parts = dict[str, Float[Array, "orbital orbital batch"]]
_PENETRATING = 3  # the highest l that feels δV


def induced(orbital_basis: OrbitalBasis, fields: Sequence[MeanField]) -> Float[Array, "orbital orbital field"]:
    found = np.zeros((len(orbital_basis.leg), len(orbital_basis.leg), len(fields)))
    near = [(rows, one) for rows, one in orbital_basis.places if one.l <= _PENETRATING]
    for (n, V), (rows, bra), (columns, ket) in itertools.product(enumerate(fields), near, near):
        if connects(bra.kappa, V.density.symmetry.J, V.density.symmetry.odd, ket.kappa):
            found[rows, columns, n] = V(bra, ket)[..., 0]
    return found


class StructureRadiation:
    """Among a `few` valence orbitals, as linear maps from t among the core and the virtual orbitals."""

    def __init__(self, g: CoulombIntegrals, amplitudes: Amplitudes, few: Span, fits: Span) -> None:
        holes, virtual, valence_orbitals = g.orbital_basis.spans
        self.orbital_basis = OrbitalBasis(g.orbital_basis.core, (holes, virtual))
        self.fits, self.slices = fits, g.slices
        chosen, own = between_spans(few, valence_orbitals), between_spans(few, virtual)
        same_o, same_v = identity(g.legs[HOLE]), identity(g.legs[VIRTUAL])
        rho, t = amplitudes.valence.on_ket(chosen, same_o), amplitudes.core.on_bra(own, same_v)
        self.N = (rho.T.overlap(rho.T) + t.overlap(t)) / 2
        rho_rho, t_t = ((X @ X.T).particle_particle() for X in (rho.particle_hole(), t.particle_hole()))
        self.centre = {"oo": t_t.T.swapped().T - 0.5 * (rho.T @ rho), "vv": rho_rho.swapped() - 0.5 * (t @ t.T)}

        def ring(names: str, X: Tensor) -> Tensor:
            V = g[names].on_bra(chosen, identity(g.legs[names[1]]))
            return V.ring(X.mirrored()).T.swapped()

        inside = g.scalar("v*", np.eye(len(g.legs["*"]))[g.slices[VIRTUAL]])
        ladder_term = amplitudes.ladder_term.on_ket(chosen, same_o).on_bra(inside, inside).on_bra(own, same_v)
        top = ring("poov", rho).T - ladder_term + ring("pvvo", t.T) - 0.5 * (t @ g["oopo"].on_ket(chosen, same_o))
        self.top_and_bottom = {"ov": top, "vo": top.T}
        for terms in (self.centre, self.top_and_bottom):
            terms.update({names: X.particle_hole() for names, X in terms.items()})

    def __call__(self, t: Float[Array, "orbital orbital batch"], symmetry: Symmetry) -> tuple[Array, Array]:
        """The centre diagrams, and the top and bottom ones, as [valence, valence, batch]."""
        found, gaps = np.zeros((2, self.N.size, t.shape[2])), abs(np.subtract.outer(*[self.orbital_basis.energies] * 2))
        for out, terms in zip(found, (self.centre, self.top_and_bottom), strict=True):
            for names, X in terms.items():
                if symmetry in X.blocks:
                    own = tuple(self.slices[name] for name in names)
                    source = t[own] if terms is self.centre else t[own] / gaps[own][..., None]
                    rows, columns = (coupled(*legs)[symmetry] for legs in (X.legs[:2], X.legs[2:]))
                    out[rows] += X.blocks[symmetry] @ source.reshape(-1, t.shape[2])[columns]
        return tuple(found.reshape(2, *self.N.shape, -1))


def _transformed(left: Array, t: Array, right: Array) -> Array:
    return np.einsum("ap,pqx,bq->abx", left, t, right, optimize=True)


def _energy_weights(orbital_basis: OrbitalBasis) -> Float[Array, "orbital orbital"]:
    """The split of the normalization between bra and ket. The lowest of a κ, where Σ is exact, gets none."""
    kappa, energies = np.array(orbital_basis.leg), orbital_basis.energies
    above = energies - np.array([energies[kappa == one].min() for one in kappa]) + 1e-9
    return above[:, None] / (above[:, None] + above)


def effective_elements(
    orbital_basis: OrbitalBasis,
    T: Operator,
    fields: Sequence[MeanField],
    amounts: Array,
    correlated: tuple[StructureRadiation, Span] | None,
) -> Parts:
    """Among the core and the valence orbitals. δV is the sum of the fields with weights `amounts` [field, batch]."""
    parts = {LOWEST: orbital_basis.matrix(T), POLARIZATION: induced(orbital_basis, fields) @ amounts}
    if correlated and fields:
        (radiation, admixtures), (core, span), t = correlated, orbital_basis.spans, parts[LOWEST] + parts[POLARIZATION]
        first = sum(map(len, core.values()))
        core_admixture = between_spans(core, span, admixtures).matrix.T
        fit = between_spans(radiation.fits, span).matrix.T
        inside = radiation.orbital_basis.matrix(T) + induced(radiation.orbital_basis, fields) @ amounts
        centre, top_and_bottom = (_transformed(fit, term, fit) for term in radiation(inside, T.symmetry))
        M = fit @ radiation.N @ fit.T * _energy_weights(OrbitalBasis(orbital_basis.core, (span,)))
        own, same = t[first:, first:], np.eye(len(fit))
        admixed = _transformed(core_admixture, t[:first, first:], same) + _transformed(
            same, t[first:, :first], core_admixture
        )
        terms = centre, top_and_bottom + admixed, -_transformed(M, own, same) - _transformed(same, own, M)
        padded = (np.pad(term, [(first, 0), (first, 0), (0, 0)]) for term in terms)
        parts.update(zip((CENTRE, TOP_AND_BOTTOM, NORMALIZATION), padded, strict=True))
    return parts
