"""Sets of nonrelativistic configurations of some subshells. A set that holds whole ones keeps the LS limit exact."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.special
from jaxtyping import Bool, Float, Int

from .._atom.shells import Shell
from .._numerics.arrays import Array
from .terms import number_of


@dataclass(frozen=True, eq=False)
class Configurations:
    """Each row of `occupations` has the electrons of each shell nl. The rows are distinct and sorted."""

    subshells: tuple[Shell, ...]
    occupations: Int[Array, "configuration shell"]

    def __len__(self) -> int:
        return len(self.occupations)

    @functools.cached_property
    def shell_of(self) -> Int[Array, " subshell"]:
        return np.unique([number_of(one) for one in self.subshells], return_inverse=True)[1]

    @functools.cached_property
    def capacities(self) -> Int[Array, " shell"]:
        return np.bincount(self.shell_of, [one.size for one in self.subshells]).astype(int)

    @property
    def l(self) -> Int[Array, " shell"]:
        return np.array([one.l for one in self.subshells])[np.unique(self.shell_of, return_index=True)[1]]

    @property
    def determinants(self) -> Float[Array, " configuration"]:
        return scipy.special.comb(self.capacities, self.occupations).prod(1)

    def among(self, rows: Int[Array, "... shell"]) -> "Configurations":
        """Those of these rows that Pauli allows."""
        rows = np.reshape(rows, (math.prod(np.shape(rows)[:-1]), len(self.capacities))).astype(int)
        return Configurations(self.subshells, np.unique(rows[((rows >= 0) & (rows <= self.capacities)).all(1)], axis=0))

    def __or__(self, other: "Configurations") -> "Configurations":
        return self.among(np.vstack([self.occupations, other.occupations]))

    def __getitem__(self, rows: Array) -> "Configurations":
        return self.among(self.occupations[rows])

    @property
    def below(self) -> "Configurations":
        return self.among(self.occupations[:, None] - np.eye(len(self.capacities), dtype=int))

    @property
    def above(self) -> "Configurations":
        return self.among(self.occupations[:, None] + np.eye(len(self.capacities), dtype=int))

    def excited(self, electrons: int) -> "Configurations":
        """With all that up to so many electrons reach."""
        return self.below.above.excited(electrons - 1) | self if electrons else self

    def within(self, other: "Configurations") -> Bool[Array, " configuration"]:
        known = set(map(tuple, other.occupations.tolist()))
        return np.array([tuple(row) in known for row in self.occupations.tolist()], bool)

    def relativistic(self) -> tuple[Int[Array, "jj subshell"], Int[Array, " jj"]]:
        """The electrons of each subshell, and the configuration that each row belongs to."""
        owner, rows, left = np.arange(len(self)), np.zeros((len(self), 0), int), self.occupations
        for n, (subshell, shell) in enumerate(zip(self.subshells, self.shell_of, strict=True)):
            room = sum(
                one.size
                for one, its in zip(self.subshells[n + 1 :], self.shell_of[n + 1 :], strict=True)
                if its == shell
            )
            rest = left[:, shell, None] - np.arange(subshell.size + 1)
            old, q = np.nonzero((rest >= 0) & (rest <= room))
            owner, rows, left = owner[old], np.column_stack([rows[old], q]), left[old]
            left[:, shell] -= q
        return rows, owner
