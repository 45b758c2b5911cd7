"""One interface: levels carry their method, and every property follows it."""

import functools
import json
import pickle
import re

import numpy as np
import pytest
from common import OFF, ground, quietly, told
from hypothesis import given
from hypothesis import strategies as st

import bspline_rpa as br
from bspline_rpa._io.table import rounded
from bspline_rpa._tools import cli

CM, E1 = br.units.inverse_cm, br.operators.multipole("E1")
SMALL, ION = br.Basis(30, 6, 30.0), br.Basis(30, 6, 6.0)
FEW_WAVES = br.CI(core="second-order", l_max=2, extrapolate=False)
METHODS = {
    "CI": br.CI(core="second-order", l_max=3, extrapolate=False),
    "MCDF": br.MCDF("2s 2p"),
    "MCRRPA": br.MCRRPA("2s 2p"),
}


@functools.cache
def neon(name):
    """Ne6+, where all three methods serve."""
    return br.levels("Ne6+", 5, METHODS[name], basis=ION, **OFF)


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)

    def run(line, status=0):
        assert cli.main(line.split()) == status
        return capsys.readouterr()

    return run


def test_a_method_is_a_value():
    assert br.MCDF("2sp") == br.MCDF("2s, 2p") != br.MCRRPA("2s 2p")
    assert br.CI() != br.CI(core="frozen")
    assert len({br.CI(), br.CI(), br.CI(l_max=4)}) == 2
    for method in (*METHODS.values(), br.CI(["3s2", "3s 3p"]), br.MCRRPA(frozen="core", tamm_dancoff=True)):
        assert pickle.loads(pickle.dumps(method)) == eval(f"br.{method!r}") == method


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_every_method_gives_the_levels_and_their_properties(name):
    """NIST has ³P₁ at 111,708 and ¹P₁ at 214,952 cm⁻¹, with f = 0.39; recalled."""
    found = neon(name)
    assert found.method == found[1].method == METHODS[name]
    assert found.labels == ("2s2 1S0", "2s2p 3P0", "2s2p 3P1", "2s2p 3P2", "2s2p 1P1")
    assert found.energy[[2, 4]] / CM == pytest.approx(
        [111708, 214952], rel={"CI": 0.005, "MCRRPA": 0.02, "MCDF": 0.1}[name]
    )
    assert found.g_factor[2:] == pytest.approx([1.5, 1.5, 1], abs=2e-3)
    lines, element = br.transitions(found, 1), br.matrix_element(found[4], found[0], E1)
    (i,) = np.flatnonzero((lines.upper == 4) & (lines.lower == 0))
    assert lines.gf_length[i] == pytest.approx(0.39, rel=0.06)
    assert element.reduced**2 == pytest.approx(lines.line_strength[i], rel=1e-6)
    assert br.matrix_element(found[0], found[4], E1).reduced == pytest.approx(-element.reduced, rel=1e-6)
    least = 0.39 / (214952 * CM) ** 2  # the rest of the sum rule lies above 2s3p, at 4.6 hartree
    assert 0.94 * least < br.polarizability(found[0]) < 1.06 * least + (2 - 0.39) / 4.6**2
    plain = br.hyperfine(neon("MCDF")[2], "df").a_mhz
    assert br.hyperfine(found[2]).a_mhz == pytest.approx(plain, rel=0.12)
    for result in (found, lines, element, br.hyperfine(found[2])):
        assert re.search(f"^method {name};", str(result), re.MULTILINE)
        assert "more accurate: " in str(result)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_a_saved_set_keeps_its_method_and_its_properties(name, tmp_path):
    br.save(found := neon(name), tmp_path / "a.h5")
    loaded = br.load(tmp_path / "a.h5")
    assert (loaded.method, str(loaded)) == (found.method, str(found))
    assert br.transitions(loaded, 1).line_strength == pytest.approx(br.transitions(found, 1).line_strength, rel=1e-5)


@pytest.mark.slow
def test_the_levels_of_the_mcrrpa_are_its_roots():
    found, start = neon("MCRRPA"), ground("Ne6+", "2s 2p", basis=ION)
    lines = br.excitations(start, count=2)
    assert found.total_energy[0] == pytest.approx(start.energy, rel=1e-12)
    assert found.energy[[2, 4]] == pytest.approx(lines.energy, rel=1e-9)
    assert br.polarizability(found, 0.3) == pytest.approx(br.polarizability(start, 0.3), rel=1e-9)
    assert br.sensitivities(found).q[[2, 4]] == pytest.approx(br.sensitivities(lines).q, rel=1e-6)


