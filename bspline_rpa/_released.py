"""The calls of earlier releases, as adapters to today's. A call that names its theory keeps it.

The names that they take and today's do not: `active`, `correlation`, `ground`, and `level` for an approximation.
"""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from ._atom.atom import Atom
from ._atom.lowest import warn_if_core_is_excited
from ._basis.splines import Basis
from ._deferred import Deferred, is_pending
from ._errors import (
    USE_FROZEN_CORE,
    USE_SECOND_ORDER,
    ConvergenceError,
    InputError,
    IntruderError,
    flag,
    integer,
    one_of,
    warn,
)
from ._mbpt.core import closed_shells
from ._mbpt.partial_waves import ALL_ORDER, SCREENED, SECOND_ORDER
from ._mbpt.terms import APPROXIMATIONS, is_correlated
from ._numerics.devices import Device
from ._properties import hyperfine as constants
from ._properties import matrix_element as elements
from ._properties import polarizability as alphas
from ._properties import sensitivities as slopes
from ._properties import transitions as decays
from ._properties.derivatives import level_rules as traced
from ._properties.derivatives.plain import plain_atom
from ._properties.derivatives.rules import ground_polarizability, with_hyperfine_derivatives
from ._properties.lookup import levels_named, names_level
from ._properties.valence_state import ValenceState, state_of
from ._states import lowest
from ._states.averaged import HIGHLY_CHARGED
from ._states.calculation import calculation
from ._states.calls import FUNCTIONS
from ._states.excitations import solve_lines
from ._states.ground import GroundState, check_basis, corrected
from ._states.levels import Level, Levels
from ._states.lines import Lines
from ._states.mcrrpa import MOST_ROOTS, roots_about
from ._states.methods import CI, MCDF, MCRRPA, Method
from ._states.one_electron import ground_shell
from ._states.one_electron_search import automatic, is_strongly_correlated
from ._states.response_request import Request
from ._states.space import has_few_valence_electrons, has_two_valence_electrons
from ._states.valence_request import ValenceRequest, core_for, valence_shell
from .operators import Operator

F = TypeVar("F", bound=Callable[..., Any])
_LEVELS = Level, Levels, Lines, traced.TracedLevel, traced.TracedLevels
_OFF = {"breit": False, "qed": False, "recoil": False}
# Today's advice, in the words of the calls that have no method.
_ADVICE = {
    USE_FROZEN_CORE: 'use the level "df+rpa"',
    USE_SECOND_ORDER: "use Correlation(screening=False)",
    'approximation="df"': 'the level "df"',
}


@dataclasses.dataclass(frozen=True)
class Correlation:
    """What `CI` has replaced. `screening` stands for its core "screened" or "all-order", and else "second-order"."""

    shells: str | None = None
    l_max: int | None = None
    extrapolate: bool = True
    screening: bool = True
    orbitals: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(screening=flag("screening", self.screening))
        vars(self).update({name: value for name, value in vars(self._method(1)).items() if name in vars(self)})

    def _method(self, electrons: int) -> CI:
        core = SECOND_ORDER if not self.screening else SCREENED if electrons == 1 or self.orbitals else ALL_ORDER
        options: dict[str, Any] = {name: value for name, value in vars(self).items() if name != "screening"}
        return CI(core=core, **options)


def check_correlation(correlation: object) -> Correlation | None:
    if correlation is not None and not isinstance(correlation, Correlation):
        raise InputError(f"correlation must be None or a Correlation(shells, l_max, extrapolate), not {correlation!r}.")
    return correlation


def earlier_default(atom: Atom | str) -> Method:
    """What `levels` took where no theory was named. Files that were begun with it go on with it."""
    atom = corrected(atom, False, False)
    if has_two_valence_electrons(atom):
        return CI(core=ALL_ORDER) if 0 <= atom.charge < HIGHLY_CHARGED else MCDF()
    if not has_few_valence_electrons(atom):
        return MCDF()
    is_strong = is_strongly_correlated(core_for(atom, (ground_shell(atom),), None), CI())
    return CI(core=SCREENED if is_strong else SECOND_ORDER)


