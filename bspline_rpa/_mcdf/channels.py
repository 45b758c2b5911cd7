"""The excitation channels a → κ of the perturbed orbitals w (Huang and Johnson 1982, Eq. (2.18) and Sec. V).

A channel α = (a, κ) perturbs orbital a by a radial function w_α of symmetry κ. With T the operator of an interaction
mode x, a leg (α, x, b) is the vertex ⟨w_α‖T‖b⟩, one half of a Slater integral. `slot` numbers the (x, b) of each κ.
"""

import functools

import numpy as np

from .._basis.interaction import Modes
from .._basis.sparse import Sparse
from .._basis.symmetry import Symmetry, connects
from .._ci.space import Space
from .._numerics.arrays import Array


@functools.cache
def channels(space: Space, symmetry: Symmetry, frozen: frozenset[int] = frozenset()) -> Sparse:
    """Indices (alpha, kappa, a), sorted by κ. Frozen active orbitals keep theirs, to receive core electrons."""
    largest = int(abs(space.kappa).max()) + symmetry.J
    holes = [a for a in range(len(space.orbitals)) if a not in frozen or a >= len(space.core)]
    t = Sparse(kappa=np.r_[-largest:0, 1 : largest + 1][:, None], a=holes)
    t = t.where(connects(t.kappa, *symmetry, space.kappa[t.a]))
    return t.set(alpha=np.arange(len(t)))


def within(groups: Array) -> Array:
    """The number of each entry within its group, for sorted groups."""
    return np.arange(len(groups)) - groups.searchsorted(groups)


def vertices(space: Space, alphas: Sparse, modes: Modes) -> Sparse:
    """Indices (kappa, row, slot, x, b), where `row` is the place of κ among those of the channels."""
    t = alphas.distinct("kappa")[0]
    t = t.set(row=np.arange(len(t))).span("x", 0, len(modes.k) - 1).span("b", 0, len(space.orbitals) - 1)
    t = t.where(connects(t.kappa, modes.k[t.x], modes.odd[t.x], space.kappa[t.b]))
    return t.set(slot=within(t.kappa))
