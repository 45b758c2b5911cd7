"""The tensor equations of motion for one final J (Rowe and Ngo-Trong, Rev. Mod. Phys. 47, 471 (1975); recalled).

An excited state is Σ_s O†_s|s⟩: each sublevel s of the references has its own operator, coupled with it to the final J.
It obeys the equations of Huang and Johnson (1982, Sec. II) in their commutator form,

    Σ_rs ⟨r|[δO_r, H, O†_s]|s⟩ = ω Σ_rs ⟨r|[δO_r, O†_s]|s⟩,        or  M x = ω S x,  with S = ±1.

Among excitations M is H − E₀, the MCTD. For J=0 this is [[P, Q], [Q, P]]. For J > 0 there are more de-excitations than
excitations, and the negative roots do not mirror the positive ones, so the problem cannot be halved.

The orbitals are stationary only against scalar changes, so two orders of commutation differ by terms of Brillouin's
theorem of higher rank, such as the spin polarization of the core. The gauges agree up to these terms.
"""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float

from ..._basis.symmetry import Symmetry
from ..._ci.space import count_determinants, count_states
from ..._mcdf.box import tail
from ..._mcdf.hessian import Hessian
from ..._mcdf.matrices import apply, assemble
from ..._numerics.arrays import Array, each_kappa
from ..._numerics.memory import require
from ..._numerics.progress import report
from .channels import channels_of, parents_of
from .densities import TransitionDensity
from .external import External
from .internal import Internal
from .term import GroundTerm

_COLUMNS = 32
_CONSERVED, _ENTRY = (
    24,
    300.0,
)  # M and parity leave one entry in so many; the bytes of each, with its indices and copies


class Response:
    """What the final J share: the references and the parents of the channels."""

    def __init__(self, term: GroundTerm, method: str = "rpa", frozen: frozenset[int] = frozenset()) -> None:
        self.term, self.frozen = term, frozen
        self.parents = [parents_of(term, frozen, forward) for forward in (True, False)[: 1 + (method == "rpa")]]

    @property
    def thresholds(self) -> Float[Array, " parent"]:
        return self.term.ground.model.vacuum + np.diag(self.parents[0].energy)

    def with_thresholds(self, thresholds: Float[Array, " parent"]) -> None:
        self.parents[0] = self.parents[0]._replace(energy=np.diag(thresholds - self.term.ground.model.vacuum))

    def finals(self, rank: Symmetry) -> list[Symmetry]:
        """The symmetries that an operator reaches from the level that responds."""
        own = self.term.symmetries[self.term.number]
        steps = range(round(2 * min(own.J, rank.J)) + 1)
        return [Symmetry(abs(own.J - rank.J) + step, own.odd != rank.odd) for step in steps]


class TensorProblem:
    """A vector lists the internal variables, then the external ones of positive and of negative energy."""

    def __init__(self, response: Response, final: Symmetry) -> None:
        self.response, self.term, self.final = response, response.term, final
        groups = [channels_of(parents, final) for parents in response.parents]
        self.channels, kappa = groups[0], np.concatenate([group.kappa for group in groups])
        self._require_memory(len(kappa))
        self.external = external = External(self.term, groups, self.term.ground.framed(kappa))
        self.internal = internal = Internal(self.term, final, response.frozen, backward=len(groups) > 1)
        alpha, self.first = external.variables.alpha, len(internal.norm)
        self.metric = np.r_[internal.norm, (np.where(external.forward, 1, -1) * external.norm)[alpha]]
        # The excitations into positive energies, among which the roots lie. The others only correct them.
        self.leading = np.r_[internal.forward, external.forward[alpha] & (np.arange(len(alpha)) < external.positive)]

        self.ceiling = 0.0  # no root below this energy lies outside the leading variables

    def _require_memory(self, channels: int) -> None:
        model, cure = self.term.ground.model, "use a smaller basis or active space, or freeze inner shells"
        potentials = 2 * (1 + 2 * model.breit) * len(model.grid.r) * channels**2
        space, states = model.space, count_states(model.space, self.final)
        # Each CI state has its amplitudes for removing two electrons, and a transition density to each reference.
        removals = count_determinants(space, self.final) * space.electrons**2
        entries = max(removals, len(self.term.M) * sum(space.sizes) ** 4 / _CONSERVED)
        needed = 8.0 * (potentials + 8 * model.padded * channels * states) + _ENTRY * entries * states
        require(needed, f"A response of J > 0 with {channels:,} channels and {states:,} CI states", cure)

    def confine(self, channels: Array, highest_state: float, ceiling: float) -> None:
        """Let only these channels lead, up to this energy of their electron. The others lie above the `ceiling`."""
        external, v = self.external, self.external.variables
        low = external.spinors.energies[external.rows[v.alpha], v.p] <= highest_state
        self.leading[self.first :] &= np.isin(v.alpha, channels) & low
        self.ceiling = ceiling

    @property
    def description(self) -> str:
        return f"J = {self.final.J} {'odd' if self.final.odd else 'even'}, order {len(self.metric):,}"

    @functools.cached_property
    def H(self) -> Hessian:
        report(f"{self.description}: radial integrals")
        return self.external.hessian(self.internal.matrix(), self.internal.coupling(self.external))

    @property
    def diagonal(self) -> Float[Array, " variable"]:
        return np.r_[np.diag(self.H.ci), self.external.diagonal]

    def __matmul__(self, x: Float[Array, "variable n"]) -> Float[Array, "variable n"]:
        parts = (x[:, i : i + _COLUMNS] for i in range(0, x.shape[1], _COLUMNS))
        return np.hstack([x[:, :0], *(apply(self.H, part, sign=1) for part in parts)])

    def tamm_dancoff(self, chosen: Array) -> Float[Array, "chosen chosen"]:
        """The dense matrix among some of the `leading` variables."""
        internal, external, H = chosen[: self.first], chosen[self.first :], self.H
        v = self.external.variables.where(external)
        used, alpha = np.unique(v.alpha, return_inverse=True)
        fewer = External(self.term, [self.channels.only(used)], self.external.spinors)
        fewer.variables, fewer.positive = v.set(alpha=alpha), len(v)
        block = fewer.hessian(H.ci[np.ix_(internal, internal)], H.ci_coupling[0][np.ix_(external, internal)])
        return np.asarray(assemble(dataclasses.replace(block, padded=int(v.p.max()) + 1), signs=(1,))[0])

    def brillouin(self, sublevel: int) -> Float[Array, "variable 1"]:
        """⟨r|[H, O†]|s⟩ of each variable, for a reference r of the final J and M."""
        density = TransitionDensity(*(t.where(t.r == sublevel).set(r=0) for t in self.term.density))
        moves = self.internal.combinations.T @ self.internal.gradient(density).sum(0)
        return np.r_[moves, self.external.gradient(density, 1)[:, 0]][:, None]

    def perturbed(self, x: Float[Array, "variable n"]) -> Float[Array, "alpha n p"]:
        """The function of each channel."""
        external = self.external
        w = np.zeros((len(external.kappa), x.shape[1], external.spinors.h.shape[1]))
        w[external.variables.alpha, :, external.variables.p] = x[self.first :]
        return w

    def tails(self, x: Float[Array, "variable n"]) -> Float[Array, " n"]:
        """The share of each vector that lies at the wall."""
        values = each_kappa(tuple(self.external.rows), self.perturbed(x), self.external.spinors.values)
        return tail(self.term.ground.model.grid, (values**2).sum((0, 2)), (x**2).sum(0))
