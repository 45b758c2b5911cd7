"""S² and L² among CSFs, for radial functions that do not depend on j, and the LS terms of a level."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._atom.shells import Shell
from .._basis.symmetry import Symmetry
from .._basis.wigner import spectator
from .._numerics.arrays import Array
from .one_body import in_sector
from .parentage import Sector
from .terms import Electrons, Term, number_of

_SHOWN = 0.02  # the least weight of a configuration whose terms are worked out


def spin_and_orbit(shells: Sequence[Shell]) -> tuple[Float[Array, "a b"], Float[Array, "a b"]]:
    """⟨a‖s‖b⟩ and ⟨a‖l‖b⟩."""
    nl, l, j = np.transpose([(number_of(shell), shell.l, (shell.size - 1) / 2) for shell in shells])
    orbit = (
        np.equal.outer(nl, nl) * spectator(l[:, None], l, 0.5, j[:, None], j, 1) * np.sqrt(l * (l + 1) * (2 * l + 1))
    )
    return np.diag(np.sqrt(j * (j + 1) * (2 * j + 1))) - orbit, orbit


def squares(
    sector: Sector, symmetry: Symmetry, vectors: Float[Array, "CSF level"]
) -> list[Float[Array, "level level"]]:
    finals = [one for one in sector.by_symmetry if one.odd == symmetry.odd and abs(one.J - symmetry.J) <= 1]
    images = (
        [in_sector(sector, t, 1, one, symmetry, vectors) for one in finals] for t in spin_and_orbit(sector.subshells)
    )
    return [sum(x.T @ x for x in own) / (2 * symmetry.J + 1) for own in images]


def terms_of(sector: Sector, levels: Sequence[tuple[Symmetry, Array]]) -> list[list[tuple[Electrons, Term, float]]]:
    """For each level, the terms of its main configurations with their weights, largest first."""
    every, found = sector.configurations, [list[tuple[Electrons, Term, float]]() for _ in levels]
    numbers = np.unique([number_of(shell) for shell in sector.subshells])
    weights = np.array([sector.weights(one, c) for one, c in levels])
    shown = (weights > _SHOWN) | (weights == weights.max(1, keepdims=True))
    for n in np.flatnonzero(shown.any(0)):
        members: list[int] = np.flatnonzero(shown[:, n]).tolist()
        alone, electrons = Sector(every[n]), tuple(numbers.repeat(every.occupations[n]).tolist())
        for symmetry in {levels[i][0] for i in members}:
            spin, orbit = squares(alone, symmetry, np.eye(len(alone.of(symmetry))))
            terms = np.linalg.eigh(1e3 * spin + orbit)[1]
            twice_s, twice_l = (
                np.rint(np.sqrt(4 * ((x @ terms) * terms).sum(0) + 1) - 1).astype(int) for x in (spin, orbit)
            )
            kinds, kind = np.unique([twice_s + 1, twice_l // 2], axis=1, return_inverse=True)
            for i in (i for i in members if levels[i][0] == symmetry):
                own = levels[i][1][sector.configuration[sector.of(symmetry)] == n]
                shares = np.bincount(kind, (own @ terms) ** 2)
                found[i] += [
                    (electrons, tuple(term), share) for term, share in zip(kinds.T.tolist(), shares, strict=True)
                ]
    return [sorted(own, key=lambda entry: -entry[2]) for own in found]
