"""The search for the lowest levels among many symmetries, for every method."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

from .._basis.symmetry import Symmetry

L = TypeVar("L", bound=Any)  # a level, with its `energy` and `symmetry`


class Sweep(Generic[L]):
    """The lowest `count` levels that lie `below` an energy, among the symmetries that have been visited."""

    def __init__(self, count: int, below: float = math.inf) -> None:
        self.count, self.below, self.found = count, below, dict[Symmetry, list[L]]()

    @property
    def lowest(self) -> list[L]:
        every = (level for own in self.found.values() for level in own if level.energy < self.below)
        return sorted(every, key=lambda level: (level.energy, level.symmetry))[: self.count]

    @property
    def edge(self) -> float:
        """The energy from which a level cannot be among them."""
        return lowest[-1].energy if len(lowest := self.lowest) == self.count else self.below

    def visit(
        self, symmetries: Sequence[Symmetry], solve: Callable[[Symmetry, int], list[L]], each: Callable = map
    ) -> None:
        """`solve` gives at least so many of the lowest levels of a symmetry, or else all that can matter.

        A symmetry is asked for more for as long as all that it has given are among the lowest.
        """
        asked = dict.fromkeys(symmetries, 1)
        while asked:
            solved: Iterable[list[L]] = each(lambda one: solve(one, asked[one]), list(asked))  # noqa: B023
            self.found.update(list(zip(asked, solved, strict=True)))
            edge, given = self.edge, ((one, self.found[one]) for one in asked)
            unfinished = [(one, own) for one, own in given if asked[one] <= len(own) < self.count]
            asked = {one: min(2 * len(own) + 1, self.count) for one, own in unfinished if own[-1].energy < edge}
