"""The first-order change of a result with some parameters, as a linear map and its transpose on the host."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._numerics.arrays import Array
from .perturbed import Quantity
from .quantities import Quantities
from .searches import Fields


def flattened(fields: Fields) -> Array:
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(fields)])


def unflattened(flat: Array, like: Fields) -> Fields:
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(flat, np.cumsum([np.size(x) for x in leaves]))
    return jax.tree.unflatten(structure, [x.reshape(np.shape(one)) for x, one in zip(parts, leaves, strict=False)])


class Linear(NamedTuple):
    """The parameters with `slopes` come first."""

    centre: Fields  # what is read of the result
    derived: Callable[[Fields], Fields] | None  # the fields from that, if they are others
    slopes: list[Fields]
    held: Quantities | None  # for the other parameters
    setting: Callable[[], AbstractContextManager]  # the device and the threads of the call

    def _listed(self, quantities: dict[str, list[Quantity]]) -> list[Quantity]:
        return [one for name in sorted(self.centre) for one in quantities[name]]

    def forward(self, step: Float[Array, " parameter"]) -> Fields:
        own = zip(step, map(flattened, self.slopes), strict=False)
        change = sum((length * slope for length, slope in own if length), np.zeros(len(flattened(self.centre))))
        if self.held and (rest := step[len(self.slopes) :]).any():
            with self.setting():
                change += self.held[0].forward(self._listed(self.held[1]), rest)
        change = unflattened(change, self.centre)
        return jax.jvp(self.derived, (self.centre,), (change,))[1] if self.derived else change

    def backward(self, weights: Fields) -> Float[Array, " parameter"]:
        if not np.isfinite(flat := flattened(weights)).all():
            return np.full(len(self.slopes) + (self.held[0].V.shape[1] if self.held else 0), np.nan)
        if self.derived:  # a field that is not read may have no value
            flat = np.nan_to_num(flattened(jax.vjp(self.derived, self.centre)[1](weights)[0]))
        found = [flattened(slope)[flat != 0] @ flat[flat != 0] for slope in self.slopes]
        with self.setting():
            return np.r_[found, self.held[0].backward(self._listed(self.held[1]), flat) if self.held else []]
