"""The label of a state: its leading nonrelativistic configuration and LS term."""

import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.designations import j_text
from .._atom.shells import LETTERS, Shell
from .._basis.symmetry import SCALAR, Symmetry
from .._numerics.arrays import Array
from .space import Space
from .states import configurations, listed
from .terms import Electrons, Term, Vector, number_of, spinors_in, term_weights

OUTER = 10_000  # the number of a shell beyond all occupied ones, less its l
_MOST_CONFIGURATIONS = 12
_SHARED = 0.6  # a state keeps a label that another has too, unless some other term has this much of its weight


class Label(NamedTuple):
    configuration: str
    term: str
    weight: float

    def __str__(self) -> str:
        return f"{self.configuration} {self.term}".strip()


def spelled(space: Space, electrons: Electrons) -> str:
    """Closed shells are shown from the deepest open one outwards."""
    counts, closed = Counter(electrons), Counter(number_of(s) for s in space.core for _ in range(s.size))
    holes = [number for number in closed if number in counts]
    if holes or not counts:
        counts = Counter({n: q for n, q in closed.items() if n >= min(holes, default=max(closed))} | counts)
    words = []
    for n, q in sorted(counts.items()):
        # One electron runs into the next shell, as in 2s2p, but not into a closed one: 1s2s2 would hide the hole.
        gap, principal = " " * (q == 4 * (n % 100) + 2), n // 100 if n < OUTER else "n"
        words.append(f"{gap}{principal}{LETTERS[n % 100]}" + f"{q} " * (q > 1))
    return " ".join("".join(words).split())


def label_of(space: Space, electrons: Electrons, term: Term, J: float, weight: float) -> Label:
    symbol = f"{term[0]}{LETTERS[term[1]].upper()}{j_text(round(2 * J))}"
    return Label(spelled(space, electrons), symbol, min(float(weight), 1.0))


@functools.lru_cache(maxsize=32)
def _nonrelativistic(space: Space, symmetry: Symmetry) -> Array:
    """The number of the nonrelativistic configuration to which each relativistic one belongs."""
    numbers = np.array([number_of(shell) for shell in space.active])
    counts = configurations(space, symmetry)[0] @ (numbers[:, None] == np.unique(numbers))
    return np.unique(counts, axis=0, return_inverse=True)[1]


def leading_part(space: Space, symmetry: Symmetry, weights: Float[Array, " state"], least: float) -> Vector:
    """The configurations that hold more than `least` of the norm squared, and the first in any case."""
    group = _nonrelativistic(space, symmetry)
    shares = np.bincount(group[configurations(space, symmetry)[1]], weights**2, group.max() + 1)
    leading = np.argsort(-shares)[: np.clip((shares > least).sum(), 1, _MOST_CONFIGURATIONS)]
    determinants, amplitudes = listed(space, symmetry, weights, np.isin(group, leading))
    spinors = np.concatenate([np.zeros(0, int), *map(spinors_in, space.active)])
    return Vector(spinors[determinants], amplitudes)


def written_out(space: Space, vector: Vector, numbers: Iterable[int] = ()) -> Vector:
    """The same state with these core shells listed, and any that is only half in the core."""
    wanted = {number_of(s) for s in space.core if s.l and Shell(s.n, -s.kappa - 1) not in space.core} | set(numbers)
    closed = [np.tile(spinors_in(s), (len(vector.amplitudes), 1)) for s in space.core if number_of(s) in wanted]
    return vector._replace(determinants=np.sort(np.hstack([vector.determinants, *closed]), axis=1))


def leading_terms(space: Space, symmetry: Symmetry, weights: Array) -> list[tuple[Electrons, Term, float]]:
    """The terms of the main configurations with their weights, largest first."""
    vector = written_out(space, leading_part(space, symmetry, weights, 0.02))
    found = [
        (electrons, term, weight)
        for electrons, part in vector.by_configuration()
        for term, weight in term_weights(electrons, part, symmetry.J).items()
    ]
    return sorted(found, key=lambda entry: -entry[2])


def ground_label(space: Space, ci: Array) -> Label:
    electrons, term, weight = leading_terms(space, SCALAR, ci)[0]
    return label_of(space, electrons, term, 0, weight)


def hund_gives_j0(space: Space, ci: Array) -> bool:
    """Whether each shell of the leading configuration is closed or one short of half full, as in p², d⁴ and f⁶."""
    electrons = leading_terms(space, SCALAR, ci)[0][0]
    return all(q in (2 * (n % 100), 4 * (n % 100) + 2) for n, q in Counter(electrons).items())


def distinct(choices: Sequence[Sequence[Label]]) -> list[Label]:
    """One label for each state, lowest first, from its choices, best first.

    States that claim the same label share out their choices for the largest total weight. Those that are left with
    one label, as when a term has several parents, are told apart by a count: 2s2p2 3p(2) 3D1.
    """
    chosen = [own[0] for own in choices]
    if len(set(map(str, chosen))) < len(chosen):
        from scipy.optimize import linear_sum_assignment  # slow to import

        named = [{str(label): label for label in own} for own in choices]
        names = list(dict.fromkeys(name for own in named for name in own))

        def gain(own: dict[str, Label], first: Label, name: str) -> float:
            """Capped, so that a state does not leave its first choice for a term in a minor configuration."""
            return min(own[name].weight, first.weight * (1 - 1e-6 * (name != str(first)))) if name in own else -1

        gains = [[gain(own, first, name) for name in names] for own, first in zip(named, chosen, strict=True)]
        keeping = np.diag([1 + _SHARED * first.weight for first in chosen]) - 1
        _, columns = linear_sum_assignment(np.hstack([gains, keeping]), maximize=True)
        assigned = zip(named, chosen, columns, strict=True)
        chosen = [own[names[i]] if i < len(names) else first for own, first, i in assigned]
    seen = Counter[str]()
    for i, label in enumerate(chosen):
        seen[str(label)] += 1
        if seen[str(label)] > 1:
            chosen[i] = label._replace(configuration=f"{label.configuration}({seen[str(label)]})")
    return chosen
