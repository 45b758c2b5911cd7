"""What release d7d9289 computed, and the forms of its calls. Its numbers are never written again."""

import functools
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pinned
import pytest
from common import ground, quietly

import bspline_rpa as br
from bspline_rpa._states import one_electron

SMALL, FILES = pinned.SMALL, Path(__file__).parent / "released_results"


@pytest.mark.slow
@pytest.mark.parametrize("route", pinned.ROUTES)
def test_a_route_keeps_its_numbers(route, monkeypatch):
    """To what its iterations converge to."""
    if route == "magic wavelengths":  # d7d9289 had poles 1e-4 off the levels, as only the screened Σ has now
        monkeypatch.setattr(pinned, "found", functools.cache(pinned.found.__wrapped__))
        monkeypatch.setattr(one_electron, "SCREENED", "second-order")
    expected = json.loads(pinned.FILE.read_text())[route]
    assert np.any(expected)
    np.testing.assert_allclose(pinned.numbers(route), expected, rtol=1e-5, atol=1e-12)


def test_every_form_of_levels():
    new = br.levels("B", 2, br.MCDF("2p"), basis=SMALL)
    for args, options in (
        (("B", "2p", 2), {}),
        (("B", ["2p"]), {"count": 2}),
        ((), {"atom": "B", "active": "2p", "count": 2}),
    ):
        assert br.levels(*args, **options, basis=SMALL).total_energy == pytest.approx(new.total_energy, rel=1e-12)
    assert [len(br.levels("H", None, 3)), len(br.levels("H", None, count=3)), len(br.levels("H", 3, None))] == [3] * 3


def test_the_method_of_levels_is_still_its_word():
    found = br.levels("H", 1), br.levels("H", "1s")
    assert json.dumps([one.method for one in found]) == '["valence", "mcdf"]'
    assert [{"valence": 1, "mcdf": 2}[one.method] for one in found] == [1, 2]
    assert (found[0].method == "valence", found[0].method != "valence", f"{found[1].method}") == (True, False, "mcdf")


def test_active_and_correlation_go_together():
    found = br.levels("Li", "2s 2p", 1, correlation=pinned.SECOND_ORDER, basis=SMALL)
    assert found.method == br.CI("2s 2p", core="second-order", l_max=2, extrapolate=False)


@pytest.mark.slow
def test_the_names_of_arguments():
    found, helium = br.levels("B", "2p", basis=SMALL), ground("He", basis=SMALL)
    assert br.hyperfine(ground=found[1], level="df").a_mhz == br.hyperfine(level=found[1], approximation="df").a_mhz
    assert br.hyperfine(found[1], level="df").level == "df"
    assert br.transitions(ground=found, rank=1).rate_per_s == br.transitions(levels=found, rank=1).rate_per_s
    assert br.sensitivities(ground=found).levels is found
    assert br.polarizability(ground=helium, omega=0.1) == br.polarizability(helium, 0.1, 1, "rpa", None)
    assert br.polarizability(helium, method="tda") == br.polarizability(
        br.levels("He", 1, br.MCRRPA(tamm_dancoff=True), basis=SMALL)
    )
    assert br.c6(ground=helium, other=helium, method="tda") > br.c6(ground=helium)
    assert isinstance(br.transitions(ground=helium, count=3).ground, br.GroundState)
    assert br.sensitivities(helium, count=1).lines.multipole == "E1"


def test_check_takes_the_earlier_forms():
    helium = ground("He", basis=SMALL)
    assert br.check(br.hyperfine, "Li", "2s", "df").digits["a_mhz"][0] >= 4
    assert br.check(br.polarizability, helium, 0.1, method="tda").digits["value"] >= 3
    assert br.check(br.polarizability, ground=helium).digits["value"] >= 3


def test_a_derivative_says_that_it_lacks_the_default_correlation():
    def constant(c, *level):
        return br.hyperfine(br.Atom("Li", c=c), "2s", *level, basis=SMALL).a_mhz

    with pytest.warns(br.PhysicsWarning, match="lack the correlation"):
        assert jax.grad(constant)(137.0) == pytest.approx(jax.grad(constant)(137.0, "df+rpa"))


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(FILES.glob("*.h5")), ids=lambda path: path.stem)
def test_a_released_file_can_still_be_checked(path):
    """Where the call named no theory, the check must not take today's default."""
    if path.stem not in ("breakdown", "check", "comparison", "matrix_element"):  # which hold no call to repeat
        digits = quietly(br.check, br.load(path)).digits
        assert max(np.nanmax(np.r_[0, np.ravel(n)]) for n in digits.values()) >= 2


def test_a_scan_goes_on_in_the_theory_that_it_began_with(tmp_path):
    """The default for Ne6+ was MCDF."""
    path = shutil.copy(FILES / "default_levels.csv", tmp_path)
    table = br.scan(["Ne6+", "Na7+"], "levels", count=5, basis=pinned.ION, output=path, progress=False)
    expected = [br.levels(ion, 5, br.MCDF(), basis=pinned.ION).energy for ion in ("Ne6+", "Na7+")]
    assert table["energy_hartree"] == pytest.approx(np.concatenate(expected), rel=1e-7)
    assert len(set(table["calculation"])) == 1
