"""The continuum of any level, against exact results, other routes and measurement."""

import functools
import math

import measured_continuum as measured
import mpmath
import numpy as np
import pytest
from common import OFF, quietly, rows, told

import bspline_rpa as br
from bspline_rpa._atom.configuration import moved
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._ci.coupling import Product
from bspline_rpa._ci.internal import InternalHamiltonian
from bspline_rpa._continuum.close_coupling import Expansion
from bspline_rpa._mbpt.pair_integrals import PairIntegrals
from bspline_rpa._mbpt.valence_hamiltonian import interaction_of
from bspline_rpa._states import close_coupled
from bspline_rpa._states.references import written_out

EV = br.units.eV


@functools.cache
def hydrogen():
    return br.levels(br.Atom("H", c=1e4), 4, **OFF)


def radial(l, k):
    """∫ P_εl r P_2p dr of hydrogen with its Coulomb phase, for a wave that is normalized in energy."""
    integral = mpmath.quad(lambda r: mpmath.coulombf(l, -1 / k, k * r) * r**3 * mpmath.exp(-r / 2), [0, 5, 20, 70])
    return complex(integral * mpmath.expj(mpmath.arg(mpmath.gamma(l + 1 - 1j / k)))) / math.sqrt(12 * math.pi * k)


def test_the_ground_level_of_hydrogen():
    k = np.array([0.1, 0.8, 2.0])
    found = br.photoionization(hydrogen()[0], omega := (1 + k**2) / 2)
    exact = 2**9 * np.pi**2 / 3e4 / (2 * omega) ** 4 * np.exp(-4 * np.arctan(k) / k) / -np.expm1(-2 * np.pi / k)
    assert found.length_mb * br.units.Mb == pytest.approx(exact, rel=1e-5)
    assert found.velocity_mb * br.units.Mb == pytest.approx(exact, rel=1e-5)
    assert found.beta["nucleus"] == pytest.approx(2, abs=1e-5)
    assert found.channels == ("nucleus -> p1/2, J=1/2", "nucleus -> p3/2, J=3/2")


def test_a_fractional_charge_has_no_quantum_defect():
    level = br.levels(br.Atom(Z=1.4, electrons=1), 1, **OFF)[0]
    assert np.sin(np.pi * br.quantum_defects(level).mu) == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_an_excited_root_of_the_mcrrpa_gets_a_box_of_its_own():
    """Norcross (1971) has 3.51 Mb."""
    found = br.photoionization(quietly(br.levels, "He", 2, br.MCRRPA())[1], ["7.5 eV"])
    assert found.cross_section_mb == pytest.approx([3.51], rel=0.2)
    assert found.basis.radius > 40


def test_an_excited_level_follows_cooper_and_zare():
    """Three final J interfere in β."""
    s, d = radial(0, 0.5), radial(2, 0.5)
    found, strength = br.photoionization(hydrogen()["2p 2P3/2"], [0.25]), abs(s) ** 2 + 2 * abs(d) ** 2
    assert found.cross_section_mb * br.units.Mb == pytest.approx(4 * np.pi**2 / 3e4 * 0.25 * strength / 3, rel=1e-4)
    assert found.beta["nucleus"] == pytest.approx((2 * abs(d) ** 2 - 4 * (s * d.conjugate()).real) / strength, abs=1e-4)


def test_the_channels_have_the_hamiltonian_of_the_ci(monkeypatch):
    """That one is held against determinants. Here it gets the same orbitals, and all their integrals."""
    monkeypatch.setattr(close_coupled, "_MOST_SHELLS", 0)
    atom, room = br.Atom("C+"), close_coupled.Room(lambda _: 1.0, 0.0, br.Basis(12, 4, 12.0))
    own, *ions = (
        moved(written_out(br.Atom(ion), one)) for ion, one in (("C+", "2s2 2p"), ("C2+", "2s2"), ("C2+", "2s 2p"))
    )
    coupling = quietly(close_coupled.CloseCoupling, atom, room, False, [own], ions)
    H, total = coupling.H, Symmetry(1.5, False)
    sets, every = H.orbital_basis.sets, np.arange(len(H.kappa))
    g = PairIntegrals(H.held.core.grid, sets).tensor(sets, sets, every, every)
    plain = InternalHamiltonian(H.kappa, H.inner.numbers, H.h, interaction_of(g))
    levels, _ = coupling.levels_of(coupling.ion, ions)
    states = coupling.states(levels, [], [total], coupling.levels_of(coupling.sector, [own])[0][0])
    np.testing.assert_allclose(H.external_matrix(states, total), plain.external_matrix(states, total), atol=1e-10)
    vectors = np.eye(len(coupling.sector.of(total)))
    source = sum(term @ vectors for term in plain.source(coupling.sector, coupling.ion, total))
    source = states.projected(Product(coupling.ion, plain.outer, total)) @ source
    np.testing.assert_allclose(Expansion(H, coupling.sector, states).source(total, vectors), source, atol=1e-10)
    assert abs(source).max() > 0.01


