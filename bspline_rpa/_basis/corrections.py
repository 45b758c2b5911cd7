"""The κ-dependent part of the one-electron Hamiltonian h: the model self-energy and the normal mass shift."""

from jaxtyping import Float

from .._numerics.arrays import Array
from .recoil import normal_matrix
from .self_energy import KAPPAS, finite_size_strength, self_energy
from .splines import Splines, flat
from .surroundings import DiracParameters


def has_nonlocal(around: DiracParameters, kappa: int) -> bool:
    return around.normal is not None or (around.inside is not None and kappa in KAPPAS)


def nonlocal_matrix(around: DiracParameters, kappa: int, spinors: Float[Array, "p 2 r"], splines: Splines) -> Array:
    """Its matrix among these spinors."""
    Z, c = around.Z, around.c
    total: Array = 0.0
    if around.inside is not None and kappa in KAPPAS:
        local, functions, B = self_energy(kappa, Z, c, splines.r)
        local = local + finite_size_strength(kappa, Z / c) * around.inside
        overlaps = flat(spinors) @ flat(functions * splines.root).T
        total = flat(spinors * local) @ flat(spinors).T + overlaps @ B @ overlaps.T
    if around.normal is not None:
        total = total + normal_matrix(kappa, spinors, around.normal, Z, c, splines)
    return total
