import numpy as np
import pytest
from common import ground, grouped, last_digit, rows

import bspline_rpa as br

eV = br.units.eV
ACTIVE = {"Be": "2s 2p", "B+": "2s 2p", "Mg": "3s 3p"}
# Measured limits of the series in eV, from the NIST Atomic Spectra Database.
LIMITS = {"Be": 13.282, "Mg": 12.076, "Ne": 48.475, "Ar": 29.240}


def of_series(found, label):
    return np.array([name == label for name in found.labels])


@pytest.mark.parametrize(
    ("ion", "active", "printed"),
    [
        ("Be", "2s 2p", "0.3498 0.4927 0.4927"),
        ("Mg", "3s 3p", "0.2827 0.4354 0.4359"),
        ("Be", None, "0.309"),
        ("Mg", None, "0.253"),
    ],
)
def test_thresholds_of_radojevic_and_johnson(ion, active, printed):
    found = br.photoionization(
        ground(ion, active), 0.1, method="tda", coupled=ACTIVE[ion] if active else ACTIVE[ion][:2]
    ).thresholds
    for energy, text in zip(found.values(), printed.split(), strict=True):
        assert energy == pytest.approx(float(text), abs=last_digit(text))


@grouped("resonances_measured", "ion", where=lambda row: row["ion"] in ("Be", "Mg"))
def test_doubly_excited_series(group):
    ion, n = group[0]["ion"], group[0]["configuration"][0]
    top = -max(e for name, e in ground(ion, ACTIVE[ion]).orbital_energies.items() if name.startswith(f"{n}p"))
    found = br.resonances(ground(ion, ACTIVE[ion]), 0.7 * top, top, n_max=5.6, method="tda", frozen="core")
    broad, narrow = of_series(found, f"{n}pns 1P1"), of_series(found, f"{n}pnd 1P1")
    measured = [float(row["energy_ev"]) - LIMITS[ion] for row in group if row["configuration"].endswith("d")]
    np.testing.assert_allclose((found.energy - found.limit)[narrow] / eV, measured, atol=0.15)
    assert found.width[broad].min() > 10 * found.width[narrow].max()
    # The spin-forbidden series shows against the background in Mg only: a profile spans ρ²(1 + q²) of it.
    contrast = (found.rho_squared * (1 + found.q**2))[of_series(found, f"{n}pns 3P1") & (found.effective_n < 5)]
    assert contrast.min() > 0.03 if ion == "Mg" else contrast.max() < 0.01


@pytest.mark.parametrize(("ion", "shell"), [("Ne", "2s"), pytest.param("Ar", "3s", marks=pytest.mark.slow)])
def test_inner_s_to_np_series(ion, shell):
    limit = -ground(ion).orbital_energies[f"{shell}1/2"]
    found = br.resonances(ground(ion), limit - 0.15, limit, n_max=3.6, coupled=f"{shell} {shell[0]}p")
    allowed = np.array([label.endswith("np 1P1") for label in found.labels])
    measured = [float(row["energy_ev"]) - LIMITS[ion] for row in rows("resonances_measured") if row["ion"] == ion]
    np.testing.assert_allclose((found.energy[allowed] - limit) / eV, measured[:2], atol=0.3)
    assert (found.rho_squared[allowed] > 0.5).all()
    assert found.width[allowed][0] > 2 * found.width[allowed][1]


def test_the_fano_profile_is_that_of_the_cross_section():
    found = br.resonances(ground("Be", "2s 2p"), "12.03 eV", "12.05 eV")
    (i,) = np.flatnonzero(of_series(found, "2pnd 1P1"))
    epsilon, q, share = np.linspace(-3, 3, 13), found.q[i], found.rho_squared[i]
    state = br.ground_state("Be", "2s 2p", basis=found.basis)
    sigma = br.photoionization(state, found.energy[i] + epsilon * found.width[i] / 2).cross_section_mb
    profile = (1 - share + share * (q + epsilon) ** 2 / (1 + epsilon**2)) / (1 + share * q**2)
    np.testing.assert_allclose(sigma / found.peak_mb[i], profile, atol=5e-3)


@pytest.mark.slow
def test_a_broad_resonance_is_found_in_a_range_narrower_than_itself():
    wide = br.resonances(ground("Be", "2s 2p"), "9.6 eV", "11.5 eV")
    (i,) = np.flatnonzero(of_series(wide, "2pns 1P1"))
    narrow = br.resonances(ground("Be", "2s 2p"), *(wide.energy[i] + np.array([-0.05, 0.05]) * wide.width[i]))
    np.testing.assert_allclose([*narrow.energy, *narrow.width], [wide.energy[i], wide.width[i]], rtol=1e-3)


