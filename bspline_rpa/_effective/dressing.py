"""An operator t = T + δV as the valence electrons feel it beside a correlated core.

    admixture        t between a valence orbital and the trace of the core in the other one's Brueckner orbital
    ends             g ρ and its mirror image, where t mixes the holes and the empty orbitals inside g
    sandwich         ρ† (t_a + t_b − t_j) ρ, and the same for the pairs of the core that a valence electron blocks
    normalization    −(M t + t Mᵀ), where M + Mᵀ = N = ρ†ρ is the weight of these pairs

The last two cancel for a conserved quantity. These terms are taken at ω = 0, and those with two electrons are left out.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._angular.symmetry import Symmetry, connects
from .._machine.arrays import Array
from .._radial.operators import Operator
from .._valence.element import LOWEST, NORMALIZATION, POLARIZATION, SANDWICH, SEQUENTIAL
from .._valence.fields import Field
from .amplitudes import Amplitudes
from .frame import Frame, Span, between_spans
from .integrals import EMPTY, HOLE, Integrals
from .layout import coupled
from .tensors import Tensor, identity

Parts = dict[str, Float[Array, "orbital orbital batch"]]
_PENETRATING = 3  # the highest l that feels δV


def induced(frame: Frame, fields: Sequence[Field]) -> Float[Array, "orbital orbital field"]:
    found = np.zeros((len(frame.leg), len(frame.leg), len(fields)))
    near = [(rows, one) for rows, one in frame.places if one.l <= _PENETRATING]
    for (n, V), (rows, bra), (columns, ket) in itertools.product(enumerate(fields), near, near):
        if connects(bra.kappa, V.density.symmetry.J, V.density.symmetry.odd, ket.kappa):
            found[rows, columns, n] = V(bra, ket)[..., 0]
    return found


class Radiation:
    """The terms inside Σ among a `few` of the probes, as linear maps from t on the holes and the empty orbitals."""

    def __init__(self, g: Integrals, amplitudes: Amplitudes, few: Span, fits: Span) -> None:
        holes, empty, probes = g.frame.spans
        self.frame, self.fits, self.slices = Frame(g.frame.core, (holes, empty)), fits, g.slices
        chosen, own = between_spans(few, probes), between_spans(few, empty)
        same_o, same_v = identity(g.legs[HOLE]), identity(g.legs[EMPTY])
        rho, t = amplitudes.valence.on_ket(chosen, same_o), amplitudes.core.on_bra(own, same_v)
        self.N = (rho.T.overlap(rho.T) + t.overlap(t)) / 2
        rho_rho, t_t = ((X @ X.T).uncrossed() for X in (rho.crossed(), t.crossed()))
        self.sandwich = {"oo": t_t.T.swapped().T - 0.5 * (rho.T @ rho), "vv": rho_rho.swapped() - 0.5 * (t @ t.T)}

        def ring(names: str, X: Tensor) -> Tensor:
            V = g[names].on_bra(chosen, identity(g.legs[names[1]]))
            return V.ring(X.mirrored()).T.swapped()

        inside = g.scalar("v*", np.eye(len(g.legs["*"]))[g.slices[EMPTY]])
        rungs = amplitudes.rungs.on_ket(chosen, same_o).on_bra(inside, inside).on_bra(own, same_v)
        end = ring("poov", rho).T - rungs + ring("pvvo", t.T) - 0.5 * (t @ g["oopo"].on_ket(chosen, same_o))
        self.ends = {"ov": end, "vo": end.T}
        for terms in (self.sandwich, self.ends):
            terms.update({names: X.crossed() for names, X in terms.items()})

    def __call__(self, t: Float[Array, "orbital orbital batch"], symmetry: Symmetry) -> tuple[Array, Array]:
        """The sandwich and the ends, as [few, few, batch]."""
        found, gaps = np.zeros((2, self.N.size, t.shape[2])), abs(np.subtract.outer(*[self.frame.energies] * 2))
        for out, terms in zip(found, (self.sandwich, self.ends), strict=True):
            for names, X in terms.items():
                if symmetry in X.blocks:
                    own = tuple(self.slices[name] for name in names)
                    source = t[own] if terms is self.sandwich else t[own] / gaps[own][..., None]
                    rows, columns = (coupled(*legs)[symmetry] for legs in (X.legs[:2], X.legs[2:]))
                    out[rows] += X.blocks[symmetry] @ source.reshape(-1, t.shape[2])[columns]
        return tuple(found.reshape(2, *self.N.shape, -1))


def _between(left: Array, t: Array, right: Array) -> Array:
    return np.einsum("ap,pqx,bq->abx", left, t, right, optimize=True)


def _shares(frame: Frame) -> Float[Array, "orbital orbital"]:
    """Σ is exact for the lowest state of its κ, so of two orbitals the higher one takes up their overlap in N."""
    kappa, energies = np.array(frame.leg), frame.energies
    above = energies - np.array([energies[kappa == one].min() for one in kappa]) + 1e-9
    return above[:, None] / (above[:, None] + above)


def dressed(
    frame: Frame, T: Operator, fields: Sequence[Field], amounts: Array, correlated: tuple[Radiation, Span] | None
) -> Parts:
    """In a `frame` of the core and of the valence orbitals. δV is `amounts` [field, batch] of the fields."""
    parts = {LOWEST: frame.matrix(T), POLARIZATION: induced(frame, fields) @ amounts}
    if correlated and fields:
        (radiation, admixtures), (core, span), t = correlated, frame.spans, parts[LOWEST] + parts[POLARIZATION]
        first = sum(map(len, core.values()))
        trace, fit = (between_spans(*spans).matrix.T for spans in ((core, span, admixtures), (radiation.fits, span)))
        inside = radiation.frame.matrix(T) + induced(radiation.frame, fields) @ amounts
        sandwich, ends = (_between(fit, term, fit) for term in radiation(inside, T.symmetry))
        M, own, same = (
            fit @ radiation.N @ fit.T * _shares(Frame(frame.core, (span,))),
            t[first:, first:],
            np.eye(len(fit)),
        )
        admixed = _between(trace, t[:first, first:], same) + _between(same, t[first:, :first], trace)
        terms = sandwich, ends + admixed, -_between(M, own, same) - _between(same, own, M)
        padded = (np.pad(term, [(first, 0), (first, 0), (0, 0)]) for term in terms)
        parts.update(zip((SANDWICH, SEQUENTIAL, NORMALIZATION), padded, strict=True))
    return parts
