"""From the options of a command to a method, and to its levels."""

import os
from typing import Any

from ..._atom.configuration import filling, open_shells
from ..._errors import InputError
from ..._mcdf.space import space_of
from ..._released import Correlation, levels
from ..._states.levels import Levels
from ..._states.methods import CI, CORES, MCDF, MCRRPA, Method
from ..._states.space import has_few_valence_electrons, is_covered_by_ci
from .options import EARLIER, Parser, atom_of, basis_of

_OF_CI = "references", "external", "core_correlation", "l_max", "shells", "orbitals"


def add_method(command: Parser) -> None:
    group = command.add_argument_group("method", "By default CI.")
    kinds = "ci", "mcdf", "mcrrpa", "tda", "rpa"
    group.add_argument("--method", choices=kinds, type=str.lower, help="tda is the MCRRPA without de-excitations")
    group.add_argument("--core-correlation", choices=CORES, type=str.lower, help="of CI (default: auto)")
    group.add_argument("--references", metavar="SHELLS", help="of CI: shells, or configurations between commas")
    group.add_argument("--external", type=int, help="of CI: how many electrons may leave them (default: 2)")
    group.add_argument("--l-max", type=int, help="of CI: the highest partial wave")
    group.add_argument("--no-extrapolation", action="store_true", help="of CI: leave out the waves beyond it")
    group.add_argument("--shells", help='of CI: the core shells that are correlated, such as "6s 6p" (default: all)')
    group.add_argument("--orbitals", type=int, help="of CI: optimized pairs of orbitals for each pair excitation")
    group.add_argument("--checkpoint", metavar="FILE", help="of CI: keep the vectors there, and resume from them")
    group.add_argument("--correlation", action="store_true", help=f"{EARLIER}: CI without Breit, QED and recoil")


def add_select(command: Any) -> None:
    command.add_argument(
        "--select", nargs="+", metavar="J:N", help="the lowest N levels of each J and parity, as in 1/2-:1 3/2+:2"
    )


def add_count(command: Parser) -> None:
    command.add_argument("--count", dest="levels", type=int, help="the number of levels (default: about 10)")
    add_select(command)


def add_levels(command: Parser) -> None:
    command.add_argument("--levels", type=int, metavar="N", help="work from the lowest N levels (default: as needed)")
    add_select(command)


def add_energies(command: Any) -> None:
    given = 'measured levels, as in "3P1=113.2 cm-1", or a file of them, such as an export of NIST or an .elvlc'
    command.add_argument("--energies", nargs="+", metavar="LABEL=E", help=given)


def measured_of(arguments: Any) -> dict[str, str] | str | None:
    words = arguments.energies or []
    if len(words) == 1 and ("=" not in words[0] or os.path.isfile(words[0])):
        return words[0]
    return dict(word.rpartition("=")[::2] for word in words) or None


def selection(words: list[str] | None) -> dict[str, int] | None:
    if words is None:
        return None
    parts = [word.partition(":") for word in " ".join(words).replace(",", " ").split()]
    if not all(count.isdecimal() or not colon for _, colon, count in parts) or len({p[0] for p in parts}) < len(parts):
        raise InputError(f"Cannot read --select {' '.join(words)}: name each J and parity once, as in 1/2-:1 3/2+:2.")
    return {key: int(count or 1) for key, _, count in parts}


def named_method(arguments: Any) -> Method | None:
    """That which the options name or belong to."""
    word, active, frozen = arguments.method, arguments.active, getattr(arguments, "frozen", None)
    given = {name: value for name in _OF_CI if (value := getattr(arguments, name)) is not None}
    given |= {"extrapolate": False} if arguments.no_extrapolation else {}
    if word == "rpa":  # it was the default, and so came with options of any kind
        of_levels = (getattr(arguments, name, None) for name in ("correlation", "state", "breakdown", "energies"))
        is_meant = not (asks_for_levels(arguments) or any(of_levels)) and has_reference(arguments)
        word = "mcrrpa" if is_meant else None
    named = {"mcrrpa" if word == "tda" else word, frozen and "mcrrpa", bool(given) and "ci"} - {None, False, ""}
    if len(every := named | ({"ci"} if arguments.correlation else set())) > 1:
        raise InputError(
            f"These options belong to different methods, {' and '.join(sorted(map(str, every)))}: keep one."
        )
    if "ci" in named:
        references = given.pop("references", active)
        references = (
            [one.strip() for one in references.split(",") if one.strip()]
            if "," in (arguments.references or "")
            else references
        )
        return CI(references, core=given.pop("core_correlation", "auto"), **given)
    if "mcrrpa" in named:
        return MCRRPA(active, frozen=frozen, tamm_dancoff=word == "tda")
    return MCDF(active) if named else None


def asks_for_levels(arguments: Any) -> bool:
    return (arguments.levels, arguments.select) != (None, None)


def has_reference(arguments: Any) -> bool:
    """False if the ion has an open shell from which these options make no ground state of J=0."""
    atom = atom_of(arguments)
    try:
        space_of(atom, arguments.active)
    except InputError:
        if not open_shells(filling(atom._element, atom.electrons)):
            raise
        return False
    return True


def takes_response(arguments: Any, before_ci: bool = False) -> bool:
    """Whether the MCRRPA is named, or else serves best. It comes `before_ci` for what is a list of its roots."""
    if method := named_method(arguments):
        return isinstance(method, MCRRPA)
    if asks_for_levels(arguments) or arguments.correlation:
        return False
    if getattr(arguments, "J", None) is not None:
        return True
    atom = atom_of(arguments)
    is_open = has_few_valence_electrons(atom) or bool(open_shells(filling(atom._element, atom.electrons)))
    is_ci = not before_ci and arguments.active is None and is_covered_by_ci(atom) and is_open
    return not is_ci and has_reference(arguments)


def response_options(arguments: Any) -> tuple[str, str | None]:
    return "tda" if arguments.method == "tda" else "rpa", arguments.frozen


def levels_of(arguments: Any, usual: int | None = None, method: Method | None = None) -> Levels:
    """Their number is `usual`, and their method this one, where the options give none."""
    count, select = arguments.levels, selection(arguments.select)
    if count is not None and select is not None:
        raise InputError("--select says how many levels are wanted: drop their number.")
    options = {name: getattr(arguments, name) for name in ("breit", "qed", "recoil")}
    options = {name: bool(value) for name, value in options.items()} if arguments.correlation else options
    options |= {"select": select, "basis": basis_of(arguments), "checkpoint": getattr(arguments, "checkpoint", None)}
    if isinstance(given := arguments.correlation, Correlation) or (given and not named_method(arguments)):
        options |= {"correlation": Correlation() if given is True else given, "active": arguments.active}
    else:
        options |= {"method": method} if (method := named_method(arguments) or method) else {"active": arguments.active}
    return levels(atom_of(arguments), count=usual if count is None and select is None else count, **options)
