"""From the atom's parameters to an orthonormal set of spinors, on knots that stay where they are."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..._atom.atom import Atom
from ..._atom.corrections import Corrections
from ..._atom.nucleus import (
    Fermi,
    NuclearQuadrature,
    Point,
    Uniform,
    fermi_layers,
    fermi_potential,
    half_radius_step,
    uniform_layers,
    uniform_potential,
)
from ..._basis.corrections import has_nonlocal, nonlocal_matrix
from ..._basis.spinors import Spinors, Splines, among_primitives, on_grid, splines_of
from ..._basis.splines import Grid
from ..._basis.surroundings import DiracParameters, Projection, external_potential, levelled, projection
from ..._numerics.arrays import Array, xp
from ..._numerics.kernels import pytree, static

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
    included: Corrections = static()  # without the strengths of recoil, which are among the numbers

    @classmethod
    def of(cls, atom: Atom, grid: Grid, names: tuple[str, ...]) -> "AtomPoint":
        nucleus = atom.nucleus
        numbers: dict[str, Any] = {"Z": atom.Z, "c": atom.c, "third_knot": grid.points[2]}
        if isinstance(nucleus, Fermi):
            numbers |= {"skin_fm": nucleus.skin_fm, "half": nucleus._half_density_radius()}
        if not isinstance(nucleus, Point):
            numbers["rms_fm"] = nucleus.rms_fm
        if atom._corrections.normal:
            numbers["normal"] = atom._corrections.normal
        further = projection(grid) if "potential" in names else external_potential(atom, grid)
        numbers = {name: np.asarray(value, float) for name, value in numbers.items()}
        included = atom._corrections._replace(normal=0.0, specific=0.0)
        return cls(
            numbers, splines_of(grid), nucleus._potential(grid.r), further, type(nucleus), "c" in names, included
        )

    def surroundings(self, given: Parameters) -> DiracParameters:
        now, r, nucleus = self.numbers | given, self.splines.r, self.nucleus
        if self.kind is Point:
            nucleus = 1 / (r := levelled(r, now["third_knot"], now["Z"], now["c"]))
        elif self.kind is Uniform:
            nucleus = uniform_potential(r, now["rms_fm"])
        elif given.keys() & {"rms_fm", "skin_fm"}:
            for _ in range(2):  # from the solution, two Newton steps make three derivatives exact
                now["half"] = half_radius_step(now["half"], now["rms_fm"], now["skin_fm"])
            nucleus = fermi_potential(r, now["half"], now["skin_fm"])
        further = self.further(given["potential"]) if isinstance(self.further, Projection) else self.further
        around = DiracParameters(now["Z"], now["c"], further - now["Z"] * nucleus, normal=now.get("normal"))
        if not self.included.qed:
            return around
        return around.radiative(self.included, r, nucleus, self._layers(now), now.get("rms_fm"))

    def _layers(self, now: Parameters) -> NuclearQuadrature:
        if self.kind is Fermi:
            return fermi_layers(now["half"], now["skin_fm"])
        return uniform_layers(now["rms_fm"]) if self.kind is Uniform else Point()._layers()

    def spinors(self, around: DiracParameters, kappa: tuple[int, ...], coefficients: Array) -> Spinors:
        """The same combinations of primitives. These change with c, so they are made orthonormal again."""
        overlap, h = among_primitives(around, self.splines, kappa=kappa)
        if self.c_varies:
            # Löwdin's S^(−1/2) by its series, whose argument is zero at the point: exact for two derivatives.
            unit = coefficients.any(2)[..., None] * np.eye(len(coefficients[0]))
            excess = coefficients @ overlap @ coefficients.mT - unit
            coefficients = coefficients - (excess / 2 - 3 / 8 * excess @ excess) @ coefficients
        values, h = on_grid(coefficients, h, around.c, self.splines, kappa=kappa)
        if any(has_nonlocal(around, one) for one in kappa):
            h = xp.stack([h[i] + nonlocal_matrix(around, one, values[i], self.splines) for i, one in enumerate(kappa)])
        return Spinors(np.array(kappa), coefficients, values, h, None)