def test_a_series_up_to_its_limit():
    """Each period in ν repeats the same members, with widths that fall as ν⁻³."""
    limit = -ground("Ne").orbital_energies["2p1/2"]
    found = br.resonances(ground("Ne"), limit - 0.5 / 60.5**2, limit, n_max=64.5, coupled="2p")
    assert len(found) == 8
    np.testing.assert_allclose(found.effective_n[2:] - found.effective_n[:-2], 1, atol=1e-3)
    reduced = found.width * found.effective_n**3
    np.testing.assert_allclose(reduced[2:], reduced[:-2], rtol=1e-2)


@pytest.mark.parametrize(
    ("ion", "multipole", "count"), [("He", "E1", 14), ("Ne", "E0", 9), ("Ne", "M0", 8), ("Ne", "E2", 22)]
)
@pytest.mark.slow
def test_levels_from_quantum_defects_are_those_of_the_eigenproblem(ion, multipole, count):
    coupled = {"frozen": "1s"} if ion == "Ne" else {}
    lines, defects = (
        br.excitations(ground(ion), multipole, count, **coupled),
        br.quantum_defects(ground(ion), multipole, **coupled),
    )
    nu = (2 * (lines.threshold - lines.energy)) ** -0.5
    levels = defects.levels(4.5, nu[-1] + 1e-3)
    np.testing.assert_allclose(levels, lines.energy[nu > 4.5], atol=6e-6)
    assert len(levels) > 2
    np.testing.assert_allclose(defects.U @ defects.U.mT, np.eye(len(defects.channels)) + 0 * defects.U, atol=1e-12)


def test_quantum_defects_above_threshold_are_the_scattering_ones():
    state, omega = ground("Ne", basis=br.Basis(90, 10, 36.0)), [0.9]
    defects, spectrum = (
        br.quantum_defects(state, omega=omega, coupled="2p"),
        br.photoionization(state, omega, coupled="2p"),
    )
    np.testing.assert_allclose(defects.k_matrix, spectrum.k_matrix, atol=1e-4)
    assert (defects.eigenamplitudes**2).sum() == pytest.approx(
        sum(abs(D[0]) ** 2 for D in spectrum.amplitudes.values()), rel=1e-5
    )


def test_high_levels_lie_on_the_lu_fano_curve():
    defects = br.quantum_defects(ground("Ne"), "E0", frozen="1s")
    nu = defects.effective_n(defects.levels(20, 24)) % 1
    x, branches = defects.lu_fano(4000)
    for lower, upper in nu[:, [0, -1]]:
        assert abs(np.exp(2j * np.pi * branches) - np.exp(2j * np.pi * lower))[abs(x - upper) < 2e-3].min() < 0.02


@pytest.mark.slow
def test_beutler_fano_series_of_xenon():
    """Between the 5p thresholds, broad nd′ and sharp ns′ resonances alternate."""
    limits = [-ground("Xe").orbital_energies[name] for name in ("5p3/2", "5p1/2")]
    found = br.resonances(ground("Xe"), *limits, n_max=8.5, coupled="4d 5s 5p")
    d = np.array(["nd" in label for label in found.labels])
    assert abs(d.sum() - (~d).sum()) <= 1
    assert d.sum() >= 5
    reduced = found.width * found.effective_n**3
    assert reduced[d].min() > 10 * reduced[~d].max()


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("no Rydberg series", lambda: br.quantum_defects(ground("H-"))),
        ("open below", lambda: br.quantum_defects(ground("Ne"), shells="2s")),
        ("omega must lie above", lambda: br.quantum_defects(ground("He"), omega=[0.5])),
        ("two thresholds", lambda: br.quantum_defects(ground("He")).lu_fano()),
        ("start must lie below", lambda: br.resonances(ground("He"), 2.0, 1.0)),
    ],
)
def test_bad_input(message, call):
    with pytest.raises(br.InputError, match=message):
        call()


@pytest.mark.parametrize(("ion", "stop"), [("He", 2.0), ("H-", 1.0)])
@pytest.mark.slow
def test_a_range_without_resonances_says_so(ion, stop):
    assert "No resonance" in repr(br.resonances(ground(ion), 0.01, stop))