def test_the_continuum_follows_the_ground_level_of_the_mcrrpa():
    level, start = br.levels("He", 1, br.MCRRPA(tamm_dancoff=True))[0], ground("He")
    expected = br.photoionization(start, 1.2, method="tda").cross_section_mb
    assert br.photoionization(level, 1.2).cross_section_mb == pytest.approx(expected, rel=1e-9)
    assert br.photoionization(start, 1.2, method=level.method).cross_section_mb == pytest.approx(expected, rel=1e-9)
    assert br.excitations(level, count=1).energy == pytest.approx(br.excitations(start, "E1", 1, "tda").energy)
    assert br.photoionization(start, 1.2).cross_section_mb != pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_selection_of_roots_knows_the_levels_that_it_passes_over():
    found = br.levels("He", select={"2-": 1}, method=br.MCRRPA(), basis=SMALL)
    assert found.labels == ("1s2 1S0", "1s2p 3P2")
    assert "not listed" in br.transitions(found).missing_decays[1]


@pytest.mark.slow
def test_shifts_follow_the_mcrrpa():
    found, lines = neon("MCRRPA"), br.excitations(ground("Ne6+", "2s 2p", basis=ION), count=2)
    ours, expected = br.isotope_shifts(found), br.isotope_shifts(lines)
    assert ours.mass_shift_ghz_u[[2, 4]] == pytest.approx(expected.mass_shift_ghz_u, rel=1e-5)
    assert ours.field_shift_mhz_per_fm2[[2, 4]] == pytest.approx(expected.field_shift_mhz_per_fm2, rel=1e-5)
    assert -ours.normal[0] == pytest.approx(found.total_energy[0], rel=0.01)  # the virial theorem


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (True, True, True)),
        ({"method": br.CI(), "qed": False}, (True, False, True)),
        ({"method": br.MCDF()}, (False, False, False)),
        ({"active": "1s", "recoil": True}, (False, False, True)),
        ({"correlation": br.Correlation()}, (False, False, False)),
    ],
)
def test_what_is_switched_on(options, expected):
    found = br.levels("H", count=1, **options)
    assert (found.breit, found.qed, found.recoil) == expected


@pytest.mark.parametrize(
    ("ion", "kind"), [("H", br.CI), ("Fe23+", br.CI), ("Ar13+", br.CI), ("Ne", br.CI), ("F-", br.MCDF)]
)
def test_the_default(ion, kind):
    assert quietly(br.levels, ion, 1).method == kind()


@pytest.mark.slow
def test_the_default_is_ci_at_any_charge():
    assert br.levels("N3+", 5)["1P1"].energy / CM == pytest.approx(130693.9, rel=1e-3)
    assert br.levels("H-").labels == ("1s2 1S0",)


def test_a_frozen_core_is_dirac_fock():
    found = br.levels("Li", 2, br.CI(core="frozen"), **OFF)
    assert found.energy[1] == pytest.approx(
        br.valence_state("Li", "2p1/2").energy - br.valence_state("Li", "2s").energy
    )
    assert br.hyperfine(found[0]).a_mhz == pytest.approx(br.hyperfine("Li", "2s", "df+rpa").a_mhz, rel=1e-6)
    assert np.isnan(found.uncertainty).all()


def test_one_hyperfine_constant_by_every_way(command):
    by_levels = br.hyperfine(br.levels("Li", 1)[0]).a_mhz
    assert br.hyperfine("Li", "2s").a_mhz == pytest.approx(by_levels, rel=1e-5)
    for line in ("hyperfine Li", "hyperfine Li 2s --method ci", "hyperfine Li --levels 1"):
        assert json.loads(command(f"{line} --json").out)["a_mhz"] == pytest.approx(by_levels, rel=1e-5)


@pytest.mark.slow
def test_one_self_energy_for_the_levels_and_their_polarizability():
    found = br.levels("Li", 3, br.CI(core="all-order"), basis=br.Basis(36, 6, 40.0), **OFF)
    terms, lines = br.polarizability_breakdown(found[0]), br.transitions(found, 1)
    assert terms.gaps[:2] == pytest.approx(found.energy[1:], rel=1e-12)
    assert terms.reduced[:2] ** 2 == pytest.approx(lines.line_strength[:2], rel=1e-4)
    assert br.matrix_element(found[1], found[0], E1).reduced ** 2 == pytest.approx(lines.line_strength[0], rel=5e-4)
    assert found.energy[1] / CM == pytest.approx(14903.66, rel=1e-3)  # NIST; second order is 0.2% off
    assert "more accurate" not in str(found)


