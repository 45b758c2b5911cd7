"""Vector parts, hyperfine levels, polarizations and quadrupole moments."""

import functools
import json
import shlex

import numpy as np
import pytest
from common import OFF, quietly, told
from hypothesis import given, settings
from hypothesis import strategies as st

import bspline_rpa as br
from bspline_rpa._basis.wigner import clebsch_gordan, wigner_eckart
from bspline_rpa._properties.clock_lines import light_shares, shares_of
from bspline_rpa._tools import cli

SMALL = br.Basis(30, 6, 30.0)
PARTS = "scalar", "tensor", "vector"


@functools.cache
def magnesium(count=3, **moments):
    return br.levels(br.Atom("25Mg+", **moments), count, br.CI(core="frozen"), basis=SMALL, **OFF)


def stark_matrix(level, omega, u):
    """Σ_n over every sublevel, for the poles of the valence electron."""
    poles, M = level.levels._theory.poles(level.number, 1), np.arange(-level.J, level.J + 1)
    spherical = {1: -(u[0] - 1j * u[1]) / 2**0.5, 0: u[2], -1: (u[0] + 1j * u[1]) / 2**0.5}
    conjugate = {q: (-1) ** q * np.conj(spherical[-q]) for q in spherical}
    is_blocked = np.isnan(poles.finals)
    found = np.eye(len(M)) * (
        poles.core(np.array([omega]))[0] + poles.terms(np.array([omega]))[0, is_blocked].sum() + 0j
    )
    for J in np.unique(poles.finals[~is_blocked]):
        final, own = np.arange(-J, J + 1)[:, None], poles.finals == J
        for field, frequency in ((spherical, omega), (conjugate, -omega)):
            D = wigner_eckart(J, final, 1, level.J, M) * sum(x * (q == final - M) for q, x in field.items())
            found += D.conj().T @ D * (poles.strengths[own] / (poles.gaps[own] - frequency)).sum()
    return found


@functools.cache
def parts_of(number, F):
    level = magnesium(moment=0.0, quadrupole_barn=0.0)[number]
    return [quietly(br.polarizability, level, 0.12, part=part, F=F) for part in PARTS]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 2),
    st.lists(st.complex_numbers(min_magnitude=0.1, max_magnitude=1), min_size=3, max_size=3),
    st.data(),
)
def test_the_three_parts_give_the_shift_of_any_sublevel_in_any_light(number, u, data):
    level, I = magnesium(moment=0.0, quadrupole_barn=0.0)[number], 2.5
    F = data.draw(st.sampled_from([None, *np.arange(I - level.J, I + level.J + 1)]))
    top, M = level.J if F is None else F, np.arange(-level.J, level.J + 1)
    m = data.draw(st.sampled_from(list(np.arange(-top, top + 1))))
    weights = m == M if F is None else clebsch_gordan(level.J, M, I, m - M, F) ** 2
    expected = np.diag(stark_matrix(level, 0.12, np.array(u) / np.linalg.norm(u))).real @ weights
    assert np.dot(shares_of(level, F, m, light_shares(u, 0)), parts_of(number, F)) == pytest.approx(expected, rel=1e-9)


def test_a_sublevel_is_dark_to_the_line_that_it_cannot_reach():
    """σ+ light joins m = +1/2 to p3/2 alone, so the zero between the two lines goes."""
    ground, ends = magnesium()[0], np.add(magnesium().energy[1:], [-1e-4, 1e-4])
    counts = [len(br.tune_out_wavelengths(ground, *ends, m=m, polarization="sigma+")) for m in (0.5, -0.5)]
    assert counts == [0, 1]
    named, typed = (
        br.tune_out_wavelengths(ground, *ends, F=3, m=2, **light)
        for light in ({"polarization": "sigma-", "angle_deg": 60}, {"polarization": [0.5, -1j, 0.75**0.5]})
    )
    assert named.energy == pytest.approx(typed.energy, rel=1e-12)
    assert "F = 3, m = 2" in str(named)


