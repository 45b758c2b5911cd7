"""Auger rates by the golden rule, against calculations of other kinds and against measurement."""

import functools

import numpy as np
import pytest
from ChiantiPy.tools import io
from common import quietly

import bspline_rpa as br

EV = br.units.eV


@functools.cache
def iron():
    return quietly(br.levels, "Fe23+", 19, br.CI(["1s2 2s", "1s2 2p", "1s 2s2", "1s 2s 2p", "1s 2p2"]))


def test_bound_levels_and_other_things_are_refused():
    found = br.levels("H", 2)
    with pytest.raises(br.InputError, match="all bound"):
        br.autoionization(found)
    with pytest.raises(br.InputError, match="pass its levels"):
        br.autoionization(found[0])


@pytest.mark.slow
def test_doubly_excited_helium():
    """Complex rotation gives these energies and widths in hartree (Ho and others; recalled)."""
    found = br.autoionization(quietly(br.levels, "He", 10, br.CI(["2s2", "2s 2p", "2p2"])))
    for label, energy, width in (
        ("2s2 1S0", -0.77787, 4.541e-3),
        ("2p2 1D2", -0.70195, 2.362e-3),
        ("2s2p 1P1", -0.69314, 1.374e-3),
    ):
        n = found.labels.index(label)
        assert found.electron_energy[n] == pytest.approx(energy + 2, abs=4e-3)
        assert found.width_ev[n] * EV == pytest.approx(width, rel=0.15)
    assert found.fluorescence_yield[found.labels.index("2p2 3P1")] > 0.99  # parity forbids its Auger decay in LS


@pytest.mark.slow
def test_a_broad_level_just_above_the_threshold_is_marked():
    """2p3s ³P of Be lies 1.28 eV above the limit. Its ¹P is half made of 2sεp, and 0.5 eV wide."""
    found = br.autoionization(quietly(br.levels, "Be", 4, br.CI(["2p 3s"])))
    triplet, singlet = found.labels.index("2p3s 3P1"), found.labels.index("2p3s 1P1")
    assert found.electron_energy[triplet] / EV == pytest.approx(1.28, abs=0.1)
    assert found.width_ev[singlet] > 100 * found.width_ev[triplet] > 0
    assert "is rough: resonances" in str(found)


@pytest.mark.slow
def test_the_kll_resonances_of_iron(tmp_path):
    """The rates and the sum of the strengths are from AUTOSTRUCTURE, as CHIANTI has them."""
    found, lines = br.autoionization(iron()), br.transitions(iron())
    n = found.labels.index("1s2p2 2D5/2")
    assert [found.auger_rate_per_s[n], found.radiative_rate_per_s[n]] == pytest.approx([1.38e14, 2.16e14], rel=0.15)
    assert found.recombination_strength_cm2_ev.sum() == pytest.approx(71.9e-20, rel=0.1)
    assert found.auger_rate_per_s[:3].tolist() == [0, 0, 0]
    # The radiative rates of `transitions` come from other wave functions.
    assert 1 / lines.lifetime_limit_s[n] == pytest.approx(1 / found.lifetime_s[n], rel=0.03)
    assert "Auger" not in lines.missing_decays[n]
    br.write_chianti(lines, tmp_path / "fe_24")
    read = io.autoRead("fe_24", str(tmp_path / "fe_24.auto"))
    assert set(read["lvl1"]) == {1}
    np.testing.assert_allclose(read["avalueLvl"], found.auger_rate_per_s, rtol=6e-3)


@pytest.mark.slow
def test_the_k_hole_of_neon():
    """Campbell and Papp (2001) recommend 0.24 eV, and Krause (1979) a yield of 0.0152. ¹D takes 61% (recalled)."""
    found = br.autoionization(quietly(br.levels, "Ne+", None, br.CI(["1s 2s2 2p6"])))
    assert [found.width_ev[0], found.fluorescence_yield[0]] == pytest.approx([0.24, 0.0152], rel=0.15)
    assert found.partial_rate_per_s["1s2 2s2 2p4 1D2"] / found.auger_rate_per_s == pytest.approx(0.61, abs=0.03)
