"""The two-photon amplitudes ⟨ψ⁻|R⟩ of the second-order source R (Fink and Johnson 1990, Eq. 2.24 and Sec. IV)."""

from collections.abc import Iterator

import numpy as np

from .._basis.multipoles import GAUGES
from .._errors import warn
from .._numerics.arrays import Array
from .._numerics.progress import batches
from .._numerics.threads import in_threads
from .._response.second_order import second_order_source, skeleton
from .box import asymmetry
from .emission import Driven, outgoing_phase, per_photon
from .response_box import ResponseBox

_FADE = 0.3, 0.95  # in units of the radius
_TOGETHER = 1000  # energies that share their sources


def _cutoff(box: ResponseBox) -> Array:
    """Near threshold the intermediate wave fills the box. The final wave oscillates faster,
    so a smooth cutoff gives the integral to infinity."""
    x = np.linspace(*_FADE, 2001)
    ramp = np.kaiser(len(x), 15.0).cumsum()
    return 1 - np.interp(box.problem.ground.model.grid.r / box.radius, x, (ramp - ramp[0]) / (ramp[-1] - ramp[0]))


def warn_if_cramped(box: ResponseBox, omega: Array) -> None:
    """The intermediate wave must have died away where it is faded out, or else beat quickly against the final one."""
    threshold, (start, stop) = box.channels.threshold[0], box.radius * np.array(_FADE)
    attraction, omega = 2 * box.z / (start + stop), omega[box.is_open(2 * omega)[:, 0]]
    final, intermediate = (np.sqrt(2 * (n * omega - threshold + attraction) + 0j) for n in (2, 1))
    beat = (final - intermediate).real * (stop - start) / 2
    if (np.minimum(beat, 15) + 1.5 * intermediate.imag * start < 13).any():
        warn(f"The box of {box.radius:g} bohr is too small for the intermediate states: enlarge it, or use basis=None.")


def _sources(
    driven: Driven, boxes: list[ResponseBox], omega: Array
) -> Iterator[tuple[Array, list[tuple[Array, Array]]]]:
    """A batch of energies at a time, with f and g for each J. The source is quadratic in the field and its response."""
    first, finals, cutoff = driven.box.problem, (boxes[0].problem, boxes[1].problem), _cutoff(driven.box)
    rising = np.argsort(omega)
    rising = rising[boxes[0].is_open(2 * omega[rising]).any(1)]
    for start in range(0, len(rising), _TOGETHER):
        w = omega[group := rising[start : start + _TOGETHER]]
        solved = in_threads(driven.solutions, (w[i] for i in batches(w > 0, "first order")))
        operators = [T for one in solved for T in one[0]]
        u, v = (np.hstack([one[k] for one in solved]) for k in (1, 2))
        chosen, weights = skeleton(np.vstack([per_photon(w)[:, GAUGES.index(driven.gauge)], u, v]))
        columns = (chosen[i] for i in batches(chosen >= 0, "second-order source"))
        parts = [
            second_order_source(first, finals, [operators[k] for k in i], u[:, i], v[:, i], cutoff) for i in columns
        ]
        sources = [np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)]
        for i in batches(w > 0, "two-photon ionization"):
            yield group[i], [(f @ weights[:, i], g @ weights[:, i]) for f, g in sources]


def two_photon_amplitudes(driven: Driven, boxes: list[ResponseBox], omega: Array) -> tuple[list[Array], Array]:
    """[ω, channel] for each final J, and the asymmetry of S at each energy."""
    amplitudes, off = [np.zeros((len(omega), len(box.channels.kappa)), complex) for box in boxes], np.zeros(len(omega))

    def fill(batch: tuple[Array, list[tuple[Array, Array]]]) -> None:
        i, sources = batch
        for box, (f, g), found in zip(boxes, sources, amplitudes, strict=True):
            waves = box.solve(2 * omega[i], is_open := box.is_open(2 * omega[i]))
            found[i] = box.each_amplitude(waves, f, g) * np.exp(1j * outgoing_phase(box, 2 * omega[i], is_open))
            off[i] = np.maximum(off[i], asymmetry(waves.S))

    in_threads(fill, _sources(driven, boxes, omega))
    return amplitudes, off
