"""Units as multiples of the atomic unit (CODATA 2022): multiply to enter, divide to leave.

>>> from bspline_rpa import units
>>> round(25 * units.eV, 6)
0.918733
"""

__all__ = ["MHz", "Mb", "angstrom", "c", "eV", "fm", "hartree", "inverse_cm", "kelvin", "nm", "second"]

c = 137.035999177
hartree = 1.0
eV = 1 / 27.211386245981
inverse_cm = 1 / 219474.63136314
nm = 1 / 0.0529177210544
angstrom = nm / 10
fm = nm * 1e-6
Mb = 1e8 * fm**2
second = 1 / 2.4188843265864e-17
kelvin = 3.166811563e-6  # kT at this temperature
MHz = 1 / 6.5796839204999e9  # the energy of a photon of this frequency