@pytest.mark.slow
def test_the_polarizability_of_potassium_does_not_depend_on_the_number_of_levels(command):
    one, three = (json.loads(command(f"polarizability K --json{more}").out) for more in ("", " --levels 3"))
    assert one["method_options"] == three["method_options"] == "CI(core='all-order')"
    alphas = [document["polarizabilities"][0]["alpha_au"] for document in (one, three)]
    assert alphas[0] == pytest.approx(alphas[1], rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "method"),
    [
        ("levels Li --count 1", "CI"),
        ("levels Li --count 1 --method mcdf", "MCDF"),
        ("levels Li --count 1 --active 2s", "MCDF"),
        ("levels Li --count 1 --active 2s --method ci --core-correlation frozen", "CI"),
        ("levels Ne8+ --count 1 --method tda", "Tamm-Dancoff"),
        ("polarizability Li", "CI"),
        ("polarizability Ne", "RRPA"),
        ("polarizability Be --active 2sp", "MCRRPA"),
        ("polarizability Be --active 2sp --method mcdf", "MCDF"),
        ("polarizability He --frozen 1s1/2 --method ci", None),
        ("lines He --count 1 --method mcrrpa", "RRPA"),
        ("transitions Ne8+ --count 2 --method rpa --size 24 --order 5 --radius 6", "RRPA"),
        ("photoionization He --energy 30 --method mcrrpa", "RRPA"),
        ("ground He", "Dirac-Fock"),
        ("hyperfine Li 2s --method mcdf", "MCDF"),
        ("polarizability Li --method rpa --breakdown", "CI"),
    ],
)
def test_the_command_names_its_method(line, method, command):
    done = command(line, 0 if method else 2)
    assert re.search(f"^method {method};", done.out, re.MULTILINE) if method else "different methods" in done.err


@pytest.mark.slow
def test_a_scan_takes_a_method():
    table = br.scan(["Li", "Be+"], "polarizability", method=FEW_WAVES, basis=SMALL, progress=False)
    assert table["alpha_au"] == pytest.approx([164.1, 24.5], rel=0.02)  # Tang et al., Phys. Rev. A 81, 042521; recalled
    roots = br.scan(["Ne6+"], count=2, method=METHODS["MCRRPA"], basis=ION, progress=False)
    assert roots["energy_hartree"] == pytest.approx(neon("MCRRPA").energy[[2, 4]], rel=1e-9)


@given(
    st.floats(1e-9, 1e9), st.floats(1e-7, 0.5), st.sampled_from([".2f", ".8f", "#.7g", ".4e"]), st.sampled_from([1, -1])
)
def test_no_digit_is_printed_beyond_the_second_of_the_error(size, share, style, sign):
    value, error = sign * size, share * size
    shown, unit = float(rounded(value, style, error)), 10 ** (np.floor(np.log10(error)) - 1)
    assert abs(shown - value) <= 0.51 * unit + abs(float(format(value, style)) - value)
    assert shown / unit == pytest.approx(round(shown / unit), abs=1e-4)


def test_a_table_ends_its_numbers_where_their_uncertainty_does():
    found = br.levels("Li", 2)
    energy, error = str(found).splitlines()[-1].split()[-3:-1]
    assert len(error.strip("0.")) <= 2
    assert energy.isdecimal()
    assert float(energy) == pytest.approx(14903.66, abs=float(error))
    assert json.loads(found.to_json())["levels"][1]["energy_cm"] == found.energy[1] / CM


REFUSED = {
    "method must be None": lambda: br.levels("H", 1, "ci"),
    "core must be": lambda: br.CI(core="third-order"),
    "external must be": lambda: br.CI(external=3),
    "references must be": lambda: br.CI(["3s", "nonsense"]),
    "belong to second order": lambda: br.CI(core="all-order", orbitals=1),
    "has more, or none": lambda: br.levels("N", count=1, correlation=br.Correlation()),
    "ground level alone": lambda: br.polarizability(neon("MCRRPA")[1]),
    "could be tuned": lambda: br.transitions(neon("MCRRPA"), energies={"1P1": 0.98}, tune=True),
    "hold the polarization": lambda: br.transitions(neon("MCRRPA"), polarization=False),
    "one set of levels": lambda: br.matrix_element(neon("MCDF")[4], neon("MCRRPA")[0], E1),
    "does not connect": lambda: br.matrix_element(neon("MCDF")[4], neon("MCDF")[2], E1),
    "does not take CI": lambda: br.scan(["He"], "lines", method=br.CI()),
}


@pytest.mark.slow
@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(br.InputError, match=message):
        quietly(REFUSED[message])


@pytest.mark.slow
def test_roots_that_are_not_to_be_trusted_are_marked_among_the_levels():
    found, warnings = told(br.levels, "Si8+", 4, br.MCRRPA("2p"), basis=ION)
    assert "physical=False" in warnings
    assert found.physical[0]
    assert not found.physical.all()
    assert "physical" in str(found)
