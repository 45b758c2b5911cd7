"""What is done for each ion of a scan, in whichever process or machine it lands on."""

import dataclasses
import functools
import hashlib
import inspect
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..._atom.atom import Atom
from ..._atom.shells import parse_shells, spell
from ..._basis.multipoles import LARGEST_RANK, multipole_name, parse_multipole
from ..._errors import ConvergenceError, InputError, collecting, flag, integer, one_of, suggestion
from ..._numerics.devices import Device
from ..._numerics.memory import limited_to
from ..._numerics.progress import silenced
from ..._properties.lifetimes import USUAL_RANK
from ..._properties.polarizability import polarizability_table
from ..._released import check_correlation, earlier_default, ground_transitions, levels, polarizabilities, transitions
from ..._states.excitations import excitations
from ..._states.ground import GroundState, check_basis, ground_state
from ..._states.levels import Levels
from ..._states.methods import MCRRPA, Method, check_method, spelled
from ..._states.response_polarizability import frequencies
from ..._states.space import j_text, parse_selection, symmetry_name
from ..._version import __version__

Row = dict[str, Any]
_EARLIER = "earlier default"
_LONG_LIST = re.compile(r"(?<=omega=)\[([^]\n]{100,})\]")


def _switch(name: str, value: object) -> bool | None:
    return None if value is None else flag(name, value)


def _ground(ground: GroundState) -> list[Row]:
    return [{"state": ground.label, "energy_hartree": float(ground.energy)}]


def _lines(ground: GroundState, **options: Any) -> list[Row]:
    """LS labels swap as the coupling turns to jj, but the levels of one configuration and J do not cross."""
    lines, seen = excitations(ground, **options), Counter[str]()
    rows = lines._table().rows()
    for row, label in zip(rows, lines._labels, strict=True):
        seen[label.configuration] += 1
        row["label"], row["state"] = (
            row["state"],
            f"{label.configuration} J={lines._symmetry.J} #{seen[label.configuration]}",
        )
    return [{key: row[key] for key in ("state", "label", *row)} for row in rows]


def _polarizability(
    ground: GroundState, omega: Any = 0.0, rank: int = 1, method: str = "rpa", frozen: Any = None
) -> list[Row]:
    return polarizabilities(ground, omega, rank, method, frozen, False)._table().rows()


def _of_lowest_level(found: Levels, **options: Any) -> list[Row]:
    return polarizability_table(found, **options)._table().rows()


def _transitions(ground: GroundState, **options: Any) -> list[Row]:
    return [row for *_, row in ground_transitions(ground, **options)._rows()]


def _along_sequence(found: Levels) -> list[str]:
    seen, names = Counter[str](), []
    for name, symmetry in zip(found._names, found._symmetries, strict=True):
        seen[key := f"{name.ls.configuration.partition('(')[0]} J={j_text(symmetry.J)}"] += 1
        names.append(f"{key} #{seen[key]}")
    return names


def _levels(found: Levels) -> list[Row]:
    rows = zip(_along_sequence(found), found._table().rows(), strict=True)
    return [{"state": name, "label": row.pop("state")} | row for name, row in rows]


def _decays(found: Levels, **options: Any) -> list[Row]:
    lines, names = transitions(found, **options), _along_sequence(found)
    rows = lines._rows()
    return [
        row | {"upper": names[i], "lower": names[k], "label": f"{row['upper']} - {row['lower']}"} for i, k, row in rows
    ]


# Each calculation, and the function whose arguments are its options.
CALCULATIONS: dict[str, tuple[Callable[..., list[Row]], Callable[..., Any]]] = {
    "lines": (_lines, excitations),
    "ground": (_ground, _ground),
    "polarizability": (_polarizability, _polarizability),
    "transitions": (_transitions, ground_transitions),
    "levels": (_levels, _levels),
    "decays": (_decays, transitions),
    "level-polarizability": (_of_lowest_level, polarizability_table),
}
_OF_LEVELS = {"levels": "levels", "decays": "decays", "transitions": "decays", "polarizability": "level-polarizability"}
GROUND_OPTIONS = {"active": None, "breit": False, "qed": False, "recoil": False, "basis": None}
_LEVEL_OPTIONS = dict.fromkeys(GROUND_OPTIONS) | {"count": 10, "select": None, "correlation": None, "method": None}
_SWITCHES = "breit", "qed", "recoil"
# One spelling for each value, so that a scan is recognized on resuming; a bad value fails before any work.
_CANONICAL: dict[str, Callable[[Any], Any]] = {
    "active": lambda value: value and spelled("active", value),
    "frozen": lambda value: value if value in (None, "core") else spell(parse_shells(value, "frozen")),
    **{name: functools.partial(_switch, name) for name in _SWITCHES},
    "basis": check_basis,
    "correlation": check_correlation,
    "select": lambda value: None if value is None else {symmetry_name(one): n for one, n in parse_selection(value)},
    "multipole": lambda value: multipole_name(parse_multipole(value)),
    "method": lambda value: value if isinstance(value, Method | None) else one_of("method", value, ("rpa", "tda")),
    "count": lambda value: integer("count", value, 1, 1000),
    "rank": lambda value: None if value is None else integer("rank", value, 1, LARGEST_RANK),
    "omega": lambda value: [w if w.imag else w.real for w in frequencies(value).ravel().tolist()],
}