class _Mismatch(InputError, TypeError):
    pass


def _adapted(function: F, earlier: Callable[..., Any], is_earlier: Callable[..., bool]) -> F:
    """Today's function, which hands a call in the earlier form to its adapter."""
    first = next(iter(inspect.signature(function).parameters))

    def resolved(*args: Any, **kwargs: Any) -> tuple[Callable[..., Any], dict[str, Any]]:
        if is_earlier(*args, **kwargs):
            return earlier, kwargs
        is_approximation = isinstance(kwargs.get("level", 0), str | None)
        renamed = {"ground": first, "atom": first, "level": "approximation" if is_approximation else "level"}
        return function, {renamed.get(name, name): value for name, value in kwargs.items()}

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        chosen, kwargs = resolved(*args, **kwargs)
        try:
            (signature := inspect.signature(chosen)).bind(*args, **kwargs)
        except TypeError as error:
            raise _Mismatch(
                f"This form of {function.__name__} takes only {', '.join(signature.parameters)}: {error}."
            ) from None
        return chosen(*args, **kwargs)

    call.__module__, vars(call)["_resolved"] = "bspline_rpa", resolved
    return cast(F, call)


def _has_no_levels(*args: Any, **kwargs: Any) -> bool:
    return not any(isinstance(one, _LEVELS) for one in (*args, *kwargs.values()))


def _has_options(place: int) -> Callable[..., bool]:
    """Whether a ground state comes with `method` or `frozen`, which were the arguments from this place on."""
    return lambda *args, **kwargs: (
        _has_no_levels(*args, **kwargs) and (len(args) > place or bool({"method", "frozen"} & set(kwargs)))
    )


def _names_theory(*args: Any, **kwargs: Any) -> bool:
    """The second argument was `active`, and the third `count`."""
    second, third = (dict(enumerate(args)).get(*default) for default in ((1, 0), (2, None)))
    is_count = "count" in kwargs or not isinstance(third, str | None)
    return (
        isinstance(second, str | list | tuple)
        or (second is None and is_count)
        or bool({"active", "correlation"} & set(kwargs))
    )


def _levels(
    atom: Atom | str, active: Any = None, count: Any = None, *, correlation: Any = None, method: Any = None, **rest: Any
) -> Levels:
    if check_correlation(correlation):
        if method is not None:
            raise InputError("method says how the core is correlated: drop correlation.")
        method = correlation._method(1 + has_two_valence_electrons(corrected(atom, False, False)))
    if active is not None:
        method, field = method or MCDF(), "references" if isinstance(method, CI) else "active"
        if not isinstance(method, CI | MCDF | MCRRPA) or getattr(method, field) is not None:
            raise InputError("The method names its own shells: drop active.")
        shells: dict[str, Any] = {field: " ".join(active) if isinstance(active, list | tuple) else active}
        method = dataclasses.replace(method, **shells)
    if correlation:
        method = lowest.outside_closed_shells(corrected(atom, False, False), method)
        rest |= {name: False for name in _OFF if rest.get(name) is None}
    return traced.levels(atom, count, method, **rest)


