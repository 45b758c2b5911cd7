"""The options that all response calculations share, checked."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

from .._atom.configuration import parse_core
from .._atom.shells import Shell, parse_shells, spell
from .._basis.splines import Basis
from .._basis.symmetry import SCALAR, Symmetry
from .._ci.space import Space
from .._errors import InputError, one_of
from .._mcdf.box import automatic_basis
from .._mcdf.room import require_memory
from .._mcdf.solve import rebased
from .._response.large import problem_of
from .._response.open_shell import open_shell
from .._response.problem import MATRICES, Problem
from .._response.tensor.problem import Response
from .._response.tensor.term import GroundTerm
from .ground import GroundState, checked, wrap
from .heading import pointer_to, pointer_to_ci
from .methods import MCRRPA


@dataclass(frozen=True)
class Request:
    ground: GroundState
    method: str
    frozen: frozenset[int]

    @classmethod
    def of(
        cls, ground: object, method: object, frozen: object, coupled: object = None, any_j: bool = False
    ) -> "Request":
        """The ground level of the MCRRPA stands for its ground state, and brings the options of its method."""
        own = getattr(getattr(getattr(ground, "levels", ground), "_theory", None), "request", None)
        if isinstance(own, cls) and not getattr(ground, "number", 0):
            ground, method = own.ground, own.method if method == "rpa" else method
            frozen = own.frozen_shells if frozen is None and coupled is None else frozen
        ground = checked(ground, any_j)
        if isinstance(method, MCRRPA) and method.active in (None, ground.active):
            frozen, method = frozen or method.frozen, "tda" if method.tamm_dancoff else "rpa"
        method, still = one_of("method", method, ("rpa", "tda")), frozen_orbitals(ground._space, frozen, coupled)
        if ground.J and len(ground._space.core) in still:
            raise InputError(f"The open shell of {ground.atom.name} cannot be frozen: let {ground.active} respond.")
        return cls(ground, method, still)

    def without_recoil(self, what: str) -> "Request":
        if self.ground.recoil:
            raise InputError(f"{what} needs a nucleus at rest: make the ground state without recoil.")
        return self

    @property
    def coupled(self) -> tuple[Shell, ...]:
        return tuple(s for a, s in enumerate(self.ground._solution.model.space.orbitals) if a not in self.frozen)

    @property
    def theory(self) -> str:
        single, multiple = ("RRPA", "MCRRPA") if self.method == "rpa" else ("Tamm-Dancoff", "MCTD")
        return multiple if self.ground.active else single

    @property
    def frozen_shells(self) -> str | None:
        return spell(self.ground._solution.model.space.orbitals[a] for a in self.frozen) or None

    def facts(self) -> dict[str, object]:
        return self.ground._facts() | {"method": self.method, "frozen": self.frozen_shells}

    def heading(self, what: str, lines: bool = True, bound: bool = True) -> tuple[str, ...]:
        """Only the energies of `lines` have retardation, and only `bound` levels have another method."""
        ground, method = self.ground, self.theory + f", {self.frozen_shells} frozen" * bool(self.frozen)
        method += ", with the Breit interaction at zero frequency" * (ground._solution.model.is_retarded and not lines)
        shell = None if ground.J else open_shell(ground._solution)
        better = pointer_to_ci(ground.atom) or pointer_to("MCDF") * bool(shell and not shell.closed_in_jj)
        return ground._heading(f"{self.theory} {what}", method, better * bound)

    def in_basis(self, basis: Basis, symmetry: Symmetry = SCALAR, dense: bool = False) -> "Request":
        """The same request with the ground state converged in this basis, if a problem of this symmetry fits."""
        solution = self.ground._solution
        require_memory(dataclasses.replace(solution.model, basis=basis), symmetry, self.frozen, MATRICES, dense)
        return dataclasses.replace(
            self, ground=wrap(rebased(solution, basis), self.ground._automatic, self.ground._level)
        )

    def response(self) -> Response:
        """That of a level of any J."""
        return Response(GroundTerm(self.ground._solution, self.ground._level), self.method, self.frozen)

    def problem(self, symmetry: Symmetry, basis: Basis | None = None, dense: bool = False) -> Problem:
        """Unless it must be `dense`, a large active space is solved by iteration."""
        ground = self.in_basis(basis or self.ground.basis, symmetry, dense).ground
        return (Problem if dense else problem_of)(ground._solution, symmetry, self.method, self.frozen)

    def bases(self, above: int) -> Iterator[Basis]:
        """The bases to try in turn, for states that lie `above` shells beyond the valence shell."""
        model = self.ground._solution.model
        if not self.ground._automatic:
            yield model.basis
            return
        for _ in range(4):
            basis = automatic_basis(model.atom, model.space, above)
            yield basis if basis.radius > model.basis.radius else model.basis
            above += 2 + above // 2


def occupied_shells(space: Space, text: object, role: str) -> set[Shell]:
    """A name such as "6p" stands for as much of that shell as is occupied."""
    is_core = isinstance(text, str) and text.lstrip().startswith("[")
    shells = set(space.core if text == "core" else parse_core(text) if is_core else parse_shells(text, role))
    found = shells & set(space.orbitals)
    if absent := [shell for shell in shells if shell.nl not in {one.nl for one in found}]:
        raise InputError(f"{spell(absent)} in {role} is not occupied: choose from {spell(space.orbitals)}.")
    return found


def frozen_orbitals(space: Space, frozen: object, coupled: object) -> frozenset[int]:
    if frozen is not None and coupled is not None:
        raise InputError("Both frozen and coupled are given: name the shells in one of them.")
    if coupled is not None:
        shells = set(space.orbitals) - occupied_shells(space, coupled, "coupled")
    else:
        shells = set() if frozen is None else occupied_shells(space, frozen, "frozen")
    if set(space.orbitals) <= set(shells):
        raise InputError("With every shell frozen nothing can be excited: leave at least one out of frozen.")
    if set(shells) & set(space.active) and not set(space.active) <= set(shells):
        raise InputError(f"The active space {spell(space.active)} responds as a whole: freeze all of it or none.")
    return frozenset(a for a, shell in enumerate(space.orbitals) if shell in shells)
