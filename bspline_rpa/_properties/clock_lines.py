"""The two levels of a line, and how a sublevel lies to the light."""

import math
from fractions import Fraction

from .._errors import InputError
from .._states.levels import Level
from .._states.valence_request import finite
from .measured import whole_spectrum


def check_line(lower: Level, upper: Level, what: str) -> None:
    for level in (lower, upper):
        whole_spectrum(level, what)
    if lower.atom != upper.atom:
        raise InputError(f"A line joins two levels of one atom, and these are of {lower.atom!r} and {upper.atom!r}.")
    if abs(lower.total_energy - lower.energy - upper.total_energy + upper.energy) > 1e-4:
        raise InputError("These levels count their energies from different ones: take both from one set of levels.")


def sublevel(m: object) -> float | None:
    try:
        return finite("m", float(Fraction(m)) if isinstance(m, str) else m)
    except (ValueError, ZeroDivisionError):
        raise InputError(f'm must be a number such as 1, -0.5 or "3/2", not {m!r}.') from None


def tensor_share(level: Level, m: object, angle_deg: object) -> float:
    """What the tensor part counts for in linearly polarized light. No m stands for the mean over all."""
    J, M, angle = level.J, sublevel(m), finite("angle_deg", angle_deg) or 0.0
    if M is not None and (abs(M) > J or (J - M) % 1):
        raise InputError(f"{level.label} has no sublevel m = {M:g}: choose one from {-J + 0:g} to {J:g}.")
    if M is None or J < 1:
        return 0.0
    return (1.5 * math.cos(math.radians(angle)) ** 2 - 0.5) * (3 * M**2 - J * (J + 1)) / (J * (2 * J - 1))
