"""Lines of the multireference CI that live on a small mixing of LS terms."""

import measured_survey
import numpy as np
import pytest
from common import quietly, rows

import bspline_rpa as br
from bspline_rpa._mbpt import negative_energies
from bspline_rpa._states.lowest import levels_from
from bspline_rpa._states.reference_search import many_electrons

M1, NEGATIVE = br.operators.multipole("M1"), "negative energies"
# In 1/s, from storage rings and traps: Träbert et al. (1998, 1999, 2000); recalled.
DECAYS = {"C+": {"4P1/2": 125.8, "4P3/2": 9.61, "4P5/2": 45.35}, "N+": {"5S2": 170.1}, "O2+": {"5S2": 800.0}}


@pytest.mark.parametrize("ion", ["C+", *(pytest.param(ion, marks=pytest.mark.slow) for ion in ("N+", "O2+"))])
def test_intercombination_lines_have_their_measured_rates(ion):
    """Vectors that are good enough for the energies make ⁴P3/2 of C+ decay eight times too fast."""
    found = quietly(br.levels, ion, 5 if ion == "C+" else 6)
    lines = br.transitions(found, 1, second_order=False)
    rates = {term: lines.rate_per_s[lines.upper == found[term].number].sum() for term in DECAYS[ion]}
    assert rates == pytest.approx(DECAYS[ion], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("ion", ["N+", "O+", "O2+", "Ne2+", "S+"])
def test_tuned_nebular_lines_are_those_of_large_mchf_calculations(ion):
    found = quietly(br.levels, ion, 5)
    energies = {one.label: f"{one.measured} cm-1" for one in measured_survey.entries(ion, found)[1:]}
    lines, known = (
        br.transitions(found, energies=energies, tune=True),
        [r for r in rows("nebular_rates") if r["ion"] == ion],
    )
    ends = ((found[row["upper"]].number, found[row["lower"]].number) for row in known)
    ours = [lines.rate_per_s[(lines.upper == upper) & (lines.lower == lower)].sum() for upper, lower in ends]
    assert len(known) >= 5
    np.testing.assert_allclose(ours, [float(row["rate_per_s"]) for row in known], rtol=0.1)


def test_coulomb_and_breit_cancel_in_the_negative_energies_of_helium(monkeypatch):
    """Between S levels the M1 operator has no two-electron term (Drake 1971)."""
    method = br.CI(["1s2", "1s 2s"], l_max=1, extrapolate=False)
    found = levels_from(many_electrons(br.Atom("He"), 2, True, None, method))

    def share():
        element = br.matrix_element(found[1], found[0], M1)
        return element.breakdown.sum(NEGATIVE) / element.reduced

    both = share()
    monkeypatch.setattr(negative_energies, "BREIT_RANK", 0)
    assert abs(both) < 1e-3 * abs(share())
    assert abs(share()) > 0.05


@pytest.mark.slow
def test_negative_energies_make_a_line_depend_less_on_the_field_that_defines_them():
    """That is the field of 1s², or of the bare nucleus."""
    sets = [quietly(br.levels, "O+", 5, br.CI(references)) for references in (None, "1s 2s 2p")]
    for term in ("2D5/2", "2D3/2"):
        elements = [br.matrix_element(found[term], found[0], M1) for found in sets]
        whole, without = np.transpose([(x.reduced, x.reduced - x.breakdown.sum(NEGATIVE)) for x in elements])
        assert np.ptp(np.sign(whole) * whole) < 0.4 * np.ptp(np.sign(whole) * without)


def test_negative_energies_keep_the_adjoint_of_any_operator():
    found = quietly(br.levels, "O+", 3, br.CI(l_max=1, extrapolate=False, external=1))

    def element(angular, bra, ket):
        operator = br.operators.custom(1, False, [br.operators.Term("PQ-QP", angular, lambda r: r)])
        return br.matrix_element(found[bra], found[ket], operator).breakdown.sum(NEGATIVE)

    def magnetic(a, b):
        return (a + b) * br.operators.reduced_c(-a, 1, b)

    assert element(magnetic, "2D5/2", 0) == pytest.approx(element(magnetic, 0, "2D5/2"), rel=1e-9)
    assert abs(element(magnetic, "2D5/2", 0)) > 1e-7
    assert element(lambda a, b: 0.0, "2D5/2", 0) == 0
