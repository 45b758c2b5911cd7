"""Σ₁ and Σ₂ in second order for many valence electrons, and what the external orbitals of their CI leave out.

In the field of the bare core, many valence electrons bring large three-body terms. So the operators are normal-ordered
in the mean of the references, whose orbitals have the occupations n, and only what is left of those terms is dropped
(Stroberg et al., Phys. Rev. Lett. 118, 032502 (2017); recalled). With c in the core, m occupied and a, b outside it,

    Σ₁[w, v] = ½ n̄_a n̄_b g[wc, ab] ρ[ab, vc] − ω_m n̄_a t[wa, mc] g[mc, va],
    Σ₂[wx, vy] = P(wx) P(vy) n̄_a ρ[wa, vc] g[cx, ay] + ω_m t[wx, mc] g[mc, vy].

Here n̄ = 1 − n, and ω is ½ in the core and n outside. The orbitals that are summed over have their energies
in V^N, and those of the open lines have their binding energies.
The pairs that the CI lacks give the ladder ½ g[wx, ab] g[ab, vy]/(ε_v + ε_y − ε_a − ε_b) in all virtual orbitals, less
that in its own external ones (Sosa et al., Chem. Phys. Lett. 159, 148 (1989); recalled).
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.recoil import specific_modes
from .._basis.symmetry import Symmetry
from .._basis.wigner import sign
from .._numerics.arrays import Array
from .._numerics.extrapolation import partial_wave_tail
from .._numerics.progress import report
from . import tensors
from .core import Core
from .fields import Orbitals
from .pair_integrals import PairIntegrals, leg_of_sets
from .tensors import Scalar, Tensor, coupled, identity, summed


class Ensemble(NamedTuple):
    """Orbitals by κ, with their energies. Each κ of the valence and the virtual ones begins with the internal ones."""

    holes: list[Orbitals]  # the core's, as far as they are correlated
    valence: list[Orbitals]  # those of the CI
    virtual: list[Orbitals]  # all that are summed over
    occupations: dict[int, Float[Array, " internal"]]  # n
    bound: Float[Array, " valence"]  # the energy of an electron that leaves each

    def n(self, orbitals: Orbitals) -> Float[Array, " orbital"]:
        own = self.occupations.get(orbitals.kappa, np.zeros(0))
        return np.pad(own, (0, len(orbitals) - len(own)))

    def is_external(self, orbitals: Orbitals) -> Array:
        return np.arange(len(orbitals)) >= len(self.occupations.get(orbitals.kappa, ()))


def _each(sets: Sequence[Orbitals], values: Callable[[Orbitals], Array] = lambda one: one.energies) -> Array:
    return np.concatenate([np.zeros(0), *map(values, sets)])


def _hermitian(X: Tensor) -> Tensor:
    return 0.5 * (X + X.T)


def _weighted(X: Tensor, r: Array, s: Array) -> Tensor:
    """With a factor for each orbital of the ket."""
    return Tensor.of(X.legs, lambda key, _, columns: X.blocks[key] * np.outer(r, s).ravel()[columns])


def _amplitudes(g: Tensor, energies: Sequence[Array], least: float) -> Tensor:
    """g[pq, rs]/(ε_p + ε_q − ε_r − ε_s)."""
    gaps = summed(g.legs, np.add.outer(*energies[:2]), -np.add.outer(*energies[2:])).blocks
    return Tensor(g.legs, {key: block / np.minimum(gaps[key], -least) for key, block in g.blocks.items()})


class SecondOrder:
    """Among the valence orbitals. With `remainder`, the pairs beyond the CI are wanted too."""

    def __init__(self, core: Core, orbitals: Ensemble, remainder: bool, extrapolate: bool) -> None:
        self.orbitals, self._has_remainder, self._extrapolate = orbitals, remainder, extrapolate
        self.integrals = PairIntegrals(
            core.grid, orbitals.valence + orbitals.holes, specific_modes(core.atom, core.grid)
        )
        self.W, self.C = leg_of_sets(orbitals.valence), leg_of_sets(orbitals.holes)
        self.every = np.arange(len(self.W + self.C))
        self.w, self.c = np.split(self.every, [len(self.W)])
        self.bound = np.r_[orbitals.bound, _each(orbitals.holes)]
        # No excitation costs less than half of the way to the valence shell, however deep a d or f shell lies.
        self._least_pair = abs(orbitals.bound.max())
        self._least = (orbitals.bound.max() - self.bound[self.c].max()) / 2 if self.C else 0.0
        report("integrals of the valence electrons")
        self.g = self.integrals.tensor(orbitals.valence, orbitals.valence, self.w, self.w)

    @functools.cached_property
    def _ladders(self) -> tuple[Tensor, Tensor]:
        """½ g[··, ab] g[ab, ··]/Δ: among the pairs (v c) with the factors n̄, and among (v y) for external ab."""
        orbitals, W, count = self.orbitals, self.W, len(self.every)
        pairs, last = coupled(W, W + self.C), max(one.l for one in orbitals.virtual)
        energies = {key: np.add.outer(orbitals.bound, self.bound).ravel()[rows] for key, rows in pairs.items()}
        with_core = {key: np.flatnonzero(rows % count >= len(W)) for key, rows in pairs.items()}
        ordered = {key: np.flatnonzero(rows % count <= rows // count) for key, rows in pairs.items()}  # v ≥ y serves
        sums = [{key: np.zeros((len(rows),) * 2) for key, rows in own.items()} for own in (with_core, ordered)]
        kinds = [(sums[0], with_core, lambda one: 1 - orbitals.n(one), self._least)] * bool(self.C)
        kinds += [(sums[1], ordered, orbitals.is_external, self._least_pair)] * self._has_remainder
        for a, b in itertools.combinations_with_replacement(orbitals.virtual, 2):
            report(f"second order: l = {a.l} and {b.l}")
            share = (1 - (a is b) / 2) * (
                1 + partial_wave_tail(1.0, last) * (self._extrapolate and last == max(a.l, b.l))
            )
            weights = [share * np.outer(factor(a), factor(b)).ravel() for _, _, factor, _ in kinds]
            for key, block in self.integrals.blocks(a, b, self.w, self.every):
                gaps = energies[key][:, None] - np.add.outer(a.energies, b.energies).ravel()
                for (total, rows, _, least), weight in zip(kinds, weights, strict=True):
                    g = block.reshape(len(block), -1)[rows[key]]
                    total[key] += g * weight / np.minimum(gaps[rows[key]], -least) @ g.T

        def in_both_orders(key: Symmetry, rows: Array, _: Array) -> Array:
            v, y = np.divmod(rows, len(W))
            place = pairs[key][ordered[key]].searchsorted(np.maximum(v, y) * count + np.minimum(v, y))
            phase = np.where(v < y, sign(np.abs(W)[v] + np.abs(W)[y] - key.J), 1.0)
            return phase[:, None] * sums[1][key][place[:, None], place] * phase

        return Tensor.of((W, self.C) * 2, lambda key, *_: sums[0][key]), Tensor.of(self.g.legs, in_both_orders)

    def remainder(self) -> Tensor:
        if not self._has_remainder:
            return 0.0 * self.g
        orbitals = self.orbitals
        external, energies = _each(orbitals.valence, orbitals.is_external), _each(orbitals.valence)
        t = _amplitudes(self.g, (orbitals.bound, orbitals.bound, energies, energies), self._least_pair)
        return _hermitian(self._ladders[1] - _weighted(t, external / 2, external) @ self.g)

    def sigma(self) -> tuple[Float[Array, "valence valence"], Tensor]:
        """As the terms of a Hamiltonian that counts from the core, so Σ₁ is less the mean field of Σ₂."""
        if not self.C:
            return np.zeros((len(self.W),) * 2), 0.0 * self.g
        (_, valence, virtual, *_), orbitals, ladder = self.orbitals, self.orbitals, self._ladders[0]
        report("second order: the core's answer to the valence electrons")
        n = _each(valence, orbitals.n)
        ones = np.ones(len(self.W))
        start = (self.bound, self.bound[self.c], _each(valence))
        omega = np.r_[n, np.full(len(self.C), 0.5)], np.ones(len(self.C))
        g = self.integrals.tensor(valence, virtual, self.every, self.c)
        t = _weighted(_amplitudes(g.T, (*start, _each(virtual)), self._least), ones, 1 - _each(virtual, orbitals.n)).T
        own = Scalar(self.W, self.W + self.C, np.eye(len(self.W), len(self.every))), identity(self.C)
        ring = t.on_ket(*own).ring(g.on_ket(*own).T.mirrored())
        one = ladder.trace() - _weighted(t, *omega).overlap(g)
        g = self.integrals.tensor(valence, valence, self.every, self.c)
        t = _amplitudes(g.T, (*start, start[-1]), self._least).T
        two = _hermitian((ring + ring.mirrored()).antisymmetrized() + _weighted(t, *omega) @ g.T)
        tensors.forget()
        return (one + one.T) / 2 - _weighted(two, ones, n).trace(), two
