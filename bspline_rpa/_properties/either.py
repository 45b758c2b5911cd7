"""One public name for a calculation that starts from a ground state or from levels."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from .._atom.atom import Atom
from .._deferred import is_pending
from .._errors import InputError
from .._states.ground import GroundState
from .._states.levels import Level, Levels
from . import polarizability as _alphas
from . import transitions as _lines
from .derivatives import rules
from .derivatives import sensitivities as _slopes
from .level_hyperfine import level_hyperfine
from .level_polarizability import level_c6, level_polarizability
from .level_sensitivities import level_sensitivities
from .level_transitions import level_transitions
from .lookup import named_hyperfine, names_level


def either(usual: Callable[..., Any], of_levels: Callable[..., Any]) -> Callable[..., Any]:
    first, signature = next(iter(inspect.signature(usual).parameters)), inspect.signature(of_levels)

    @functools.wraps(usual)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not any(isinstance(one, Level | Levels) for one in (*args, *kwargs.values())):
            return usual(*args, **kwargs)
        args = (kwargs.pop(first), *args) if first in kwargs else args
        try:
            signature.bind(*args, **kwargs)
        except TypeError:
            options = ", ".join(list(signature.parameters)[1:])
            raise InputError(f"With levels, {usual.__name__} takes only {options}: drop the rest.") from None
        return of_levels(*args, **kwargs)

    call.__doc__ = f"{inspect.getdoc(usual)}\n\n{inspect.getdoc(of_levels)}"
    call.__module__ = "bspline_rpa"
    return call


@functools.wraps(rules.hyperfine)
def _hyperfine(*args: Any, **kwargs: Any) -> Any:
    atom, state = map((dict(zip(("atom", "state"), args, strict=False)) | kwargs).get, ("atom", "state"))
    if isinstance(atom, GroundState):
        raise InputError(
            "A ground state has J=0, and so no hyperfine structure: pass the atom and a state, as in "
            'hyperfine("Na", "3s") or hyperfine("87Sr", "5s5p 3P1"), or one of its levels.'
        )
    if isinstance(atom, str | Atom) and names_level(atom, state):
        return named_hyperfine(*args, **kwargs)
    if kwargs.get("breit") and is_pending(*args, *kwargs.values()):
        raise InputError("Hyperfine constants have no derivatives with the Breit interaction: drop breit.")
    return rules.hyperfine(*args, **kwargs)


c6 = either(_alphas.c6, level_c6)
hyperfine = either(_hyperfine, level_hyperfine)
polarizability = either(rules.polarizability, level_polarizability)
sensitivities = either(_slopes.sensitivities, level_sensitivities)
transitions = either(_lines.transitions, level_transitions)
