import numpy as np
import pytest
from common import ground, ground_of, grouped
from helium_like import AGREEMENT, compare

import bspline_rpa as br


@grouped("helium_like", "table", where=lambda row: row["breit"] == "yes")
def test_against_johnson_and_lin(group):
    for row in group:
        energy, strength, gauge_gap = compare(row)
        assert energy.excess <= AGREEMENT[row["multipole"]][0], row
        assert strength.excess <= AGREEMENT[row["multipole"]][1], row
        assert gauge_gap < 1e-5


@grouped("ground_states", "ion", "active", where=lambda row: row["breit_first_order"])
def test_first_order_energy_against_grasp(group):
    (row,) = group
    assert ground_of(row).breit_first_order == pytest.approx(float(row["breit_first_order"]), rel=1e-5)


@pytest.mark.parametrize(("ion", "active"), [("Ne", None), ("Fe22+", "2s 2p"), ("Fe20+", "2s 2p")])
def test_breit_in_the_functional(ion, active):
    """With a strength λ on B, dE/dλ = ⟨B⟩, so the trapezoidal rule from λ = 0 to 1 is right to third order."""
    without, state = ground(ion, active), ground(ion, active, breit=True)
    mean = (without.breit_first_order + state.breit_first_order) / 2
    assert state.energy - without.energy == pytest.approx(mean, rel=1e-6)
    lines = br.excitations(state, count=3)
    np.testing.assert_allclose(lines.f_velocity, lines.f_length, rtol=1e-5)