@calculation
def ground_transitions(
    ground: GroundState,
    count: int = 6,
    rank: int | None = None,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> Any:
    solved = roots_about(Request.of(ground, method, frozen), 1 + integer("count", count, 1, MOST_ROOTS))
    return decays.transitions(lowest.levels_from(solved), rank)


@calculation
def ground_sensitivities(
    ground: GroundState,
    multipole: str = "E1",
    count: int = 6,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> Any:
    return slopes.sensitivities(solve_lines(ground, multipole, count, method, frozen)[0])


@calculation
def ground_c6(
    ground: GroundState,
    other: GroundState | None = None,
    method: str = "rpa",
    frozen: str | None = None,
    *,
    device: Device = None,
) -> float:
    return alphas.c6(
        *(alphas.level_in(one, method, frozen) for one in ([ground] if other is None else [ground, other]))
    )


@calculation
def polarizabilities(ground: GroundState, omega: Any, rank: int, method: str, frozen: str | None, with_c6: bool) -> Any:
    return alphas.polarizability_table(alphas.level_in(ground, method, frozen), omega, rank, with_c6)


@contextlib.contextmanager
def _in_earlier_words() -> Iterator[None]:
    try:
        yield
    except (InputError, ConvergenceError) as error:
        error.args = (functools.reduce(lambda text, words: text.replace(*words), _ADVICE.items(), str(error)),)
        raise


def _request(
    atom: Atom,
    states: tuple[object, ...],
    level: object,
    relaxed: object,
    correlation: object,
    basis: object,
    breit: object,
) -> ValenceRequest:
    shells, name = tuple(valence_shell(atom, state) for state in states), one_of("level", level, APPROXIMATIONS)
    if flag("relaxed", relaxed) and name != "df":
        raise InputError(f'The level "{name}" builds on the frozen core: use the level "df" with a relaxed one.')
    if (flag("breit", breit) or atom._corrections.recoil) and relaxed:
        term = "Breit interaction" if breit else "recoil"
        raise InputError(f"A relaxed core has no {term} here: keep it frozen, or use levels with MCDF.")
    if relaxed and len(set(shells)) > 1:
        raise InputError("Each state has a relaxed core of its own: keep the core frozen between two states.")
    if (given := check_correlation(correlation)) and not is_correlated(name):
        raise InputError(f'The level "{name}" has no correlation to restrict: use "brueckner" or a higher level.')
    warn_if_core_is_excited(atom, closed_shells(atom))
    request = ValenceRequest.of(
        atom, shells, name, (given or Correlation())._method(1), check_basis(basis), bool(breit)
    )
    return dataclasses.replace(request, relaxed=bool(relaxed))


@calculation
@_in_earlier_words()
def valence_state(
    atom: Atom | str,
    state: str,
    level: str = "df",
    *,
    relaxed: bool = False,
    breit: bool = False,
    qed: bool = False,
    recoil: bool = False,
    correlation: Correlation | None = None,
    basis: Basis | None = None,
) -> ValenceState:
    """One state of a valence electron in the approximation `level`. `levels` with `CI` gives it among the others.

    With `relaxed` the core adjusts to the electron, and the energy is the diagonal Lagrange multiplier.

    >>> print(f"{valence_state('Li', '2s').energy:.6f}")
    -0.196320
    """
    return state_of(_request(corrected(atom, qed, recoil), (state,), level, relaxed, correlation, basis, breit))


@calculation
@_in_earlier_words()
def valence_element(
    atom: Atom | str,
    bra: str,
    operator: Operator,
    ket: str,
    level: str = "df+rpa",
    *,
    omega: float | None = None,
    relaxed: bool = False,
    breit: bool = False,
    qed: bool = False,
    recoil: bool = False,
    correlation: Correlation | None = None,
    basis: Basis | None = None,
    device: Device = None,
) -> Any:
    request = _request(corrected(atom, qed, recoil), (bra, ket), level, relaxed, correlation, basis, breit)
    return elements.element_of(request, operator, omega)


def _is_correlated_by_default(atom: Atom) -> bool:
    return has_few_valence_electrons(atom) and atom.electrons > 1


@calculation
@_in_earlier_words()
def valence_hyperfine(
    atom: Atom | str,
    state: str,
    level: str | None = None,
    g_factor: float | None = None,
    magnetization: str = "point",
    *,
    spin: float | str | None = None,
    moment: float | None = None,
    quadrupole_barn: float | None = None,
    relaxed: bool = False,
    breit: bool | None = None,
    qed: bool | None = None,
    recoil: bool | None = None,
    correlation: Correlation | None = None,
    basis: Basis | None = None,
    device: Device = None,
) -> Any:
    """Without a `level` or `correlation` it names no theory, and gets that of `levels`."""
    nucleus = {"g_factor": g_factor, "spin": spin, "moment": moment, "quadrupole_barn": quadrupole_barn}
    name = level or ("full" if correlation else "df+rpa")
    request = _request(
        corrected(atom, qed or False, recoil or False), (state,), name, relaxed, correlation, basis, breit or False
    )
    if level is None and correlation is None and _is_correlated_by_default(request.atom):
        ion, with_breit = lowest.hamiltonian_for(request.atom, CI(), breit, qed, recoil)
        try:
            method = automatic(core_for(ion, request.states, basis, with_breit), CI())
            whole = ValenceRequest.of(ion, request.states, "full", method, basis, with_breit)
            return constants.hyperfine_of(whole, magnetization, **nucleus)
        except IntruderError as error:
            warn(f"{str(error).rpartition(': ')[0]}. So these constants lack the correlation with the core.")
    return constants.hyperfine_of(request, magnetization, **nucleus)


_traced_hyperfine = with_hyperfine_derivatives(valence_hyperfine)


def _hyperfine(atom: Any, state: Any = None, level: Any = None, *args: Any, **options: Any) -> Any:
    if isinstance(atom, GroundState):
        raise InputError(
            'A ground state has J=0, and so no hyperfine structure: pass a level, as in hyperfine(levels("Na")[0]).'
        )
    if isinstance(atom, str | Atom) and names_level(atom, state):
        if options.pop("relaxed", False):
            raise InputError(f"A relaxed core belongs to one valence electron, not to the level {state}: drop relaxed.")
        theory = {name: options.pop(name) for name in (*_OFF, "correlation", "basis", "device") if name in options}
        theory, plain = (_OFF if level else {}) | theory, corrected(atom, False, False)
        if not theory.get("correlation"):  # a `level` names an approximation within the theory that it had
            theory["method"] = earlier_default(plain) if level else lowest.method_for(plain, [state])
        (found,) = levels_named(lambda count: _levels(atom, None, count, **theory), [state])
        return constants.hyperfine(found, level, *args, **options)
    if is_pending(atom, *args, *options.values()):
        if options.get("breit"):
            raise InputError("Hyperfine constants have no derivatives with the Breit interaction: drop breit.")
        if level is None and _is_correlated_by_default(
            plain_atom(atom if isinstance(atom, Atom | Deferred) else Atom(atom))
        ):
            warn("With derivatives these constants lack the correlation of a plain call: name df+rpa in both.")
        level = level or "df+rpa"
    return _traced_hyperfine(atom, state, level, *args, **options)


levels = _adapted(traced.levels, _levels, _names_theory)
transitions = _adapted(traced.transitions, ground_transitions, _has_no_levels)
sensitivities = _adapted(slopes.sensitivities, ground_sensitivities, _has_no_levels)
hyperfine = _adapted(traced.hyperfine, _hyperfine, _has_no_levels)
matrix_element = _adapted(elements.matrix_element, valence_element, _has_no_levels)
polarizability = _adapted(traced.polarizability, ground_polarizability, _has_options(3))
c6 = _adapted(alphas.c6, ground_c6, _has_options(2))


def _saved_levels(**arguments: Any) -> Levels:
    if "method" not in arguments and arguments["active"] is None and arguments["correlation"] is None:
        arguments["method"] = earlier_default(arguments["atom"])
    return levels(**arguments)


# A file names the call that made it, which `check` repeats.
FUNCTIONS.update({one.__name__: one for one in (transitions, sensitivities, hyperfine, matrix_element)})
FUNCTIONS.update(
    levels=_saved_levels,
    level_transitions=transitions,
    level_sensitivities=sensitivities,
    level_hyperfine=hyperfine,
    level_lines=lambda ground, **rest: decays.ground_term_lines(ground, **rest),
    level_polarizabilities=lambda ground, **rest: alphas.polarizability_table(ground, **rest),
)
