"""The amplitudes D of every open channel, for many photon energies.

Their delays are τ = d arg D / dω (Wigner, Phys. Rev. 98, 145 (1955); recalled).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from .._basis.multipoles import GAUGES
from .._numerics.arrays import Array
from .._numerics.memory import require
from .._numerics.progress import batches
from .._numerics.threads import in_threads
from .emission import Emission, outgoing_phase
from .sampling import coulomb_delay

_STEP = 1e-8  # of ω, for the derivative of the phases


class OnePhoton(NamedTuple):
    amplitudes: Complex[Array, "w gauge channel"]  # without the Coulomb phase that all κ share
    shared_phase: Float[Array, "w channel"]
    delays: Float[Array, "w channel"]
    is_open: Bool[Array, "w channel"]
    S: Complex[Array, "w channel channel"]
    smooth: Complex[Array, "w channel"]  # the amplitudes in the chosen gauge
    slopes: Complex[Array, "w channel"]  # and their derivatives by ω
    shared_delay: Float[Array, "w channel"]  # the derivative of the shared phase


def joined(parts: Sequence[OnePhoton]) -> OnePhoton:
    """Those of several final J, which S does not couple."""
    if len(parts) == 1:
        return parts[0]
    ends = np.cumsum([0, *(part.S.shape[1] for part in parts)])
    S = _s_matrices(len(parts[0].S), ends[-1])
    for part, start, stop in zip(parts, ends, ends[1:], strict=False):
        S[:, start:stop, start:stop] = part.S
    fields = zip(*(part._replace(S=part.delays) for part in parts), strict=True)
    return OnePhoton(*(np.concatenate(one, axis=-1) for one in fields))._replace(S=S)


def _s_matrices(energies: int, count: int) -> Complex[Array, "w channel channel"]:
    require(32.0 * energies * count**2, f"The S-matrix at {energies:,} energies", "ask for fewer at a time")
    return np.zeros((energies, count, count), complex)


def one_photon_spectrum(emission: Emission, omega: Array, gauge: str) -> OnePhoton:
    box = emission.box
    is_open = box.is_open(omega)
    count = int(is_open.any(0).sum())
    S, amplitudes = _s_matrices(len(omega), count), np.zeros((len(omega), 2, count), complex)
    (shared, shared_delay), delays = np.zeros((2, len(omega), count)), np.full((len(omega), count), np.nan)
    smooth, slopes = np.zeros((2, len(omega), count), complex)

    def fill(i: Array) -> None:
        kinetic = np.where(is_open[i], np.maximum(omega[i, None] - box.channels.threshold, 1e-14), 1.0)[:, :count]
        # Without a Coulomb field the phases go as powers of k, so the step must stay well below the kinetic energy.
        step = _STEP * omega[i] if box.z else np.clip(1e-3 * kinetic.min(1), 1e-5 * _STEP * omega[i], _STEP * omega[i])
        here, above = (box.solve(w, is_open[i]) for w in (omega[i], omega[i] + step))
        phase, next_phase = (outgoing_phase(box, waves.omega, is_open[i])[:, :count] for waves in (here, above))
        D = emission.amplitudes(here)[..., :count] * np.exp(1j * phase)[:, None]
        shifted = emission.amplitudes(above)[..., :count] * np.exp(1j * next_phase)[:, None]
        whole = outgoing_phase(box, omega[i], is_open[i], whole=True)[:, :count]
        amplitudes[i], S[i], shared[i] = D, here.S[:, :count, :count], whole - phase
        D, shifted, step = D[:, GAUGES.index(gauge)], shifted[:, GAUGES.index(gauge)], step[:, None]
        smooth[i], slopes[i] = D, (shifted - D) / step
        shared_delay[i] = coulomb_delay(kinetic, box.channels.kappa[:count], box.z, box.c)
        delays[i] = np.where(is_open[i, :count], np.angle(shifted * D.conj()) / step + shared_delay[i], np.nan)

    in_threads(fill, batches(is_open.any(1), "photoionization"))
    return OnePhoton(amplitudes, shared, delays, is_open[:, :count], S, smooth, slopes, shared_delay)
