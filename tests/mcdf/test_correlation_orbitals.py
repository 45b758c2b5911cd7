"""Optimized correlation orbitals: a brute-force minimum, the variational bound, and the limit of the whole basis."""

import json

import numpy as np
import pytest
import scipy.optimize

import bspline_rpa as br
from bspline_rpa import operators
from bspline_rpa._atom.shells import Shell
from bspline_rpa._mbpt import variational
from bspline_rpa._mbpt.core import core_of
from bspline_rpa._mbpt.correlation_orbitals import correlation_orbitals
from bspline_rpa._mbpt.second_order import Block, PairAmplitudes, pair_momenta
from bspline_rpa._tools import cli

SMALL, ALL = br.Basis(30, 7, 40.0), 40
pytestmark = pytest.mark.filterwarnings("ignore:.*basis")


def having(orbitals, l_max=2, screening=False):
    return {"correlation": br.Correlation(None, l_max, False, screening, orbitals), "basis": SMALL}


def lowest_hylleraas(source, cost, weight, count, shared):
    """The minimum of Σ weight (U·cost·U + 2 U·source) over U_J = φᵀ C_J χ, with every number in them free."""
    J, P, Q = source.shape

    def pair(x):
        phi, chi, C = np.split(x, [count * P, count * (P + Q)])
        phi, chi, C = phi.reshape(count, P), chi.reshape(count, Q), C.reshape(J, count, count)
        return phi.T @ C @ (phi if shared else chi)

    def completed_square(x):
        return (np.sqrt(weight * cost) * (pair(x) + source / cost)).ravel()

    starts = np.random.default_rng(0).normal(size=(4, count * (P + Q + J * count)))
    ends = (pair(scipy.optimize.least_squares(completed_square, x, ftol=1e-12, max_nfev=300).x) for x in starts)
    return min(np.sum(weight * U * (cost * U + 2 * source)) for U in ends)


@pytest.mark.parametrize(
    ("p", "q", "n"), [(-1, -3, 1), (-3, 2, 1), (-3, -3, 1), (-2, 1, 1), pytest.param(-1, -3, 2, marks=pytest.mark.slow)]
)
def test_the_orbitals_are_those_of_a_brute_force_minimization(p, q, n):
    core, shell = core_of(br.Atom("Na"), SMALL), Shell(3, -2)
    pairs, v = PairAmplitudes(core, (Shell(2, -2),), 2), core.orbital(shell)
    for kappa, rows in pairs.rows[0].items():
        pairs.rows[0][kappa] = rows[[0, 8, 12, 15, 17]]
        pairs.sets[0][kappa] = core.spectrum(kappa).states[pairs.rows[0][kappa]]
    block = Block(False, pairs.sets[1][-2], pairs.sets[0][p], pairs.sets[0][q])
    restricted = variational.Restricted(v.kappa, v.energies, v.values, correlation_orbitals(pairs, shell, n))
    source, weight = pairs.interaction(v, block)[:, 0], (2 * pair_momenta(-2, -2) + 1)[:, None, None]
    found, complete = (weight * source * pairs.amplitude(x, block)[:, 0] for x in (restricted, v))
    own = int(p == shell.kappa)  # the first state is then the valence orbital, which is no correlation orbital
    np.testing.assert_array_equal(found[:, :own], complete[:, :own])
    found, complete, source = found[:, own:].sum(), complete[:, own:].sum(), source[:, own:]
    cost = np.add.outer(block.p.energies[own:], block.q.energies) - v.energies[0] - block.s.energies[0]
    lowest = lowest_hylleraas(source / abs(complete) ** 0.5, cost, weight, n * (1 + (p == q)), p == q)
    assert found / abs(complete) == pytest.approx(lowest, abs=1e-7)
    assert lowest > -1 + 1e-4


