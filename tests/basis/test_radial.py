import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate
import scipy.special

import bspline_rpa as br
from bspline_rpa._basis.interaction import mode_operators, modes_up_to
from bspline_rpa._basis.multipoles import spherical_bessel
from bspline_rpa._basis.spinors import dirac_spinors, unpadded_size
from bspline_rpa._basis.splines import grid_of

KAPPA = np.array([-1, 1, -2, 2, -3, 3, -4])


def hydrogenic(Z, nucleus, basis=None):
    atom = br.Atom(Z=Z, electrons=1, nucleus=nucleus)
    grid = grid_of(atom, basis or br.Basis(size=70, radius=200 / Z))
    return grid, dirac_spinors(atom, grid, KAPPA, 0 * grid.r)


def sommerfeld(Z, n, kappa, c=br.units.c):
    x = (Z / c / (n - abs(kappa) + np.sqrt(kappa**2 - (Z / c) ** 2))) ** 2
    return -(c**2) * x / (np.sqrt(1 + x) * (1 + np.sqrt(1 + x)))


@pytest.mark.parametrize("Z", [1, 2, 10, 30, 54, 70, 76, 80, 84, 88, 92, 100, 108, 112, 115, 118])
def test_dirac_coulomb_spectrum_with_nothing_spurious(Z):
    _, spinors = hydrogenic(Z, br.Point())
    half = spinors.h.shape[1] // 2
    for kappa, energies in zip(KAPPA, spinors.energies, strict=True):
        n = np.arange(kappa + 1 if kappa > 0 else -kappa, 6)
        np.testing.assert_allclose(energies[: len(n)], sommerfeld(Z, n, kappa), rtol=1e-8)
        assert energies[half : half + unpadded_size(half, kappa)].max() < -2 * br.units.c**2


@pytest.mark.parametrize("Z", [1, 50, 92, 120])
def test_finite_nuclei_raise_the_levels_a_little(Z):
    _, spinors = hydrogenic(Z, None)
    ratio = spinors.energies[:, 0] / sommerfeld(Z, np.where(KAPPA > 0, KAPPA + 1, -KAPPA), KAPPA)
    assert ((ratio > 0.97) & (ratio < 1 + 1e-8)).all()


def test_a_spurious_state_is_refused():
    with pytest.raises(br.ConvergenceError, match="spurious"):
        hydrogenic(118, br.Point(), br.Basis(size=10, order=5, radius=0.5))


@pytest.mark.parametrize(
    "nucleus", [br.Fermi(5.8571), br.Fermi(2.0), br.Uniform(3.0), br.Atom("H").nucleus, br.Atom("He").nucleus]
)
def test_nuclei_have_the_radius_asked_for(nucleus):
    """Poisson's equation gives ⟨r²⟩ = 6 ∫ (1/r − V) r² dr."""
    r = np.linspace(1e-9, 40, 8001) * br.units.fm
    mean_square = 6 * scipy.integrate.simpson((1 / r - nucleus._potential(r)) * r**2, x=r)
    assert np.sqrt(mean_square) / br.units.fm == pytest.approx(nucleus.rms_fm, rel=1e-7)


def test_splines_equal_scipys():
    grid = grid_of(br.Atom("Be"), br.Basis(size=12, order=6))
    knots = np.r_[[0.0] * 5, grid.points, [grid.radius] * 5]
    splines = scipy.interpolate.BSpline(knots, np.eye(len(knots) - 6), 5)
    for order, values in enumerate(grid.splines):
        np.testing.assert_allclose(
            values / abs(values).max(0), splines(grid.r, order).T / abs(values).max(0), atol=1e-12
        )


def test_slater_integrals_of_hydrogen():
    grid = grid_of(br.Atom("H"), br.Basis(radius=80.0))
    r, modes = grid.r, mode_operators(grid, modes_up_to(2, breit=False))
    s, p = 2 * r * np.exp(-r), r**2 * np.exp(-r / 2) / np.sqrt(24)
    for k, density, exact in ((0, s * s, 5 / 8), (1, s * p, 112 / 2187), (2, p * p, 45 / 512)):
        assert np.sum(((density * grid.w) @ modes[k].terms[0].radial) ** 2) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("J", range(10))
def test_spherical_bessel_functions(J):
    x = np.geomspace(1e-9, 1e3, 2000)
    envelope = np.minimum(1 / x, x**J / scipy.special.factorial2(2 * J + 1))
    np.testing.assert_allclose(
        spherical_bessel(J, x) / envelope, scipy.special.spherical_jn(J, x) / envelope, atol=1e-11
    )
