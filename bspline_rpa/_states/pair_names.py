"""The names of levels of two electrons: one is in a shell of the ion, and n of the other counts along its series."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._atom.shells import Shell
from .._basis.wigner import l_of
from .._ci.labels import Label, label_of
from .._ci.space import Space
from .._ci.terms import number_of
from .._mbpt.core import lowest_outside
from .._mbpt.ls_coupling import LsCoupling
from .._numerics.arrays import Array
from .naming import Name, purer, subshell
from .space import j_text

_INNER = 3  # shells of each l that the inner electron may be in


def _inner(coupling: LsCoupling, ls: tuple[int, int], amplitudes: Array) -> tuple[int, int, int]:
    """The l of the inner electron, its place among the shells of that l, and the l of the other."""
    total, options = (amplitudes**2).sum(), []
    for l, other, rows in ((*ls, amplitudes), (*ls[::-1], amplitudes.T)):
        shells = coupling.radial[-l - 1].T[:_INNER]
        shares = ((shells @ rows) ** 2).sum(1) / total * (1 + (l == other))
        energies = coupling.energies[coupling.kappa == -l - 1]
        options += [(-min(share, 0.5), energies[i], l, i, other) for i, share in enumerate(shares)]
    return min(options)[2:]


def pair_names(coupling: LsCoupling, J: int, states: Sequence[Float[Array, "p q"]]) -> tuple[Name, ...]:
    """For the lowest levels of one symmetry, in rising order."""
    core, seen, names = coupling.core, set[tuple](), []
    space = Space(core.shells)

    def shells(inner: int, place: int, outer: int, paired: bool, *term: int) -> tuple[Shell, Shell]:
        first = lowest_outside(core.shells, inner)
        first, second = Shell(first.n + place, inner), lowest_outside(core.shells, outer)
        start = first.n + (not paired) if l_of(inner) == l_of(outer) else second.n
        series = ((first, Shell(n, outer)) for n in itertools.count(start))
        own = next(pair for pair in series if (*sorted(pair), *term) not in seen)
        seen.add((*sorted(own), *term))
        return own

    for C in states:
        parts = {term: x for term, x in coupling.in_ls(C, J).items() if term[0] <= term[1]}
        weights = {term: (x**2).sum() * (1 + (term[0] < term[1])) for term, x in parts.items()}
        l1, l2, S, L = term = max(weights, key=weights.__getitem__)
        inner, place, outer = _inner(coupling, (l1, l2), parts[term])
        own = shells(-inner - 1, place, -outer - 1, (L + S) % 2 == 0, S, L)
        ls = label_of(space, tuple(sorted(map(number_of, own))), (2 * S + 1, L), J, weights[term])
        names.append(purer(ls, _jj(coupling, C, J, own)))
    return _told_apart(names)


def _jj(coupling: LsCoupling, C: Array, J: int, shells: tuple[Shell, Shell]) -> Label:
    """Within the configuration of the LS label."""
    weights: dict[tuple[Shell, ...], float] = defaultdict(float)
    for a, b in itertools.product(coupling.radial, repeat=2):
        if (l_of(a), l_of(b)) == (shells[0].l, shells[1].l):
            own = sorted([shells[0]._replace(kappa=a), shells[1]._replace(kappa=b)], key=lambda s: (s.n, s.l, s.size))
            block = C[np.ix_(coupling.kappa == a, coupling.kappa == b)]
            weights[tuple(own)] += (block**2).sum() * (1 + (shells[0].l != shells[1].l))
    best = max(weights, key=weights.__getitem__)
    if shells[0].l == shells[1].l and shells[0].n != shells[1].n and best[0].kappa != best[1].kappa:
        weights[best] = 0.0  # the channel does not tell which electron has which j
    words = (subshell(shell, count) for shell, count in Counter(best).items())
    return Label(" ".join(words), f"J={j_text(J)}", min(float(weights[best]), 1.0))


def _told_apart(names: list[Name]) -> tuple[Name, ...]:
    shown = Counter(str(name.shown) for name in names)
    return tuple(name if shown[str(name.shown)] == 1 else Name(name.ls, name.ls) for name in names)
