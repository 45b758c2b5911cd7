"""The calculations that JAX can pass through: which fields have derivatives, their shapes and their slopes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._active.space import Space
from .._atom.atom import Atom
from .._bound import excitations as lines
from .._bound import ground as states
from .._bound import polarizability as alphas
from .._bound.request import frozen_orbitals
from .._deferred import Deferred, is_pending
from .._errors import InputError, integer
from .._ground.space import space_of
from .._ionization import photoionization as spectra
from .._one_electron import hyperfine as constants
from .._slopes import slope
from .continuum import amplitude_slopes
from .ground import moved_grounds
from .response import moved_lines, polarizability_slopes
from .tracing import WHOLE, Fields, Rule, traceable
from .valence import hyperfine_slopes

_GROUND = "energy", "orbital_energies", "occupations", "mean_radii"
_LINES = "energy", "wavelength_nm", "line_strength", "f_length", "f_velocity", "rate_per_s", "threshold"
_SPECTRUM = "cross_section_mb", "partial_mb", "branching", "beta", "xi", "eta", "zeta"
_HYPERFINE = "a_mhz", "b_mhz_per_barn", "energy"
_NUMBER = np.zeros(())


def slopes_of(result: Any, fields: Sequence[str]) -> Fields:
    return {name: jax.tree.map(slope, getattr(result, name)) for name in fields}


def _space(atom: Any, active: object) -> Space:
    """The shells, which no traced number changes. Without a name they are those of the neutral atom."""
    if isinstance(atom, Deferred):
        given: dict[str, Any] = {key: value for key, value in atom._arguments.items() if not is_pending(value)}
        if "Z" not in given and given["name"] is None:
            if given["electrons"] is None:
                raise InputError('A traced Z leaves the ion open: write Atom("Be", Z=Z) or Atom(Z=Z, electrons=4).')
            given |= {"Z": given["electrons"], "charge": None, "isotope": None}
        atom = Atom(**given)
    return space_of(atom if isinstance(atom, Atom) else Atom(atom), active)


def _ground_shapes(atom: Any, active: object, **_: Any) -> Fields:
    by_orbital = dict.fromkeys(map(str, _space(atom, active).orbitals), _NUMBER)
    return dict.fromkeys(_GROUND, by_orbital) | {"energy": _NUMBER}


def _ground(**arguments: Any) -> Any:
    ground = states.ground_state(**arguments)
    return ground, lambda names: [
        slopes_of(states.wrap(one, False), _GROUND) for one in moved_grounds(ground._solution, names)
    ]


def _lines_shapes(count: object, **_: Any) -> Fields:
    return dict.fromkeys(_LINES, np.zeros(integer("count", count, 1, 10**6))) | {"threshold": _NUMBER}


def _lines(**arguments: Any) -> Any:
    found, problem, roots = lines.solve_lines(**arguments, dense=True)

    def slopes(names: Sequence[str]) -> list[Fields]:
        lines.require_refined(roots)
        return [slopes_of(one, _LINES) for one in moved_lines(found, problem, roots, names)]

    return found, slopes


def _shape(omega: Any) -> tuple[int, ...]:
    return omega.shape if is_pending(omega) else alphas.frequencies(omega).shape


def _polarizability(**arguments: Any) -> Any:
    alpha, resolvent = alphas.solve_polarizability(**arguments)
    omega = alphas.frequencies(arguments["omega"])
    return alpha, lambda names: [{WHOLE: one} for one in polarizability_slopes(resolvent, omega, names)]


def _spectrum_shapes(ground: Any, omega: Any, frozen: object, coupled: object, **_: Any) -> Fields:
    if isinstance(ground, Deferred):
        space = _space(ground._arguments["atom"], ground._arguments["active"])
    else:
        space = states.checked(ground)._solution.model.space
    values, still = np.zeros(_shape(omega) or 1), frozen_orbitals(space, frozen, coupled)
    by_shell = {str(shell): values for a, shell in enumerate(space.orbitals) if a not in still}
    return dict.fromkeys(_SPECTRUM, by_shell) | {"cross_section_mb": values}


def _spectrum(**arguments: Any) -> Any:
    spectrum, emission = spectra.solve_photoionization(**arguments)
    D = spectrum._amplitudes[:, spectra.GAUGES.index(spectrum.gauge)]

    def along(name: str, change: Any) -> Fields:
        """All fields are simple ratios of quadratic forms in D, so a central difference loses nothing."""
        by_factor = {"c": -1 / spectrum.ground.atom.c, "omega": 1 / np.maximum(spectrum.omega[:, None], 1e-300)}
        change = change + D * by_factor.get(name, 0.0) / 2  # σ ∝ ω|D|²/c
        h = 1e-5 * (np.linalg.norm(D, axis=1) + 1e-100) / (np.linalg.norm(change, axis=1) + 1e-100)
        above, below = (
            dataclasses.replace(spectrum, _amplitudes=np.stack([D + s * h[:, None] * change] * 2, 1)) for s in (1, -1)
        )
        return {
            key: jax.tree.map(lambda a, b: np.nan_to_num((a - b) / (2 * h)), getattr(above, key), getattr(below, key))
            for key in _SPECTRUM
        }

    return spectrum, lambda names: list(map(along, names, amplitude_slopes(spectrum, emission, names)))


def _hyperfine(**arguments: Any) -> Any:
    found = constants.hyperfine(**arguments)
    return found, lambda names: hyperfine_slopes(found, names)


hyperfine = traceable(constants.hyperfine, Rule(_HYPERFINE, lambda **_: dict.fromkeys(_HYPERFINE, _NUMBER), _hyperfine))
ground_state = traceable(states.ground_state, Rule(_GROUND, _ground_shapes, _ground))
excitations = traceable(lines.excitations, Rule(_LINES, _lines_shapes, _lines))
polarizability = traceable(
    alphas.polarizability, Rule((WHOLE,), lambda omega, **_: {WHOLE: np.zeros(_shape(omega))}, _polarizability)
)
photoionization = traceable(spectra.photoionization, Rule(_SPECTRUM, _spectrum_shapes, _spectrum))
