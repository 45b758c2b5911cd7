"""The intermediate states of a sum of second order in CI: the known levels, and pseudostates for the rest.

The solutions of (H − E + η) x = Σ t |Ψ⟩ for a few η span them (Dalgarno and Lewis, Proc. R. Soc. A 233, 70 (1955);
recalled), and so give the sum at the energies in between too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._basis.symmetry import Symmetry
from .._ci.multireference import SymmetryBlock
from .._numerics.arrays import Array
from .._numerics.davidson import responses
from .._numerics.progress import report
from .intermediate import Intermediates, Vertex, reaching
from .space import symmetry_name
from .wave_functions import CorrelatedLevel, WaveFunctions

_OFF_POLE = 0.02


class Source(NamedTuple):
    vertex: Vertex
    t: Float[Array, "orbital orbital column"]  # its effective operator
    binding: float  # of its level

    def shifts(self, final: Symmetry, shares: Sequence[float]) -> Float[Array, " shift"]:
        """η, from its shares of the binding energy. In its own symmetry a level's energy is a pole."""
        return self.binding * np.maximum(shares, _OFF_POLE * (final == self.vertex.symmetry))


class Precision(NamedTuple):
    shifts: tuple[float, ...]  # η, in units of the binding energy
    tolerance: float  # of x; the error of a polarizability is the square


def _shapes(columns: Float[Array, "amplitude column"], least: float) -> Float[Array, "amplitude shape"]:
    """The few that span these columns, which differ by a frequency alone."""
    sizes = np.linalg.norm(columns, axis=0)
    shapes, weights, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return shapes[:, weights > least * weights.max(initial=0)]


def intermediates(
    found: WaveFunctions,
    block: SymmetryBlock,
    known: Sequence[CorrelatedLevel],
    sources: Sequence[Source],
    precision: Precision,
) -> Intermediates:
    """Of one symmetry, with energies that count from the level of the first source."""
    report(f"response of {symmetry_name(final := block.symmetry)}")
    states, energies = np.reshape([one.vector for one in known], (-1, block.size)).T, [one.energy for one in known]
    images, sides, shifted, first = {}, [states[:, :0]], list[float](), found.levels[sources[0].vertex.level]
    for x, vertex in reaching([source.vertex for source in sources], final).items():
        images[x] = found.image(final, sources[x].t, vertex.T.symmetry.J, vertex.level)
        shapes = _shapes(images[x] - states @ (states.T @ images[x]), precision.tolerance)
        own = found.levels[vertex.level].parts.eigenvalue - sources[x].shifts(final, precision.shifts)
        sides, shifted = [*sides, shapes.repeat(len(own), 1)], [*shifted, *np.tile(own, shapes.shape[1])]
    if shifted and len(known) < block.size:
        poles, vectors, _ = responses(*block.operator, states, np.hstack(sides), np.array(shifted), precision.tolerance)
        new = ((states.T @ vectors) ** 2).sum(0) < 0.5
        states = np.hstack([states, vectors[:, new] - states @ (states.T @ vectors[:, new])])
        # They share what is added to the eigenvalue of the level, but for the tail of its close pair.
        energies += list(poles[new] + first.energy - first.parts.eigenvalue - first.parts.tail)
    return Intermediates(np.array(energies) - first.energy, {x: states.T @ images[x] for x in images})
