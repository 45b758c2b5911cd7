"""The constants behind choices and uncertainties, on ions that had no say in them."""

from fractions import Fraction

import measured_qed
import pytest
from common import OFF, rows

import bspline_rpa as br
from bspline_rpa._mbpt import screened
from bspline_rpa._mbpt.core import core_of
from bspline_rpa._states.two_electrons import TwoElectrons

pytestmark = pytest.mark.slow


def binding(ion, core):
    return -br.levels(ion, 1, br.CI(core=core), **OFF)._theory.removal[0]


@pytest.mark.parametrize("ion", ["Be+", "Mg+", "Ti3+"])
def test_second_order_is_chosen_only_within_a_percent_of_all_orders(ion):
    frozen, chosen, second, whole = (binding(ion, core) for core in ("frozen", "auto", "second-order", "all-order"))
    assert abs(whole - second) < (second - frozen) / 4
    assert chosen == pytest.approx(whole, rel=0.01)
    assert chosen == (whole if ion == "Ti3+" else second)


@pytest.mark.parametrize("ion", ["Ar15+", "Xe51+", "U89+", "Fe15+", "Ar14+"])
def test_the_uncertainty_covers_highly_charged_ions(ion):
    found = br.levels(ion, **measured_qed.ROUTES.get(br.Atom(ion).electrons, {"count": 3}))
    for row in (row for row in rows("lines_qed") if row["ion"] == ion):
        measured, symmetry = (
            float(row["energy_cm"]) * br.units.inverse_cm,
            (Fraction(row["J"]), int(row["parity"] + "1")),
        )
        level = min(
            (one for one in found if (one.J, one.parity) == symmetry), key=lambda one: abs(one.energy - measured)
        )
        assert abs(level.energy - measured) < level.uncertainty < 0.01 * measured


def test_what_the_natural_orbitals_miss_of_an_element():
    """For Li+, f = 0.456627 and α = 0.192453 without relativity: from Drake's Handbook, as recalled."""
    found = br.levels(br.Atom("Li+", nucleus=br.Point(), c=5000.0), select={"0+": 1, "1-": 2}, **OFF)
    assert br.transitions(found, 1).gf_length.max() == pytest.approx(0.456627, rel=2 * TwoElectrons.truncated)
    assert br.polarizability(found[0]) == pytest.approx(0.192453, rel=2 * TwoElectrons.truncated)


def test_deeper_shells_add_under_a_percent_to_the_screened_self_energy(monkeypatch):
    frozen, usual = binding("Rb", "frozen"), binding("Rb", "screened")
    monkeypatch.setattr(screened, "_DEEPEST", tuple(8 * depth for depth in screened._DEEPEST))
    core_of.cache_clear()
    deeper = binding("Rb", "screened")
    core_of.cache_clear()
    assert 0 < abs(deeper - usual) < 0.01 * (usual - frozen)
