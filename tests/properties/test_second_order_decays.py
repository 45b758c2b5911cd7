"""Two-photon and hyperfine-induced decay. benchmarks/clocks.py has the longer comparisons."""

import functools
import json

import numpy as np
import pytest
import scipy.linalg
from common import OFF, quietly

import bspline_rpa as br
from bspline_rpa._basis.wigner import wigner_eckart
from bspline_rpa._states.intermediate import joins
from bspline_rpa._tools import cli

S2 = "2s 2S1/2"


@functools.cache
def hydrogenic(ion, count=4):
    return br.levels(br.Atom(ion, nucleus=br.Point()), count, **OFF)


@functools.cache
def titanium(count=10, **moments):
    return br.levels(br.Atom("47Ti18+", **moments), count, br.MCDF("2s 2p"), breit=True, basis=br.Basis(30, 6, 2.5))


# Parpia and Johnson, Phys. Rev. A 26, 1142 (1982); for U, Goldman and Drake, Phys. Rev. A 24, 183 (1981), recalled
@pytest.mark.parametrize(("ion", "rate"), [("H", 8.229), ("Ar17+", 2.769e8), ("U91+", 3.826e12)])
def test_one_electron_in_both_gauges(ion, rate):
    found = hydrogenic(ion)
    length, velocity = (br.two_photon_decay(found[S2], found[0], gauge=gauge) for gauge in ("length", "velocity"))
    assert length.rate_per_s == pytest.approx(rate, rel=1e-3)
    np.testing.assert_allclose(velocity.spectrum_per_s, length.spectrum_per_s, atol=1e-4 * length.spectrum_per_s.max())
    assert np.trapezoid(length.spectrum_per_s, length.fraction) == pytest.approx(2 * length.rate_per_s, rel=1e-3)


@pytest.mark.slow
def test_higher_multipoles():
    """Labzowsky, Shonin and Solovyev, J. Phys. B 38, 265 (2005), and Goldman and Drake; recalled."""
    found = hydrogenic("H")
    decay = br.two_photon_decay(found["2p 2P1/2"], found[0])
    assert decay.partial_rate_per_s == pytest.approx({"E1M1": 9.667e-6, "E1E2": 6.605e-6}, rel=3e-3)
    assert br.two_photon_decay(found[S2], found[0], multipoles="2M1").rate_per_s == pytest.approx(1.380e-11, rel=3e-3)


def test_the_rate_leaves_out_the_cascade():
    """Jentschura and Surzhykov, Phys. Rev. A 77, 042507 (2008); recalled."""
    found = hydrogenic("H", 9)
    decays = [br.two_photon_decay(found[label], found[0]) for label in ("3s 2S1/2", "3d 2D5/2")]
    assert [one.rate_per_s for one in decays] == pytest.approx([2.082853, 1.042896], rel=1e-3)
    assert decays[1].cascades[0] == pytest.approx(27 / 32, rel=1e-4)


@pytest.mark.slow
def test_two_electrons():
    """Drake, Phys. Rev. A 34, 2871 (1986), has 9.993e6/s."""
    lines = br.transitions(
        br.levels("Ne8+", 7, br.CI(l_max=2, extrapolate=False), basis=br.Basis(30, 6, 8.0), breit=True), 1
    )
    assert lines.two_photon_rate_per_s[lines.labels.index("1s2s 1S0")] == pytest.approx(9.993e6, rel=0.01)


def sublevels(momenta):
    return np.array([(n, J, M) for n, J in enumerate(momenta) for M in np.arange(-J, J + 1)]).T


def components(found, operator, omega=0.0):
    """T_q among all sublevels."""
    reduced, theory, own = np.zeros((len(found), len(found))), found._theory, found._symmetries
    T = operator._build(found.atom, theory.grid, omega)
    pairs = [(a, b) for a, b in np.ndindex(reduced.shape) if joins(own[a], T.symmetry, own[b])]
    reduced[*np.transpose(pairs)] = sum(theory.parts(pairs, T, theory.response(T, np.array([omega])))[0].values())
    n, J, M = sublevels(found.J)
    T = reduced[np.ix_(n.astype(int), n.astype(int))] * wigner_eckart(J[:, None], M[:, None], operator.rank, J, M)
    return {q: T * (M[:, None] - M == q) for q in range(-operator.rank, operator.rank + 1)}