def test_each_excitation_falls_towards_its_complete_sum():
    states = [br.valence_state("Na", "3s", "brueckner", **having(n)) for n in (1, 2, 3, 6, None)]
    shifts = np.array([state.second_order_shift for state in states])
    assert (np.diff(shifts) < 0).all()
    assert (np.diff([state.energy for state in states]) < 0).all()
    assert 1e-2 < 1 - shifts[0] / shifts[-1] < 0.3
    assert 1 - shifts[-2] / shifts[-1] < 1e-3
    for label in (label for label in states[0].breakdown.labels if label[0] == "correlation (2)"):
        assert (np.diff([state.breakdown.sum(*label) for state in states]) < 1e-15).all(), label


def test_enough_orbitals_give_the_complete_sum():
    def numbers(n):
        hfs = br.hyperfine("Li", "2p3/2", "full", **having(n, screening=True))
        line = br.matrix_element("Li", "2p3/2", operators.multipole("E1"), "2s", "full", **having(n, screening=True))
        return np.array([hfs.energy, hfs.a_mhz, hfs.b_mhz_per_barn, line.reduced])

    one, four, enough = (abs(numbers(n) / numbers(None) - 1) for n in (1, 4, ALL))
    assert (enough < 1e-8).all()
    assert (enough < four).all()
    assert (four < one / 5).all()


def test_one_pair_conserves_the_number_of_electrons():
    count = br.matrix_element("Na", "3s", operators.power(0), "3s", "full", **having(1))
    assert count.z_component == pytest.approx(1, abs=1e-10)
    assert count.breakdown.parts["normalization"] < -1e-3


def test_levels_have_the_same_orbitals():
    found = br.levels("Li", count=2, **having(1, 1))
    ground, excited = (br.valence_state("Li", state, "full", **having(1, 1)).energy for state in ("2s", "2p1/2"))
    assert found.energy[1] == pytest.approx(excited - ground, rel=1e-12)
    assert found.energy[1] != pytest.approx(br.levels("Li", count=2, **having(None, 1)).energy[1], rel=1e-5)
    assert "1 orbital pair" in str(found)


def test_command_and_saved_file(capsys, tmp_path):
    pytest.importorskip("h5py")
    words = "hyperfine Li 2s --level full --l-max 1 --no-extrapolation --no-screening --size 30 --orbitals 2 --json"
    assert cli.main([*words.split(), "--output", str(tmp_path / "a.h5")]) == 0
    facts, saved = json.loads(capsys.readouterr().out), br.load(tmp_path / "a.h5")
    hfs = br.hyperfine("Li", "2s", "full", **having(2, 1) | {"basis": br.Basis(30)})
    assert (facts["a_mhz"], facts["correlation"]["orbitals"]) == (hfs.a_mhz, 2)
    assert str(saved) == str(hfs)
    assert "2 orbital pair" in str(saved)


@pytest.mark.parametrize("orbitals", [0, -1, 1.5, True, "2"])
def test_bad_numbers_are_refused(orbitals):
    with pytest.raises(br.InputError, match="orbitals"):
        br.Correlation(orbitals=orbitals)


def test_a_level_without_correlation_refuses_them():
    with pytest.raises(br.InputError, match="no correlation"):
        br.hyperfine("Li", "2s", "df+rpa", correlation=br.Correlation(orbitals=1))


def test_orbitals_that_do_not_converge_raise(monkeypatch):
    monkeypatch.setattr(variational, "_MOST_SWEEPS", 1)
    with pytest.raises(br.ConvergenceError, match="correlation orbitals"):
        br.valence_state("Li", "3s", "brueckner", **having(1))


@pytest.mark.slow
@pytest.mark.parametrize(("state", "paper"), [("7p1/2", -258.6), ("7p3/2", -22.55)])
def test_one_pair_brings_radium_closer_to_andriessen(state, paper):
    """The totals of Tables II and III of Andriessen et al. (1992)."""
    one, complete = (
        br.hyperfine(
            "221Ra+", state, "full", -0.179 / 2.5, "outside", correlation=br.Correlation("6s 6p", 4, False, False, n)
        ).a_mhz
        for n in (1, None)
    )
    assert abs(one - paper) < abs(complete - paper) / 2
