"""The two levels of a line, and how a sublevel lies to the light."""

import math

import numpy as np

from .._errors import InputError, one_of
from .._states.levels import Level
from .._states.valence_request import finite
from .measured import whole_spectrum

_HANDS = {"linear": 0, "sigma+": 1, "sigma-": -1}


def check_line(lower: Level, upper: Level, what: str) -> None:
    for level in (lower, upper):
        whole_spectrum(level, what)
    if lower.atom != upper.atom:
        raise InputError(f"A line joins two levels of one atom, and these are of {lower.atom!r} and {upper.atom!r}.")
    if abs(lower.total_energy - lower.energy - upper.total_energy + upper.energy) > 1e-4:
        raise InputError("These levels count their energies from different ones: take both from one set of levels.")


def light_shares(polarization: object, angle_deg: object) -> tuple[float, float]:
    """(3|u_z|² − 1)/2 and |u₊|² − |u₋|². The angle is that of a linear polarization, or of a circular beam, to z."""
    angle = math.radians(finite("angle_deg", angle_deg) or 0.0)
    if isinstance(polarization, str):
        hand = _HANDS[one_of("polarization", polarization, tuple(_HANDS))]
        u = np.array([math.cos(angle), 1j * hand, -math.sin(angle)] if hand else [math.sin(angle), 0, math.cos(angle)])
    else:
        is_row = isinstance(polarization, list | tuple | np.ndarray) and np.array(polarization, object).shape == (3,)
        u = np.asarray(polarization) if is_row else np.zeros(3)
        if u.dtype.kind not in "iufc" or not 0 < np.linalg.norm(u) < math.inf:
            raise InputError(
                f"polarization must be linear, sigma+, sigma- or three components x, y and z, not {polarization!r}."
            )
        if angle:
            raise InputError("The components of the polarization fix its direction: drop angle_deg.")
    u = u / np.linalg.norm(u)
    return 1.5 * abs(u[2]) ** 2 - 0.5, 2 * (u[0].conjugate() * u[1]).imag


def shares_of(level: Level, F: float | None, M: float | None, light: tuple[float, float]) -> tuple[float, float, float]:
    """What the scalar, the tensor and the vector part count for. No M stands for the mean over all."""
    J, name = (level.J, level.label) if F is None else (F, f"{level.label}, F = {F:g},")
    if M is None:
        return 1.0, 0.0, 0.0
    if abs(M) > J or (J - M) % 1:
        raise InputError(f"{name} has no sublevel m = {M:g}: choose one from {-J + 0:g} to {J:g}.")
    tensor = (3 * M**2 - J * (J + 1)) / (J * (2 * J - 1)) if J >= 1 else 0.0
    return 1.0, light[0] * tensor, light[1] * M / (2 * J) if J else 0.0
