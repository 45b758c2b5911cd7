"""Capture into an empty subshell a, from its photoionization by Milne's relation σ_a = g_a (ω/cp)² σ_PI:

    ½ p² σ_a = (2π²/3) (ω/c)³ Σ_κ ⟨εκ‖r‖a⟩²,        p² = ε (2 + ε/c²).

The amplitude is the mean of its length and velocity forms. Exchange makes them differ, and the correlation of the
ground state moves them in opposite directions (Hansen, Mol. Phys. 13, 425 (1967); recalled).
"""

import math

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline

from .._basis.multipoles import GAUGES, multipole
from .._basis.symmetry import connects
from .._mbpt.fields import Orbitals, elements
from .._mbpt.orbital_basis import kappas_up_to
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array
from .frozen_ion import AVERAGE, Coupling, FrozenIon


class Subshell:
    def __init__(self, ion: FrozenIon, orbital: Orbitals, coupling: Coupling = AVERAGE) -> None:
        self.orbital, self.binding, self._c = orbital, -float(orbital.energies[0]), ion.atom.c
        # At the wave number 1/c the velocity form is ω times the length form.
        dipoles = [multipole(DIPOLE, ion.grid.r, np.array([1 / self._c]), gauge, retarded=False) for gauge in GAUGES]
        self._amplitudes = []
        for kappa in kappas_up_to(orbital.l + 1):
            if connects(kappa, *DIPOLE, orbital.kappa):
                waves = ion.continuum(kappa, coupling)
                omega = waves.energies + self.binding
                forms = np.hstack([elements(dipole, waves, orbital)[:, 0] for dipole in dipoles])
                self._amplitudes.append(CubicSpline(np.log(omega), forms * omega[:, None] ** [2, 1]))

    def strength(self, epsilon: Float[Array, " energy"], binding: Array = None) -> Float[Array, "... energy"]:
        """½ p²σ. Levels have a `binding` energy of their own, as a column."""
        own = epsilon + self.binding
        omega = own if binding is None else epsilon + binding
        forms = (spline(np.log(own)).T for spline in self._amplitudes)
        square = sum(((length / own**2 + velocity / (own * omega)) / 2) ** 2 for length, velocity in forms)
        return 2 * math.pi**2 / 3 * (omega / self._c) ** 3 * square
