"""How JAX passes through `levels` and their properties: along a pure path where there is one, else by differences.

The method decides, since that is known before any number is.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax.numpy as jnp
import numpy as np

from ..._basis.multipoles import LARGEST_RANK
from ..._deferred import Deferred, is_pending
from ..._errors import InputError, integer
from ..._numerics.arrays import Array
from ..._states import lowest
from ..._states.levels import Level, Levels
from ..._states.methods import MCDF, MCRRPA, check_method
from ..._states.space import MOST_LEVELS
from .. import hyperfine as constants
from .. import polarizability as alphas
from .. import transitions as decays
from ..decays import Transitions
from . import elements, quantities, rules
from .differenced import Differenced, Smooth
from .rates import RATES, line_list, rate_fields
from .response import WHOLE, polarizability_fields
from .roots import roots_fields, roots_search
from .searches import Fields, Search
from .tracing import Implicit, Rule, Traced, _concrete, _in_callback

F = TypeVar("F", bound=Callable[..., Any])
_ENERGIES, _FIELDS = ("energy", "total_energy"), ("energy", "total_energy", "g_factor")
_SPECTRUM = "cross_section_mb", "partial_mb", "beta"


def _rule(fields: tuple[str, ...], shapes: Any, function: Any, search: Callable[..., Search], path: Any) -> Rule:
    """The order of the levels shapes the path, so under `jit` it runs on the host."""

    def solve(_: None, **arguments: Any) -> Any:
        return (found := function(**arguments)), functools.partial(search, found)

    return Rule(fields, shapes, solve, path, lambda *_: False, order=1)


def _unknown(**_: Any) -> None:
    """The shapes are those that the plain atom has."""


def _levels(levels: Levels) -> Levels:
    return levels


def _roots_search(found: Any, names: tuple[str, ...]) -> Search:
    return roots_search(found._theory.request, found._symmetries[1:], names)


class TracedLevels(Traced):
    def __init__(self, args: Any, kwargs: Any) -> None:
        super().__init__(lowest.levels, args, kwargs, _FIELDS, self._counted)
        self._kind, self._parts = type(check_method(self._arguments["method"])), dict[str, Traced]()
        if self._kind is MCDF:
            self._add(_FIELDS, elements.levels_search, elements.levels_fields)
        else:
            self._add(_ENERGIES, *(_roots_search, roots_fields) * (self._kind is MCRRPA), ci=quantities.of_energies)
            self._add(("g_factor",), ci=quantities.of_g_factors)

    def _add(self, fields: tuple[str, ...], *pure: Any, ci: Any = None) -> None:
        def shapes(**_: Any) -> Fields:
            return {name: self._shapes()[name] for name in fields}

        part: Traced = (
            Implicit(_levels, _rule(fields, shapes, _levels, *pure), (self,), {})
            if pure
            else Differenced(_levels, (self,), {}, fields, shapes, quantities=ci)
        )
        self._parts |= dict.fromkeys(fields, part)

    @staticmethod
    def _counted(count: object, select: object, **_: Any) -> Fields | None:
        if count is None or select is not None:
            return None
        return dict.fromkeys(_FIELDS, np.zeros(integer("count", count, 1, MOST_LEVELS)))

    def _field(self, name: str) -> Any:
        return self._parts[name]._field(name)

    def _fields(self) -> Fields:
        return {name: self._field(name) for name in _FIELDS}

    def __len__(self) -> int:
        values = _concrete(dict(self._tracers()))
        return len(self._at(values) if values else self._shapes()["energy"])

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["TracedLevel"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: int | str) -> "TracedLevel":
        return TracedLevel(_level, (self, key), {}, _FIELDS, _unknown)


def _level(levels: Levels, key: int | str) -> Level:
    return levels[key]


class TracedLevel(Traced):
    @property
    def levels(self) -> TracedLevels:
        return cast(TracedLevels, self._arguments["levels"])

    def _field(self, name: str) -> Any:
        if known := _concrete(values := dict(self._tracers())):
            return self.levels._field(name)[self._at(known).number]
        number = _in_callback(lambda known: self._at(known).number, np.asarray(0), values)
        return jnp.asarray(self.levels._field(name))[number]

    def _fields(self) -> Fields:
        return {name: self._field(name) for name in _FIELDS}


@functools.wraps(lowest.levels)
def levels(*args: Any, **kwargs: Any) -> Any:
    return TracedLevels(args, kwargs) if is_pending(*args, *kwargs.values()) else lowest.levels(*args, **kwargs)


def _of_levels(function: F) -> Callable[[Callable[[type, dict[str, Any]], Any]], F]:
    """`traced` takes the kind of method and the arguments, if the first of these is traced levels or one of them."""

    def decorate(traced: Callable[[type, dict[str, Any]], Any]) -> F:
        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if not any(isinstance(one, TracedLevels | TracedLevel) for one in (*args, *kwargs.values())):
                return function(*args, **kwargs)
            (bound := inspect.signature(function).bind(*args, **kwargs)).apply_defaults()
            subject, *rest = bound.arguments.values()
            if not isinstance(subject, TracedLevels | TracedLevel) or any(isinstance(one, Deferred) for one in rest):
                raise InputError(f"Only the first argument of {function.__name__} may be levels: correct the call.")
            kind = (subject.levels if isinstance(subject, TracedLevel) else subject)._kind
            return traced(kind, dict(bound.arguments))._returned()

        return cast(F, call)

    return decorate


def _strengths(found: Transitions, centre: Transitions) -> Fields:
    """In the rows of the centre. A line whose levels have crossed has none."""
    rows = {line: n for n, line in enumerate(zip(*line_list(found)[:3], strict=True))}
    same = [rows.get(line, -1) for line in zip(*line_list(centre)[:3], strict=True)]
    length, velocity = np.pad(found._amplitudes**2, [(0, 0), (0, 1)], constant_values=np.nan)[:, same]
    others = {"level_energy": found.level_energy, "c": np.asarray(found.levels.atom.c)}
    return others | {"length": length, "velocity": velocity, "others_per_s": found._decays.others_per_s}


@_of_levels(decays.transitions)
def transitions(kind: type, arguments: dict[str, Any]) -> Traced:
    if kind is MCDF and arguments["energies"] is None:
        pure = elements.transitions_search, elements.transitions_fields
        return Implicit(decays.transitions, _rule(RATES, _unknown, decays.transitions, *pure), (), arguments)
    smooth = Smooth(_strengths, lambda centre, read: rate_fields(line_list(centre), **read))
    ci = quantities.of_strengths if arguments["energies"] is None else None
    return Differenced(decays.transitions, (), arguments, RATES, _unknown, smooth=smooth, quantities=ci)


@_of_levels(constants.hyperfine)
def hyperfine(kind: type, arguments: dict[str, Any]) -> Traced:
    fields, shapes = rules.HYPERFINE, rules.hyperfine_shapes
    if kind is MCDF:
        pure = elements.hyperfine_search, elements.hyperfine_fields
        return Implicit(constants.hyperfine, _rule(fields, shapes, constants.hyperfine, *pure), (), arguments)
    ci = quantities.of_hyperfine if arguments["approximation"] in (None, "full") else None
    return Differenced(constants.hyperfine, (), arguments, fields, shapes, quantities=ci)


def _mcdf_polarizability(_: None, level: Any, omega: Array, rank: int, **__: Any) -> Any:
    return elements.solve_polarizability(alphas.level_in(level), omega, integer("rank", rank, 1, LARGEST_RANK))


def _mcrrpa_polarizability(_: None, level: Any, omega: Array, rank: int, **__: Any) -> Any:
    if (level := alphas.level_in(level)).number:
        alphas.polarizability(level, omega, rank)  # which says why there is none
    return rules.POLARIZABILITY.solve(None, level, omega, rank, method="rpa", frozen=None)


@_of_levels(alphas.polarizability)
def polarizability(kind: type, arguments: dict[str, Any]) -> Traced:
    solvers: dict[type, Any] = {MCDF: _mcdf_polarizability, MCRRPA: _mcrrpa_polarizability}
    solve, shapes = solvers.get(kind), rules.POLARIZABILITY.shapes
    if solve and arguments["part"] == "scalar" and arguments["energies"] is arguments["F"] is None:
        rule = Rule((WHOLE,), shapes, solve, polarizability_fields, lambda *_: False, order=1)
        return Implicit(alphas.polarizability, rule, (), arguments)
    ci = quantities.of_polarizability if arguments["energies"] is arguments["F"] is None else None
    return Differenced(alphas.polarizability, (), arguments, (WHOLE,), shapes, quantities=ci)


@_of_levels(rules.photoionization)
def photoionization(kind: type, arguments: dict[str, Any]) -> Traced:
    if kind is MCRRPA:
        ground: Any = rules.photoionization(**arguments)
        return Implicit(ground._function, ground._rule._replace(shapes=_unknown), (), arguments)
    return Differenced(rules.photoionization, (), arguments, _SPECTRUM, _unknown)