def _start(calculation: str) -> tuple[Callable[..., Any], dict[str, Any]]:
    return (levels, _LEVEL_OPTIONS) if calculation in _OF_LEVELS.values() else (ground_state, GROUND_OPTIONS)


def rows_of(calculation: str, atom: Atom, options: dict[str, Any], device: Device = None) -> list[Row]:
    start, names = _start(calculation)
    first, rest = ({k: v for k, v in options.items() if (k in names) == own} for own in (True, False))
    if first.get("method") == _EARLIER:
        first["method"] = earlier_default(atom)
    first |= {"J": 0} if start is ground_state else {}  # the rows of one scan are about one kind of reference
    return CALCULATIONS[calculation][0](start(atom, **first, device=device), **rest)


def _by_method(calculation: str, method: Method, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """A calculation that starts from a ground state goes to levels, or else takes the options of the MCRRPA."""
    if calculation in _OF_LEVELS or calculation in _OF_LEVELS.values():
        return _OF_LEVELS.get(calculation, calculation), options
    if not isinstance(method, MCRRPA) or calculation == "ground":
        raise InputError(f"A scan of {calculation} does not take {method!r}: scan the levels or the transitions.")
    own = {"active": method.active, "frozen": method.frozen, "method": "tda" if method.tamm_dancoff else "rpa"}
    return calculation, options | {name: value for name, value in own.items() if value}


@dataclass(frozen=True)
class Task:
    calculation: str
    options: dict[str, Any]
    device: Device = None  # it changes no number, so a scan may resume on another
    memory_bytes: float = math.inf  # the share of one worker

    @classmethod
    def of(cls, calculation: object, options: dict[str, Any], device: Device = None) -> "Task":
        name = one_of("calculation", calculation, tuple(CALCULATIONS))
        if isinstance(method := options.get("method"), Method):
            name, options = _by_method(name, method, options)
        parameters = list(inspect.signature(CALCULATIONS[name][1]).parameters.values())[1:]
        defaults = _start(name)[1] | {p.name: p.default for p in parameters if p.name in _CANONICAL}
        for key in options.keys() - defaults.keys():
            raise InputError(
                f"A scan of {name} has no option {key!r}, only {', '.join(defaults)}.{suggestion(key, defaults)}"
            )
        defaults |= {"count": 1} if name == "level-polarizability" else {}
        if name in _OF_LEVELS.values():
            check_method(options.get("method"))
        task = cls(name, {key: _CANONICAL[key](value) for key, value in (defaults | options).items()}, device)
        return task if task.is_by_method else task._switched_off()

    @property
    def is_by_method(self) -> bool:
        """Whether its method decides what is switched on, which the files of earlier releases do not know."""
        if self.calculation not in _OF_LEVELS.values() or (method := self.options["method"]) == _EARLIER:
            return False
        return bool(method) or not (self.options["active"] or self.options["correlation"])

    def _switched_off(self, **more: Any) -> "Task":
        return dataclasses.replace(
            self, options=self.options | {name: bool(self.options[name]) for name in _SWITCHES} | more
        )

    def as_earlier(self) -> "Task":
        """What the same options meant in an earlier release."""
        return self._switched_off(method=_EARLIER) if self.is_by_method and self.options["method"] is None else self

    def __str__(self) -> str:
        """What a file is recognized by. An option that is off is left out, so a new one leaves old files valid."""
        # A rank that is left open is the usual one for nearly every ion, and files have that in its place.
        options = {key: value or USUAL_RANK if key == "rank" else value for key, value in self.options.items()}
        options |= {"method": repr(options["method"]) if options["method"] else "default"} if self.is_by_method else {}
        given = {key: value for key, value in options.items() if value is not None and value != _EARLIER}
        words = (
            f"{k}={value}" for k, value in given.items() if value is not False or k == "breit" or self.is_by_method
        )
        return abridged(" ".join([self.calculation, *words]))

    @property
    def rows_per_ion(self) -> int | None:
        """None where only the calculation tells."""
        known = {"ground": 1, "lines": self.options.get("count"), "polarizability": len(self.options.get("omega", ()))}
        return known.get(self.calculation)

    def __call__(self, atom: Atom) -> list[Row]:
        """The rows of one ion. A failure becomes a row, and warnings go into every row."""
        with collecting() as warnings, silenced(), limited_to(self.memory_bytes):
            try:
                rows = rows_of(self.calculation, atom, self.options, self.device)
            except Exception as error:  # even a fault of ours: the other ions must not pay for it
                return failure(error)
        return [row | {"warning": " ".join(dict.fromkeys(warnings)), "version": __version__} for row in rows]


def failure(cause: BaseException | str) -> list[Row]:
    explained = isinstance(cause, str | InputError | ConvergenceError)
    return [{"error": " ".join((str(cause) if explained else f"{type(cause).__name__}: {cause}").split()).strip(":")}]


def abridged(text: str) -> str:
    """With a digest in place of each long list of frequencies, which the rows hold anyway."""
    return _LONG_LIST.sub(lambda match: _digest(match[1]), text)


@functools.lru_cache(maxsize=1)
def _digest(numbers: str) -> str:
    return f"({len(numbers.split())} values #{hashlib.sha256(numbers.encode()).hexdigest()[:16]})"
