"""The atom that a traced one is a variation of. It tells the shapes of a calculation before its numbers are known."""

from typing import Any

import numpy as np

from ..._atom.atom import Atom
from ..._atom.nucleus import SKIN_FM
from ..._atom.potential import MESH
from ..._deferred import Deferred, is_pending
from ..._errors import InputError

_RMS_FM = 5.0  # which any skin up to the usual one can meet


def plain_atom(atom: Atom | Deferred) -> Atom:
    """Without its traced arguments. Without a name or a Z it is the neutral atom."""
    if isinstance(atom, Atom):
        return atom
    given: dict[str, Any] = {key: value for key, value in atom._arguments.items() if not is_pending(value)}
    if "Z" not in given and given["name"] is None:
        if given["electrons"] is None:
            raise InputError('A traced Z leaves the ion open: write Atom("Be", Z=Z) or Atom(Z=Z, electrons=4).')
        given |= {"Z": given["electrons"], "charge": None, "isotope": None}
    return Atom(**given)


def traced_atom(call: Any) -> Deferred | None:
    """That from which the call starts."""
    while isinstance(call, Deferred) and call._function is not Atom:
        call = next(iter(call._arguments.values()))
    return call if isinstance(call, Deferred) else None


def plain_values(call: Deferred) -> dict[str, Any]:
    """Numbers that may stand in for the tracers of this call."""
    values = {"rms_fm": _RMS_FM, "skin_fm": SKIN_FM / 10, "potential": np.zeros(MESH.shape)}
    if start := traced_atom(call):
        values |= {"Z": (atom := plain_atom(start)).Z, "c": atom.c}
    return {name: np.asarray(values.get(name, np.zeros(x.shape, x.dtype))) for name, x in call._tracers()}
