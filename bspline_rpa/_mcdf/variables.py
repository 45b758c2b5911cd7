"""The independent orbital rotations of one symmetry, and their metric Λ (Huang and Johnson 1982, Eqs. (4.1), (4.24)).

Any occupied orbital rotates into a virtual state. Beyond their Eq. (2.25), a core orbital rotates into an active one
as well, with Λ = 1 − ρ. That changes two orbitals, so every variable has two places (channel, state).
Variables are scaled by √Λ. A vector lists CI weights, then positive, then negative energies.
"""

from typing import NamedTuple

import numpy as np

from .._basis.sparse import Sparse
from .._basis.spinors import unpadded_size
from .._basis.wigner import sign
from .._ci.space import Space
from .._errors import InputError
from .._numerics.arrays import Array, added, on_device, sparse_dot, xp
from .model import Model

_SMALLEST_METRIC = 1e-14


class Variables(NamedTuple):
    channel: Array  # [2, variable]
    state: Array  # [2, variable]
    weight: Array  # [±, 2, variable]: for real rotations X + Y and imaginary ones X − Y
    metric: Array  # [variable]
    filling: Array  # the variables that have a second place

    def first(self, count: int) -> "Variables":
        return self._replace(**{name: getattr(self, name)[..., :count] for name in self._fields[:-1]})


def position(space: Space) -> Array:
    """The place of each orbital among the states of its κ."""
    return np.array([shell.n - shell.l - 1 for shell in space.orbitals])


def _places(space: Space, channels: Sparse, frozen: frozenset[int], padded: int, low: int, confined: Array) -> Sparse:
    """Indices (alpha, p, a) of each variable, and (beta, q, t) of the active orbital it fills, or t = −1.

    Orbitals that are `confined` do not turn into negative energies.
    """
    t = channels.where(~np.isin(channels.a, list(frozen)))
    occupied, live = (t.kappa[:, None] == space.kappa).sum(1), unpadded_size(padded, t.kappa)
    positive, high = t.span("p", occupied, np.minimum(live, low) - 1), t.span("p", low, live - 1)
    negative = high + t.span("p", padded, padded + live * ~confined[t.a] - 1)
    back = channels.where(channels.a >= len(space.core))
    back = Sparse(beta=back.alpha, t=back.a, kappa=space.kappa[back.a], hole=back.kappa)
    filling = t.set(hole=space.kappa[t.a]).where(t.a < len(space.core)).join(back)
    filling = filling.set(p=position(space)[filling.t], q=position(space)[filling.a])
    return positive.set(beta=0, q=0, t=-1) + filling + negative.set(beta=0, q=0, t=-1)


def variables_of(
    model: Model, rho: Array, channels: Sparse, frozen: frozenset[int], low: int | None = None
) -> tuple[Variables, int]:
    """The rotations of these channels, and how many of them have positive energy.

    The states of a κ beyond its `low` ones are listed with those of negative energy.
    """
    space, occupation, low = model.space, xp.diag(rho), low or model.padded
    t = _places(space, channels, frozen, model.padded, low, model.confined & model.correlating)
    fills = t.t >= 0
    metric = occupation[t.a] - fills * occupation[t.t]
    if not on_device(metric) and (metric < _SMALLEST_METRIC).any():
        i = metric.argmin()
        shell, state = (space.orbitals[t.t[i]], "full") if fills[i] else (space.orbitals[t.a[i]], "empty")
        raise InputError(f"The active orbital {shell} is exactly {state} and so undefined: leave it out of active.")
    partner = fills * sign(space.j[t.t] - space.j[t.a])
    weight = np.array([[np.ones(len(t)), s * partner] for s in (-1, 1)]) / xp.sqrt(metric)
    variables = Variables(np.array([t.alpha, t.beta]), np.array([t.p, t.q]), weight, metric, np.flatnonzero(fills))
    return variables, int((t.p < low).sum())


def gather(v: Variables, which: int, slots: Array) -> Array:
    """From derivatives by the functions of each channel, [channel, state, ...], to those by the variables."""
    weight = v.weight[which].reshape(2, -1, *[1] * (slots.ndim - 2))
    second = weight[1, v.filling] * slots[v.channel[1, v.filling], v.state[1, v.filling]]
    return added(weight[0] * slots[v.channel[0], v.state[0]], v.filling, second)


def scatter(v: Variables, which: int, vectors: Array, shape: tuple[int, int]) -> Array:
    """From variables to the perturbed orbitals, [channel, state, ...]: the transpose of `gather`."""
    rows, columns = (v.channel * shape[1] + v.state).ravel(), np.tile(np.arange(len(vectors)), 2)
    slots = sparse_dot(rows, columns, v.weight[which].ravel(), vectors, shape[0] * shape[1])
    return slots.reshape(*shape, *vectors.shape[1:])
