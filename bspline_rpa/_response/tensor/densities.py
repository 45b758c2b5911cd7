"""Transition densities between sublevels r and s, in spin orbitals a, b, c, d of the core and the active space:

    γ_ab = ⟨r|a†_a a_b|s⟩,    Γ_abcd = ⟨r|a†_a a†_c a_d a_b|s⟩,    ⟨r|H|s⟩ = Σ γ_ab h_ab + ½ Σ Γ_abcd (ab|cd).

Between levels of J > 0 they have parts of every rank. Summing over the m explicitly treats all ranks at once.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._basis.sparse import Sparse
from ..._basis.wigner import sign
from ..._ci.determinants import row_ranks
from ..._ci.space import Space
from ..._numerics.arrays import Array


class Kets(NamedTuple):
    """States of the active electrons, as a list of their amplitudes."""

    determinants: Int[Array, "entry electron"]
    state: Int[Array, " entry"]
    amplitude: Float[Array, " entry"]


class TransitionDensity(NamedTuple):
    one: Sparse  # (r, s, a, b)
    two: Sparse  # (r, s, a, b, c, d)

    def adjoint(self) -> "TransitionDensity":
        """That of the adjoint operators a†_b a_a and a†_b a†_d a_c a_a, between the same states."""
        return TransitionDensity(*(t.rename(a="b", b="a", c="d", d="c") for t in self))


def _removed(space: Space, kets: Kets, *names: str) -> Sparse:
    """⟨rest|a_b|s⟩ or ⟨rest|a_d a_b|s⟩, for indices of these names."""
    first, none = sum(shell.size for shell in space.core), np.zeros(0, int)
    found = Sparse(s=none, rest=none, **dict.fromkeys(names, none))
    for places in itertools.permutations(range(space.electrons), len(names)):
        rest = row_ranks(sum(space.sizes), np.delete(kets.determinants, places, axis=1))
        spinors = {name: first + kets.determinants[:, place] for name, place in zip(names, places, strict=True)}
        phase = sign(sum(places) + (places[0] < places[-1]))
        found += Sparse(phase * kets.amplitude, s=kets.state, rest=rest, **spinors)
    return found


def paired(t: Sparse) -> Sparse:
    """With the two electrons in each other's place."""
    return t.rename(a="c", b="d", c="a", d="b")


def transition_density(space: Space, bras: Kets, kets: Kets, overlap: Sparse) -> TransitionDensity:
    """`overlap` is ⟨r|s⟩. The closed core is added by Wick's theorem."""
    one = _removed(space, bras, "a").rename(s="r").contracted(_removed(space, kets, "b"))
    two = _removed(space, bras, "a", "c").rename(s="r").contracted(_removed(space, kets, "b", "d"))
    closed = np.arange(sum(shell.size for shell in space.core))
    core = overlap.join(Sparse(a=closed, b=closed))
    direct = (one + core.times(0.5)).join(Sparse(c=closed, d=closed))  # 1/2: each core pair once
    direct += paired(direct)
    return TransitionDensity(one + core, (two + direct + direct.rename(b="d", d="b").times(-1.0)).keep("r s a b c d"))


def commutator_parts(density: TransitionDensity, operators: Sparse) -> tuple[TransitionDensity, TransitionDensity]:
    """Σ_r ⟨r|[O†_r, ·]|s⟩ on a†_a and on a_b alone, for operators O_r = Σ (i, r, particle, hole) a†_particle a_hole.

    The number i of the operator takes the place of r.
    """

    def replaced(t: Sparse, index: str, old: str, new: str) -> Sparse:
        return operators.contracted(t.rename(**{index: old})).rename(**{new: index, "i": "r"})

    return (
        TransitionDensity(*(replaced(t, "a", "hole", "particle") for t in density)),
        TransitionDensity(*(replaced(t, "b", "particle", "hole").times(-1.0) for t in density)),
    )
