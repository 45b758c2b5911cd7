"""From the atom's parameters to an orthonormal set of spinors, on knots that stay where they are."""

from typing import Any

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.nucleus import Fermi, Point, Uniform, fermi_potential, improved_half, uniform_potential
from .._machine.arrays import Array
from .._machine.kernels import pytree, static
from .._radial.spinors import Spinors, Splines, among_primitives, on_grid, splines_of
from .._radial.splines import Grid
from .._radial.surroundings import Projection, Surroundings, further_potential, levelled, projection

PARAMETERS = "Z", "c", "rms_fm", "skin_fm", "potential"
Parameters = dict[str, Array]  # those that are traced, and perhaps the frequency


@pytree
class AtomPoint:
    """The atom on its grid. What no traced parameter changes has been worked out by the host."""

    numbers: dict[str, Float[Array, ""]]
    splines: Splines
    nucleus: Float[Array, " r"]  # the potential of unit charge
    further: Projection | Float[Array, " r"]
    kind: type = static()
    c_varies: bool = static()

    @classmethod
    def of(cls, atom: Atom, grid: Grid, names: tuple[str, ...]) -> "AtomPoint":
        nucleus = atom.nucleus
        numbers: dict[str, Any] = {"Z": atom.Z, "c": atom.c, "third_knot": grid.points[2]}
        if isinstance(nucleus, Fermi):
            numbers |= {"skin_fm": nucleus.skin_fm, "half": nucleus._half_density_radius()}
        if not isinstance(nucleus, Point):
            numbers["rms_fm"] = nucleus.rms_fm
        further = projection(grid) if "potential" in names else further_potential(atom, grid)
        numbers = {name: np.asarray(value, float) for name, value in numbers.items()}
        return cls(numbers, splines_of(grid), nucleus._potential(grid.r), further, type(nucleus), "c" in names)

    def surroundings(self, given: Parameters) -> Surroundings:
        now, r, nucleus = self.numbers | given, self.splines.r, self.nucleus
        if self.kind is Point:
            nucleus = 1 / levelled(r, now["third_knot"], now["Z"], now["c"])
        elif self.kind is Uniform:
            nucleus = uniform_potential(r, now["rms_fm"])
        elif given.keys() & {"rms_fm", "skin_fm"}:
            half = now["half"]
            for _ in range(2):  # from the solution, two Newton steps make three derivatives exact
                half = improved_half(half, now["rms_fm"], now["skin_fm"])
            nucleus = fermi_potential(r, half, now["skin_fm"])
        further = self.further(given["potential"]) if isinstance(self.further, Projection) else self.further
        return Surroundings(now["c"], further - now["Z"] * nucleus)

    def spinors(self, around: Surroundings, kappa: tuple[int, ...], coefficients: Array) -> Spinors:
        """The same combinations of primitives. These change with c, so they are made orthonormal again."""
        overlap, h = among_primitives(around, self.splines, kappa=kappa)
        if self.c_varies:
            # Löwdin's S^(−1/2) by its series, whose argument is zero at the point: exact for two derivatives.
            excess = coefficients @ overlap @ coefficients.mT - coefficients.any(2)[..., None] * np.eye(
                len(coefficients[0])
            )
            coefficients = coefficients - (excess / 2 - 3 / 8 * excess @ excess) @ coefficients
        return Spinors(
            np.array(kappa), coefficients, *on_grid(coefficients, h, around.c, self.splines, kappa=kappa), None
        )
