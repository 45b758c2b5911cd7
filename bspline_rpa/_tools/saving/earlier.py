"""From the fields of files that earlier releases wrote to today's objects. Today's fields pass unchanged."""

import math
from typing import Any

import numpy as np

from ..._ci.labels import Label
from ..._mbpt.partial_waves import SCREENED, SECOND_ORDER, PartialWaves
from ..._properties.decays import TransitionRequest, Transitions
from ..._properties.matrix_element import LevelRequest
from ..._properties.sensitivities import Sensitivities
from ..._states.levels import Levels
from ..._states.mcrrpa import response_theory
from ..._states.naming import Name
from ..._states.response_request import Request

RENAMED = {
    "transitions": "transitions among levels",
    "sensitivities of levels": "sensitivities",
    "hyperfine of a level": "hyperfine",
}


def waves(screened: bool = False, order: str = SECOND_ORDER, **rest: Any) -> PartialWaves:
    return PartialWaves(order=SCREENED if screened else order, **rest)


def frozen_core(correlation: Any = None, **rest: Any) -> dict[str, Any]:
    return {"errors": None} | ({"options": correlation._method(rest["space"].electrons)} if correlation else {}) | rest


def level_request(approximation: str, state: Any = None, states: Any = None) -> LevelRequest:
    return LevelRequest(states or (state,), approximation)


def sensitivities(q: Any, field_shift: Any, **source: Any) -> Sensitivities:
    (lines_or_levels,) = source.values()
    return Sensitivities(lines_or_levels, q, field_shift)


def transitions(
    labels: Any = (), symmetries: Any = (), doubtful_levels: Any = (), missed_levels: Any = (), **rest: Any
) -> Transitions:
    """Those of a ground state held their own list of levels."""
    if isinstance(request := rest["_request"], Request):
        lost = len(missed_levels) - len(doubtful_levels)
        theory = response_theory(request, symmetries, missed_levels, doubtful_levels, lost)
        split = (label.rpartition(" ") for label in labels)
        names = tuple(Name(one := Label(configuration, term, math.nan), one) for configuration, _, term in split)
        energies = request.ground.energy + rest["level_energy"]
        rest["_request"] = TransitionRequest(Levels(energies, np.full(len(names), np.nan), names, symmetries, theory))
    return Transitions(_errors=rest.pop("_errors", None), **rest)
