import numpy as np
import pytest
from common import ground, ground_of, grouped
from helium_like import AGREEMENT, compare

import bspline_rpa as br

# The entries that miss that agreement. test_breit_hydrogenic.py confirms our value for the worst of them.
BEYOND = [("energy", 2, "2 3P2"), ("energy", 3, "2 3P1")]
BEYOND += [("strength", Z, "2 3P1") for Z in (12, 14, 16, 18, 20)]
BEYOND += [("strength", Z, f"{n} 3P1") for Z, n in ((10, 4), (10, 5), (20, 4), (20, 5))]


@grouped("helium_like", "table", where=lambda row: row["breit"] == "yes")
@pytest.mark.slow
def test_against_johnson_and_lin(group):
    for row in group:
        energy, strength, gauge_gap = compare(row)
        beyond = {
            name
            for name, one, bound in zip(
                ("energy", "strength"), (energy, strength), AGREEMENT[row["multipole"]], strict=True
            )
            if one.excess > bound
        }
        assert beyond == {name for name, *key in BEYOND if key == [int(row["Z"]), row["state"]]}, row
        assert energy.excess * float(energy.printed) < 2e-4 or "energy" not in beyond
        assert strength.excess < 4e-3 or "strength" not in beyond
        assert gauge_gap < 1e-5


@grouped("ground_states", "ion", "active", where=lambda row: row["breit_first_order"])
def test_first_order_energy_against_grasp(group):
    (row,) = group
    assert ground_of(row).breit_first_order == pytest.approx(float(row["breit_first_order"]), rel=1e-8)


@pytest.mark.parametrize(("ion", "active"), [("Ne", None), ("Fe22+", "2s 2p"), ("Fe20+", "2s 2p")])
def test_breit_in_the_functional(ion, active):
    """With a strength λ on B, dE/dλ = ⟨B⟩, so the trapezoidal rule from λ = 0 to 1 is right to third order."""
    without, state = ground(ion, active), ground(ion, active, breit=True)
    mean = (without.breit_first_order + state.breit_first_order) / 2
    assert state.energy - without.energy == pytest.approx(mean, rel=1e-6)
    lines = br.excitations(state, count=3)
    np.testing.assert_allclose(lines.f_velocity, lines.f_length, rtol=1e-5)
