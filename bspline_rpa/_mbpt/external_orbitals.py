"""The empty orbitals of a multireference CI: a few natural ones for the CI itself, and more for second order.

`orbital_basis` has the natural orbitals. Those of the CI come from the pairs of the valence electrons, and from the
change in size by which an orbital relaxes from one level to another. The others come from the pairs with the core too.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from .._atom.shells import Shell
from .._mcdf.orbitals import origin_signs
from .._numerics.arrays import Array
from .ensemble import Ensemble
from .fields import Orbitals
from .orbital_basis import Span, completed, diagonalized, kappas_up_to, pair_densities, positive
from .reference_orbitals import ReferenceOrbitals, in_potential, outside

# In the CI, for each l: beside valence shells up to p, d and f
_NATURAL = (3, 3, 3, 2, 1), (3, 3, 3, 3, 2), (3, 3, 3, 3, 2, 1, 1)
_MORE = 7, 7, 7, 7, 7, 6, 5  # in second order
_ANSWERS = 4  # further ones in the CI, for the derivatives by a potential
_HIGHEST = 3e3  # the energy up to which states are kept, in units of the largest binding energy that is correlated
_CORE_PAIRS = 0.05  # their weight in the natural orbitals, beside the pairs of a valence electron
Polarized = Mapping[
    Shell, tuple[Shell, int]
]  # for an internal shell, the orbital whose answer it is, and the field's rank


class EmptyStates:
    """The eigenstates of the Fock operator of all electrons, outside the orbitals that the references fill."""

    def __init__(self, held: ReferenceOrbitals, holes: Sequence[Shell], l_max: int) -> None:
        self.held, self.holes, core = held, holes, held.core
        self.fock, self.rows, self.states = held.fock(kappas_up_to(l_max)), Span(), dict[int, Orbitals]()
        deepest = min(held.energies[shell] for shell in (*holes, *held.shells))
        for kappa, F in self.fock.items():
            inner = held.of_kappa(kappa, core.shells + held.shells)
            count = int((np.diag(F) < _HIGHEST * abs(deepest)).sum()) - len(inner)
            self.rows[kappa] = outside(F, inner, count, min(np.diag(F).min(), 0.0))
            self.states[kappa] = self.orbitals(kappa, self.rows[kappa])

    def orbitals(self, kappa: int, rows: Float[Array, "orbital state"]) -> Orbitals:
        return positive(self.held.core, kappa).combined(rows, ((rows @ self.fock[kappa]) * rows).sum(1))

    def densities(self, l_max: int) -> tuple[dict[int, Array], dict[int, Array]]:
        """Of the valence pairs up to this l, and of all pairs with their energies as weights."""
        held = self.held
        filled = list(zip(held.n, map(held.orbital, held.shells), strict=True))
        pairs = [
            (x * y * (1 - (v is w) / 2), v, w) for (x, v), (y, w) in itertools.combinations_with_replacement(filled, 2)
        ]
        leading = pair_densities(held.core, {k: one for k, one in self.states.items() if one.l <= l_max}, pairs, 1.0)
        closed = list(map(held.orbital, self.holes))
        pairs += [(x, v, c) for x, v in filled for c in closed]
        pairs += [(_CORE_PAIRS, c, d) for c, d in itertools.combinations_with_replacement(closed, 2)]
        return leading, pair_densities(held.core, self.states, pairs)

    def polarized(self, kappa: int, source: Shell, V: Float[Array, "r field"]) -> Float[Array, "field empty"]:
        """(F − ε)⁻¹ V φ, the answer of this orbital to some static fields."""
        held, rows = self.held, self.rows[kappa]
        F = rows @ held.fock([kappa], source)[kappa] @ rows.T - held.energies[source] * np.eye(len(rows))
        return np.linalg.solve(F, self.states[kappa].values[:, 0] @ (held.orbital(source).values[0, 0, :, None] * V)).T

    def canonical(self, kappa: int, rows: Float[Array, "orbital state"]) -> Float[Array, "orbital state"]:
        rows = diagonalized(rows, self.fock[kappa])
        return rows * np.sign(rows[range(len(rows)), abs(rows).argmax(1)])[:, None]


def empty_orbitals(
    held: ReferenceOrbitals,
    correlating: Sequence[Shell],
    polarized: Polarized,
    holes: Sequence[Shell],
    l_max: int,
    external: bool,
    potentials: Float[Array, "r change"] | None = None,
) -> tuple[Span, Ensemble]:
    """The span has the internal and then the external orbitals of each κ.

    `correlating` shells are internal, but no reference fills them. Each is the leading natural orbital of its κ,
    unless it is a `polarized` one. The external ones hold the answer to the `potentials` too.
    """
    core, shells, electrons = held.core, held.shells, held.n * [shell.size for shell in held.shells]
    empty = EmptyStates(held, holes, max(l_max, *(shell.l for shell in (*shells, *correlating))))
    natural = _NATURAL[
        np.clip(max(s.l for s, q in zip(shells, electrons, strict=True) if q > 0.3 or s.l < 2) - 1, 0, 2)
    ]
    leading, densities = empty.densities(len(natural) - 1)
    span, valence, virtual, occupations, bound = Span(), [], [], {}, []
    typical = np.average([held.energies[shell] for shell in shells], weights=electrons)
    for kappa, density in densities.items():
        own, rows, l = [shell for shell in shells if shell.kappa == kappa], empty.rows[kappa], empty.states[kappa].l
        first = leading.get(kappa, density)
        unfilled = [shell for shell in correlating if shell.kappa == kappa]
        fields = (polarized[shell] for shell in unfilled if shell in polarized)
        answers = [empty.polarized(kappa, source, core.grid.r[:, None] ** rank) for source, rank in fields]
        chosen = completed(density[:0], first, (count := len(unfilled)) - len(answers))
        chosen = completed(np.vstack([chosen, *answers]), first, 0)
        if external:
            resized = np.vstack([held.of_kappa(kappa, own), chosen[count - len(answers) :] @ rows])
            resized = resized @ in_potential(positive(core, kappa), core.grid.r) @ rows.T
            chosen = completed(np.vstack([chosen, resized]), first, natural[l] if l < len(natural) else 0)
            if own and potentials is not None:
                moved = np.vstack([empty.polarized(kappa, shell, potentials) for shell in own])
                chosen = completed(chosen, moved.T @ moved, _ANSWERS)
        every = completed(chosen, density, _MORE[min(l, len(_MORE) - 1)]) @ rows
        internal = np.vstack([held.of_kappa(kappa, own), every[:count]])
        internal *= origin_signs(empty.orbitals(kappa, internal).values, core.grid.w)[:, None]  # for the LS terms
        virtual.append(empty.orbitals(kappa, np.vstack([internal, empty.canonical(kappa, every[count:])])))
        if len(both := np.vstack([internal, empty.canonical(kappa, every[count : len(chosen)])])):
            span[kappa], occupations[kappa] = both, np.r_[held.n[list(map(shells.index, own))], np.zeros(count)]
            valence.append(empty.orbitals(kappa, both))
            valence[-1].energies[: len(own)] = energies = [held.energies[shell] for shell in own]
            bound += energies + [typical] * (len(both) - len(own))
    closed = [empty.orbitals(kappa, rows) for kappa, rows in held.span(holes).items()]
    return span, Ensemble(closed, valence, virtual, occupations, np.array(bound))