def test_the_tune_out_frequencies_of_two_levels_f_differ_by_their_splitting():
    """The p levels are taken out of the set, and so have no structure."""
    ground = magnesium(1)[0]
    zeros = [br.tune_out_wavelengths(ground, "280 nm", "300 nm", F=F).energy[0] for F in (2, 3)]
    splitting = br.hyperfine(ground, magnetization="ball", spin=2.5, moment=ground.atom.moment).splittings_mhz[3, 2]
    assert (zeros[0] - zeros[1]) / br.units.MHz == pytest.approx(splitting, rel=1e-3)
    assert abs(br.polarizability(ground, zeros[0], F=2)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("core", ["second-order", "screened", "all-order"])
def test_a_tune_out_wavelength_lies_between_the_levels_of_the_table(core):
    """The doublet of Be+ is so narrow that the orders of Σ differ by more."""
    method = br.CI(core=core, l_max=2, extrapolate=False)
    found, half = (br.levels("Be+", count, method, basis=SMALL, **OFF) for count in (3, 2))
    (zero,), (other,) = (br.tune_out_wavelengths(x[0], "300 nm", "330 nm").energy for x in (found, half))
    assert (zero - found.energy[1]) / (found.energy[2] - found.energy[1]) == pytest.approx(1 / 3, abs=1e-3)
    assert other == pytest.approx(zero, abs=0.02 * (found.energy[2] - found.energy[1]))


def test_quadrupole_moments_of_hydrogen():
    """Θ = ⟨r²⟩ (2j − 1)/(4j + 4), and the stretched level F has all of it."""
    found = br.levels("H", 9, **OFF)
    assert br.quadrupole_moment(found["3d 2D5/2"]) == pytest.approx(126 * 2 / 7, rel=1e-4)
    moments = [br.quadrupole_moment(found["2p 2P3/2"], F) for F in (None, 2, 1)]
    assert moments == pytest.approx([6, 6, 3], rel=1e-4)
    assert br.quadrupole_moment(found[0], 1) == 0


def test_a_part_that_rests_on_the_hyperfine_interaction_warns():
    assert "hyperfine interaction alone" in told(br.polarizability, magnesium()[0], 0.1, part="tensor", F=3)[1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: br.polarizability(x, 0.1, F=1), "choose 2 or 3"),
        (lambda x: br.polarizability(x, 0.1j, part="vector"), "real frequencies"),
        (lambda x: br.polarizability(x, 0.1, 3, part="vector"), "of the dipole"),
        (lambda x: br.tune_out_wavelengths(x, 0.1, 0.2, F=2, m=0.5), "no sublevel"),
        (lambda x: br.tune_out_wavelengths(x, 0.1, 0.2, polarization="round"), "polarization must be"),
        (lambda x: br.tune_out_wavelengths(x, 0.1, 0.2, polarization=[0, 0, 0]), "polarization must be"),
        (lambda x: br.tune_out_wavelengths(x, 0.1, 0.2, polarization=[0, 0, 1], angle_deg=5), "drop angle_deg"),
        (lambda x: br.magic_wavelengths(x, x, 0.1, 0.2, F=2), "one entry for each"),
        (lambda x: br.quadrupole_moment(x.levels), "single levels"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(br.InputError, match=words):
        call(magnesium()[0])


@pytest.mark.slow
def test_the_commands(capsys, monkeypatch, tmp_path):
    def run(line):
        options = "--levels 3 --core-correlation frozen --size 30 --order 6 --radius 30 --no-breit --no-qed --no-recoil"
        assert cli.main(shlex.split(f"{line} {options} --json")) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    ground, upper = magnesium()[0], magnesium()[2]
    curve = run('polarizability 25Mg+ --state "3p 2P3/2" --F 4 --omega 500:900:5nm --plot a.png --output a.h5')
    vector = br.polarizability(upper, "500 nm", part="vector", F=4)
    assert curve["polarizabilities"][0]["vector_au"] == pytest.approx(vector)
    assert len(br.load("a.h5").plot().lines) == 3
    zero = run('magic 25Mg+ "3s 2S1/2" --range 270nm 300nm --F 2 --m -1 --polarization 1,0.5i,0 --output b.h5')
    same = br.tune_out_wavelengths(ground, "270 nm", "300 nm", F=2, m=-1, polarization=[1, 0.5j, 0])
    assert zero["crossings"][0]["wavelength_nm"] == pytest.approx(same.wavelength_nm[0])
    assert br.load("b.h5").polarization == same.polarization
    assert run('quadrupole 25Mg+ "3p 2P3/2"')["moments"][0]["quadrupole_au"] == pytest.approx(
        br.quadrupole_moment(upper)
    )


@pytest.mark.slow
def test_a_zero_between_two_lines_is_as_uncertain_as_they_are():
    found = br.levels("Li", 3)
    zero = br.tune_out_wavelengths(found[0], "670 nm", "672 nm")
    assert zero.uncertainty[0] == pytest.approx(found.uncertainty[1], rel=0.2)
