"""Which QED and recoil terms are added to the Dirac-Coulomb-Breit Hamiltonian. Each `Atom` carries its own."""

from typing import NamedTuple

from .._errors import flag
from .masses import atomic_mass, mass_ratio


class Corrections(NamedTuple):
    """`normal` and `specific` multiply the two mass-shift operators. Each is mₑ/M for a nucleus that recoils."""

    retardation: bool = False  # of the Breit interaction, where there is one
    self_energy: bool = False  # and with it the anomalous magnetic moment
    vacuum_polarization: bool = False
    normal: float = 0.0
    specific: float = 0.0

    @classmethod
    def of(cls, Z: int, mass_number: int, qed: object, recoil: object) -> "Corrections":
        """A mass that has not been measured is taken as the mass number, which is right to 0.1% for a heavy nucleus."""
        ratio = mass_ratio(Z, atomic_mass(Z, mass_number) or mass_number) if flag("recoil", recoil) else 0.0
        radiative = flag("qed", qed)
        return cls(radiative, radiative, radiative, ratio, ratio)

    @property
    def qed(self) -> bool:
        return self.retardation or self.self_energy or self.vacuum_polarization

    @property
    def recoil(self) -> bool:
        return bool(self.normal or self.specific)

    def __str__(self) -> str:
        return " and ".join(["QED"] * self.qed + ["recoil"] * self.recoil)