@pytest.mark.slow
def test_induced_rates_against_a_diagonalization_on_all_sublevels():
    """Two electrons have no core, and these levels are all that count. The moments are made small and alike."""
    I = 2.5
    found = quietly(
        br.levels, br.Atom("27Al11+", moment=0.01, quadrupole_barn=1.0), 17, br.MCDF("1s 2s 2p"), breit=True
    )
    atom, m = found.atom, np.arange(-I, I + 1)
    n = sublevels(found.J)[0].astype(int)
    H = np.kron(np.diag(found.energy[n]), np.eye(len(m)))
    moments = atom.moment, atom.quadrupole_barn * 100 * br.units.fm**2 / 2
    for T, moment in zip(
        (br.operators.magnetic_hyperfine("ball"), br.operators.quadrupole_hyperfine()), moments, strict=True
    ):
        M = moment * wigner_eckart(I, m[:, None], T.rank, I, m) / wigner_eckart(I, I, T.rank, I, I)
        H += sum((-1) ** q * np.kron(x, M * (m[:, None] - m == -q)) for q, x in components(found, T).items())
    vectors, number = scipy.linalg.eigh(H)[1], np.repeat(n, len(m))
    for label in ("1s2p 3P0", "1s2p 3P2"):
        omega, decay = found[label].energy, br.hyperfine_induced_decay(found[label], found[0])
        D = components(found, br.operators.multipole("E1"), omega=omega).values()
        upper, lower = vectors[:, number == found[label].number], vectors[:, number == 0]
        squares = sum(((upper.T @ np.kron(x, np.eye(len(m))) @ lower) ** 2).sum(1) for x in D)
        rates = 4 / 3 * (omega / br.units.c) ** 3 * squares * br.units.second
        ours = np.repeat(list(decay.rate_by_f_per_s.values()), (2 * decay.F + 1).astype(int))
        np.testing.assert_allclose(np.sort(ours), np.sort(rates), rtol=5e-3, atol=1e-5 * rates.max())
        assert decay.rate_per_s == pytest.approx(rates.mean(), rel=5e-3)


def test_a_clock_level_lives_by_its_nuclear_moment():
    """Schippers et al., Phys. Rev. Lett. 98, 033001 (2007), measured 0.56(3)/s, and theory has 0.67; recalled."""
    lines = br.transitions(titanium(5))
    rate = br.hyperfine_induced_decay(titanium(5)["3P0"], titanium(5)[0]).rate_per_s
    assert (1 / lines.lifetime_s[1], lines.hyperfine_induced_rate_per_s[1]) == pytest.approx((rate, rate))
    assert (rate, lines.missing_decays) == (pytest.approx(0.67, rel=0.15), ("",) * 5)
    assert "2s2p 3P0 decays to 2s2 1S0 by hyperfine mixing" in str(lines)
    assert "hyperfine-induced" in br.transitions(titanium(5), second_order=False).missing_decays[1]
    # The levels that lend the decay need not be in the set, and the rate goes as μ².
    alone = br.transitions(titanium(2, moment=2 * titanium(5).atom.moment))
    assert (len(alone), alone.lifetime_s[1]) == (0, pytest.approx(1 / (4 * rate), rel=0.02))
    assert json.loads(alone.to_json())["second_order"][0]["multipoles"] == "E1"
    assert "hyperfine mixing" in str(alone)


@pytest.mark.slow
def test_measured_fine_structure_sets_the_mixing():
    found = titanium(5)
    plain, wider = (
        br.hyperfine_induced_decay(found[1], found[0], energies={1: found.energy[1], 2: found.energy[1] + gap})
        for gap in (1e-3, 2e-3)
    )
    assert plain.rate_per_s / wider.rate_per_s == pytest.approx(4, rel=0.1)
    with pytest.raises(br.InputError, match="so strongly"):
        br.hyperfine_induced_decay(found[1], found[0], energies={1: found.energy[1], 2: found.energy[1] + 1e-6})


