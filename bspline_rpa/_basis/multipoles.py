"""Multipole operators for the absorption of a photon k = ω/c, with retardation. The magnetic one is α·a with

    a = j_J(kr) Y⁽⁰⁾_JM        (Johnson and Lin 1976, Eq. (3), which gives the electric one in the velocity gauge too).

The length gauge is that of Johnson, Atomic Structure Theory (recalled). In both, EJ tends to r^J C^J as k → 0.
"""

import math
import re

import numpy as np

from .._atom.atom import Atom
from .._atom.corrections import Corrections
from .._errors import InputError
from .._numerics.arrays import Array, xp
from .operators import DENSITY, SCALAR_DENSITY, Operator, Term, electric_potential, magnetic_potential, scalar_potential
from .symmetry import Symmetry
from .wigner import reduced_c

GAUGES = "length", "velocity"
LARGEST_RANK = 8


def parse_multipole(name: object) -> Symmetry:
    match = re.fullmatch(r"([EM])([0-9]{1,2})", name.strip().upper()) if isinstance(name, str) else None
    if not match or int(match[2]) > LARGEST_RANK:
        raise InputError(
            f"Unknown multipole {name!r}: use E1, M1, E2, M2, ... up to rank {LARGEST_RANK}, "
            "or E0 and M0 for the even and odd states of J=0."
        )
    J = int(match[2])
    return Symmetry(J, (J + (match[1] == "M")) % 2 == 1)


def multipole_name(symmetry: Symmetry) -> str:
    return f"{'E' if is_electric(symmetry) else 'M'}{symmetry.J}"


def double_factorial(n: int) -> int:
    return math.prod(range(n, 0, -2))


def spherical_bessel(J: int, x: Array) -> Array:
    """j_J(x) for x > 0: the power series where the upward recurrence is unstable."""
    near = x < J + 2
    small, large = xp.where(near, x, 0.0), xp.where(near, J + 2.0, x)
    series = 1.0
    for n in range(14 + J, 0, -1):
        series = 1 - series * small**2 / (2 * n * (2 * J + 2 * n + 1))
    below, value = xp.cos(large) / large, xp.sin(large) / large
    for n in range(J):
        below, value = value, (2 * n + 1) / large * value - below
    return xp.where(near, small**J / float(double_factorial(2 * J + 1)) * series, value)


def is_electric(symmetry: Symmetry) -> bool:
    return symmetry.odd == symmetry.J % 2


def pauli_strength(included: Corrections, c: Array) -> Array | None:
    """a/2c of the Pauli term, with a = (g − 2)/2 to third order in α = 1/c. It comes with the self-energy."""
    x = 1 / (math.pi * c)
    return (x / 2 - 0.328478966 * x**2 + 1.181241456 * x**3) / (2 * c) if included.self_energy else None


def _pauli(J: int, radial: Array, tangential: Array) -> Operator:
    """βΣ·B for the vector potential A(r) of a magnetic multipole, from A/r and (rA)′/r.

    The term in α·E is left out: it belongs with that of the field of the nucleus, which h lacks, and cancels it.
    """
    L = math.sqrt(J * (J + 1))
    terms = (
        Term(SCALAR_DENSITY, lambda a, b: L * reduced_c(-a, J, b), radial, 1),
        Term(DENSITY, lambda a, b: -(a + b) / L * reduced_c(-a, J, b), tangential, 1),
    )
    return Operator(Symmetry(J, J % 2 == 0), terms)


def multipole(
    symmetry: Symmetry, r: Array, k: Array, gauge: str, retarded: bool = True, pauli: Array = None
) -> Operator:
    """One operator for each wave number in `k`, in the long-wavelength limit where not `retarded`.

    A magnetic multipole is the same in both gauges. It includes the anomalous moment, if there is a `pauli_strength`.
    """
    J, x = symmetry.J, r[:, None] * k
    scale, root = double_factorial(2 * J + 1) / k**J, math.sqrt(J / (J + 1))
    here = scale * spherical_bessel(J, x) if retarded else r[:, None] ** J * np.ones(x.shape)
    if not is_electric(symmetry) and pauli is None:
        return magnetic_potential(J, root * here)
    above = scale * spherical_bessel(J + 1, x) if retarded else np.zeros(x.shape)
    if not is_electric(symmetry):
        fields = here / r[:, None], ((J + 1) * here - x * above) / r[:, None]
        return magnetic_potential(J, root * here) + _pauli(J, *(pauli * root * field for field in fields))
    if gauge == "length":
        return scalar_potential(J, here) + electric_potential(J, root * above, -above)
    return electric_potential(J, root * (above - (J + 1) * here / x), -J * here / x)


def multipole_in(atom: Atom, symmetry: Symmetry, r: Array, k: Array, gauge: str, retarded: bool = True) -> Operator:
    """`multipole`, with the anomalous magnetic moment if this atom has QED."""
    return multipole(symmetry, r, k, gauge, retarded, pauli_strength(atom._corrections, atom.c))


def emission_rate(J: int, k: Array, amplitude: Array) -> Array:
    """The rate of a transition with this reduced matrix element, summed over the sublevels of both states."""
    if J == 0:
        return 0 * amplitude  # no single photon has J = 0
    return (2 * J + 2) * (2 * J + 1) / J * k ** (2 * J + 1) * (amplitude / double_factorial(2 * J + 1)) ** 2


def oscillator_strength(summed_rate: Array, omega: Array, c: Array) -> Array:
    """gf, from the rate summed over sublevels."""
    return summed_rate * c**3 / (2 * omega**2)


def line_strength(symmetry: Symmetry, amplitude: Array, c: Array) -> Array:
    """Magnetic moments count in Bohr magnetons."""
    return (amplitude * (1 if is_electric(symmetry) else 2 * c)) ** 2
