"""The intermediate states of a sum of second order in CI: the known levels, and pseudostates for the rest.

The solutions of (H − E + η) x = Σ t |Ψ⟩ for a few η span them (Dalgarno and Lewis, Proc. R. Soc. A 233, 70 (1955);
recalled), and so give the sum at the energies in between too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._ci.multireference import SymmetryBlock
from .._numerics.arrays import Array
from .._numerics.davidson import leading_shapes, responses
from .._numerics.progress import report
from .intermediate import Vertex, reaching
from .space import symmetry_name
from .wave_functions import CorrelatedLevel, WaveFunctions


class Source(NamedTuple):
    vertex: Vertex
    t: Float[Array, "orbital orbital column"]  # its effective operator
    binding: float  # of its level


class Precision(NamedTuple):
    shifts: tuple[float, ...]  # η, in units of the binding energy
    tolerance: float  # of x; the error of a polarizability is the square


def pseudostates(
    found: WaveFunctions,
    block: SymmetryBlock,
    known: Sequence[CorrelatedLevel],
    sources: Sequence[Source],
    precision: Precision,
) -> tuple[Float[Array, " n"], Float[Array, "amplitude n"], dict[int, Float[Array, "amplitude column"]]]:
    """The energies above the level of the first source and the states, of one symmetry; and Σ t |Ψ⟩ of each source."""
    report(f"response of {symmetry_name(final := block.symmetry)}")
    states, energies = (
        np.reshape([one.vector for one in known], (len(known), block.size)).T,
        [one.energy for one in known],
    )
    images, sides, shifted, first = {}, [states[:, :0]], list[float](), found.levels[sources[0].vertex.level]
    for x, vertex in reaching([source.vertex for source in sources], final).items():
        images[x] = found.image(final, sources[x].t, vertex.T.symmetry.J, found.levels[vertex.level])
        shapes = leading_shapes(images[x] - states @ (states.T @ images[x]), precision.tolerance)
        own = found.levels[vertex.level].parts.eigenvalue - sources[x].binding * np.array(precision.shifts)
        sides, shifted = [*sides, shapes.repeat(len(own), 1)], [*shifted, *np.tile(own, shapes.shape[1])]
    if shifted and len(known) < block.size:
        poles, vectors, _ = responses(*block.operator, states, np.hstack(sides), np.array(shifted), precision.tolerance)
        states = np.hstack([states, vectors - states @ (states.T @ vectors)])
        # E = pole + what the level adds to its eigenvalue, but for the tail, which belongs to its own close pair
        energies += list(poles + first.energy - first.parts.eigenvalue - first.parts.tail)
    return np.array(energies) - first.energy, states, images