REFUSED = {
    "starts from one level": lambda: br.photoionization(hydrogen(), [1.0]),
    "that of close coupling": lambda: br.photoionization(hydrogen()[0], [1.0], method="tda"),
    "must map levels of the ion": lambda: br.photoionization(hydrogen()[0], [1.0], thresholds=[0.5]),
    "is not one of them": lambda: br.photoionization(hydrogen()[0], [1.0], thresholds={"2P3/2": 0.5}),
    "has no electron in 2p": lambda: br.stieltjes(hydrogen()[0], [1.0], frozen="2p"),
    "nothing ionizes": lambda: br.resonances(hydrogen()[0], 0.6, 0.7, frozen="1s"),
    "reaches J = 1/2, 3/2": lambda: br.quantum_defects(hydrogen()[0], J=2.5),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(br.InputError, match=message):
        REFUSED[message]()


@pytest.mark.slow
def test_helium():
    level = br.levels("He", 1, br.CI(l_max=4))[0]
    spectrum, ratio = measured.ratios(level, *measured.references("He", "1s2 1S0", "Samson1994", 55))
    assert ratio == pytest.approx(1, abs=0.02)
    assert "of the ion, at about" not in str(spectrum)
    found = br.resonances(level, "60 eV", "60.3 eV")
    n = found.width.argmax()
    assert found.energy[n] / EV == pytest.approx(60.147, abs=0.02)
    assert found.width[n] / EV == pytest.approx(0.037, rel=0.05)
    assert found.q[n] == pytest.approx(-2.75, rel=0.1)


@pytest.mark.slow
def test_neon_with_a_measured_threshold():
    level, thresholds = br.levels("Ne", 1)[0], {"2P3/2": "21.565 eV", "2S1/2": "48.475 eV"}
    found = br.resonances(level, "45.3 eV", "45.8 eV", thresholds=thresholds)
    assert [energy / EV for energy in found.thresholds.values()] == pytest.approx([21.565, 21.661, 48.475], abs=3e-3)
    n = found.rho_squared.argmax()
    assert found.labels[n] == "(2s 2p6 2S1/2) np J=1"
    assert found.width[n] / EV == pytest.approx(0.013, rel=0.25)
    assert found.q[n] == pytest.approx(-1.6, rel=0.3)


@functools.cache
def oxygen():
    return quietly(br.photoionization, br.levels("O", 1)[0], ["13 eV", "21.94 eV", "43.5 eV"])


_FOUR_TENTHS = pytest.mark.xfail(strict=True, reason="²D takes 0.425")


@pytest.mark.slow
@pytest.mark.xdist_group("oxygen")
@pytest.mark.parametrize(
    ("n", "expected"), [(1, [0.29, 0.45, 0.26]), pytest.param(2, [0.25, 0.37, 0.23], marks=_FOUR_TENTHS)]
)
def test_oxygen_by_the_term_of_its_ion(n, expected):
    """The shares are those of Fennelly and Torr (1992), as the model GLOW has them."""
    shares = [
        sum(x[n] for name, x in oxygen().branching.items() if f"2p3 {term}" in name) for term in ("4S", "2D", "2P")
    ]
    assert shares == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
@pytest.mark.xdist_group("oxygen")
def test_oxygen_names_the_threshold_that_it_lacks():
    spectrum = oxygen()
    assert spectrum.cross_section_mb == pytest.approx([0, 12.8, 7.1], rel=0.15)
    assert spectrum.velocity_mb == pytest.approx(spectrum.length_mb, rel=0.1)
    assert sum(spectrum.partial_mb.values()) == pytest.approx(spectrum.cross_section_mb)
    assert spectrum.beyond_channels.tolist() == [False, False, True]
    assert "the threshold 2p2 3s of the ion" in str(spectrum)
    assert "the threshold 2p2 3s of the ion" in spectrum.to_json()


@pytest.mark.slow
def test_stieltjes_and_quantum_defects_of_a_lithium_like_ion():
    """The first needs no Coulomb functions. The second must give back the bound levels."""
    found, (row,) = (
        br.levels("C3+", select={"1/2+": 1, "3/2-": 4}),
        [x for x in rows("cross_section_fits") if x["ion"] == "C3+"],
    )
    photon_ev = np.array([70.0, 90.0, 130.0])
    spectrum, ratio = measured.ratios(found[0], photon_ev, measured.fit(row, photon_ev))
    assert ratio == pytest.approx(1, abs=0.1)
    assert br.stieltjes(found[0], photon_ev * EV).cross_section_mb == pytest.approx(spectrum.cross_section_mb, rel=0.05)
    assert br.quantum_defects(found[0]).levels(4.5, 5.5) == pytest.approx([found.energy[-1]], abs=3e-4)


@pytest.mark.slow
def test_a_stated_core_that_the_photon_reaches_is_named():
    _, said = told(br.photoionization, br.levels(br.Atom("Li", core="1s"), 1)[0], ["70 eV"])
    assert "1s 2s of the ion, at about" in said