def test_both_reach_the_files(tmp_path):
    for lines, photons in ((br.transitions(hydrogenic("Ar17+")), 2), (br.transitions(titanium(5)), 1)):
        br.save(lines, tmp_path / "lines.h5")
        assert br.load(tmp_path / "lines.h5").second_order == lines.second_order
        text = br.write_chianti(lines, tmp_path / "ion")[1].read_text()
        rows = np.loadtxt(text.partition("\n -1")[0].splitlines())
        totals = np.bincount(rows[:, 1].astype(int) - 1, rows[:, 4])
        assert totals[1:] == pytest.approx(1 / lines.lifetime_s[1:], rel=1e-3)
        assert ((rows[:, 2] == 0).sum(), "lacks" in text) == (photons - 1, False)


def test_the_moments_are_those_of_the_isotope():
    assert (br.Atom("Cs").spin, br.Atom("87Sr").moment, br.Atom("Sr").spin) == (3.5, pytest.approx(-1.093, 1e-3), 0)
    assert br.Atom("221Ra").spin is None
    given = br.Atom("221Ra", spin="5/2", moment=-0.179)
    assert given == eval(repr(given), vars(br)) != br.Atom("221Ra")
    unknown = br.transitions(br.levels("45Ti18+", 3, br.MCDF(), basis=br.Basis(30, 6, 2.5)))
    assert "hyperfine-induced decay" in unknown.missing_decays[1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: br.two_photon_decay(hydrogenic("H")[0], hydrogenic("H")[S2]), "upper level first"),
        (lambda: br.two_photon_decay(hydrogenic("H")[S2], hydrogenic("Ar17+")[0]), "one set"),
        (lambda: br.two_photon_decay(hydrogenic("H"), hydrogenic("H")[0]), "single levels"),
        (lambda: br.two_photon_decay(hydrogenic("H")[S2], hydrogenic("H")[0], 1.5), "from 0 to 1"),
        (lambda: br.two_photon_decay(hydrogenic("H")[S2], hydrogenic("H")[0], multipoles="E1M1"), "forbid"),
        (lambda: br.two_photon_decay(hydrogenic("H")[S2], hydrogenic("H")[0], multipoles="E1"), "pairs of photons"),
        (lambda: br.two_photon_decay(titanium(5)[1], titanium(5)[0]), "MCDF lacks"),
        (lambda: br.hyperfine_induced_decay(titanium(5)[2], titanium(5)[0]), "forbids no"),
        (lambda: br.hyperfine_induced_decay(hydrogenic("Ar17+")[S2], hydrogenic("Ar17+")[0]), "no nuclear moment"),
        (lambda: br.Atom("221Ra", moment=1.0), "needs the spin"),
        (lambda: br.Atom("221Ra", spin=2.5), "has a magnetic moment"),
        (lambda: br.Atom("Sr", moment=1.0), "no such moment"),
        (lambda: br.Atom("Cs", spin="a"), "must be a number"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(br.InputError, match=words):
        call()


@pytest.mark.slow
def test_the_commands(capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    assert cli.main(["two-photon-decay", "He+", S2, "1s 2S1/2", "--levels", "4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rate_per_s"] == pytest.approx(526.6, rel=1e-3)
    words = "hyperfine-decay 45Ti18+ 3P0 1S0 --method mcdf --levels 5 --breit --spin 5/2 --moment 0.78814 --json"
    assert cli.main(words.split()) == 0
    same = br.hyperfine_induced_decay(titanium(5)[1], titanium(5)[0]).rate_per_s
    assert json.loads(capsys.readouterr().out)["rate_per_s"] == pytest.approx(same, rel=2e-3)


@pytest.mark.slow
def test_a_decay_that_both_mixed_levels_have_is_no_gain():
    """Both 3P0 and 3P1 of F7+ decay to 3S1 at the same rate."""
    lines = br.transitions(br.levels("19F7+", 7))
    level = lines.labels.index("1s2p 3P0")
    assert lines.hyperfine_induced_rate_per_s[level] > 0.1 / lines.lifetime_s[level]
