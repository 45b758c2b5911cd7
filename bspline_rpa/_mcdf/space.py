"""The core and the active space of a J=0 state, from an atom and the argument `active`."""

from .._atom.atom import Atom
from .._atom.configuration import Filling, aufbau_filling, capacity, closed_core, filling, inner_shells, parse_core
from .._atom.shells import Shell, in_order, limits_of, parse_shells, spell, subshells
from .._basis.symmetry import SCALAR
from .._ci.space import Space, count_states
from .._errors import USE_LEVELS, InputError

MOST_ACTIVE = 100


def active_shells(atom: Atom, active: object, filled: Filling) -> tuple[Shell, ...]:
    if limits := limits_of(active):
        core = inner_shells(filled) if atom.core is None else parse_core(atom.core)
        every = (s for n in range(1, limits.n + 1) for l in range(min(n, limits.l + 1)) for s in subshells(n, l))
        if not (shells := tuple(shell for shell in every if shell not in core)):
            raise InputError(f"{atom.name} has no orbital with {limits} outside its core: raise the limit.")
    else:
        shells = () if active is None else parse_shells(active, "active")
    if len(shells) > MOST_ACTIVE:
        raise InputError(f"The active space has {len(shells)} subshells, above the limit of {MOST_ACTIVE}: shorten it.")
    return shells


def space_of(atom: Atom, active: object) -> Space:
    """The space of the ground configuration. Where the Aufbau filling differs from that, its space is taken
    if it is a closed shell or the only one that fits `active`; `ground_state` then warns of an excited state."""
    ion = atom._element, atom.electrons
    try:
        regular = _space(atom, active, aufbau_filling(*ion))
    except InputError:
        regular = None
    if regular and not regular.active:
        return regular
    try:
        return _space(atom, active, filling(*ion))
    except InputError:
        if regular:
            return regular
        raise


def _space(atom: Atom, active: object, filled: Filling) -> Space:
    shells = active_shells(atom, active, filled)
    if atom.electrons % 2:
        raise InputError(
            f"{atom.name} is an open-shell ion with an odd number of electrons ({atom.electrons}), so it has no "
            f"J=0 state. {USE_LEVELS}"
        )
    core = closed_core(atom.name, atom._element, filled, shells) if atom.core is None else parse_core(atom.core)
    space = Space(core, shells, atom.electrons - capacity(core))
    check_space(atom, space)
    if space.electrons == capacity(shells):
        return Space(in_order(space.orbitals))  # a full active space is a closed shell
    if count_states(space, SCALAR) == 0:
        raise InputError(f"{space.electrons} electrons in {spell(shells)} form no J=0 even state: add orbitals.")
    return space


def check_space(atom: Atom, space: Space) -> None:
    core, room = spell(space.core), capacity(space.active)
    if both := set(space.core) & set(space.active):
        raise InputError(f"{spell(both)} is in the core and in the active space: name it in one of them.")
    if space.electrons < 0:
        raise InputError(f"The core {core} holds more than the {atom.electrons} electrons of {atom.name}: shorten it.")
    if space.electrons > room:
        raise InputError(
            f"{atom.name} has {space.electrons} electrons outside the core {core}, and the active space has room "
            f"for {room}: add orbitals to one of them."
        )
    if space.active and not space.electrons:
        raise InputError(
            f"All electrons of {atom.name} are in the core {core}, so the active space {spell(space.active)} "
            f"is empty: add an occupied shell to it, such as {space.core[-1].nl}."
        )
    # The energy knows no principal quantum numbers: the orbitals of one κ are the lowest ones, core first.
    for i, shell in enumerate(space.orbitals):
        lower = Shell(shell.n - 1, shell.kappa)
        if lower.n > lower.l and lower not in space.orbitals[:i]:
            fault = "is closed above the active" if lower in space.active else "skips"
            raise InputError(
                f"{shell.nl} {fault} {lower.nl}: orbitals of one symmetry count from the lowest, core first, "
                f"so name {lower.nl} in place of {shell.nl} or make both active."
            )
