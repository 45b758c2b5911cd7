"""Spins, isotopes, cores and levels as people type them."""

import contextlib
import json

import pytest
from common import ground
from hypothesis import given
from hypothesis import strategies as st

import bspline_rpa as br
from bspline_rpa._atom.configuration import parse_core
from bspline_rpa._atom.shells import LETTERS, subshells
from bspline_rpa._ci.labels import Label
from bspline_rpa._io.quantities import spin_in
from bspline_rpa._properties.lookup import names_level
from bspline_rpa._states.naming import Name, number_named
from bspline_rpa._tools import cli

STRONTIUM = [
    Name(*2 * [Label(*name.rsplit(" ", 1), 1.0)])
    for name in ("5s2 1S0", "5s5p 3P0", "5s5p 3P1", "4d5s 3D1", "5s5p 1P1", "5p2 3P1")
]


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)

    def run(*words):
        assert cli.main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@given(st.integers(1, 100), st.sampled_from(["{}/2", " {} / 2", "{}/2-", "{}⁄2+"]))
def test_a_spin_as_a_fraction(twice, form):
    assert spin_in(form.format(twice)) == spin_in(f"{twice / 2}") == twice / 2


@pytest.mark.parametrize("text", ["3/0", "1½", "-3/2", "nan", "1 1/2", ""])
def test_what_is_no_spin(text):
    with pytest.raises(br.InputError, match="like 3/2"):
        spin_in(text)


def test_the_spin_of_tritium(command):
    """The measured splitting is 1516.70 MHz; recoil and the anomalous moment make 0.06% of it."""
    found = br.hyperfine("T", "1s", spin="1/2", moment=2.978962)
    assert found.splittings_mhz[1, 0] == pytest.approx(1516.70, rel=1e-3)
    assert command("hyperfine", "T", "1s", "--spin", "1/2", "--moment", "2.978962")["a_mhz"] == found.a_mhz


def test_the_isotopes_of_hydrogen():
    assert br.Atom("D") == br.Atom("deuterium") == br.Atom("D I") == br.Atom("2H") != br.Atom("H")
    assert (br.Atom("T-"), br.Atom("TI")) == (br.Atom("3H-"), br.Atom("Ti"))
    with pytest.raises(br.InputError, match="both as 2 and as 3"):
        br.Atom("3D")


@given(
    st.lists(st.tuples(st.integers(4, 9), st.integers(0, 3)), min_size=1, max_size=5, unique=True),
    st.sampled_from(["{}", "^{}", "^{{{}}}", "({})"]),
    st.sampled_from(["", " ", ".", ", "]),
)
def test_closed_shells_with_their_occupations(shells, form, separator):
    text = separator.join(f"{n}{LETTERS[l]}{form.format(4 * l + 2)}" for n, l in shells)
    assert set(parse_core(text)) == {shell for n, l in shells for shell in subshells(n, l)}


@pytest.mark.parametrize("core", ["[Ar] 3d10", "[Ar]3d¹⁰", "[Ar].3d10", "1s2s2p3s3p3d10", "[Ne] 3s2 3p-2 3p+4 3d"])
def test_spellings_of_a_core(core):
    assert br.Atom("Zn", core=core) == br.Atom("Zn", core="[Ar] 3d")


@given(st.text("0123456spd^()./ -", max_size=10))
def test_any_core_is_read_or_refused_cleanly(text):
    with contextlib.suppress(br.InputError):
        assert parse_core(text)


@pytest.mark.parametrize(
    "name",
    ["5s5p 3P1", "5s 5p 3P1", "5s.5p 3P*1", "5s5p 3Po1", "5s5p ³P°₁", "5s1 5p1 3P1", "4p6.5s.5p 3P* 1", "5S5P 3p1"],
)
def test_spellings_of_a_level(name):
    assert names_level("Sr", name)
    assert number_named(STRONTIUM, name) == 2


def test_an_orbital_is_not_taken_for_a_level():
    assert [names_level("Na", name) for name in ("3p3/2", "3P3/2", "3p 2P3/2")] == [False, False, True]


@pytest.mark.slow
def test_a_level_by_its_name_beyond_the_first_ten(command):
    found = br.hyperfine("C+", "2p3 4S*3/2", "df")
    assert found.state == "2p3 4S3/2"
    assert command("hyperfine", "C+", "2p3 4So3/2", "--level", "df")["a_mhz"] == pytest.approx(found.a_mhz, rel=1e-6)


def test_a_level_by_its_name():
    by_hand = br.hyperfine(br.levels("Ne5+", method=br.MCDF())["2s2p2 4P3/2"], "df")
    assert br.hyperfine("Ne5+", "2s.2p2 4P3/2", "df").a_mhz == pytest.approx(by_hand.a_mhz, rel=1e-9)


BAD = {
    "3d holds 10 electrons, not 5": lambda: br.Atom("Mn", core="[Ar] 3d5"),
    "write 6p1/2 for that subshell": lambda: br.Atom("Pb", core="[Xe] 4f14 5d10 6s2 6p2"),
    "without occupations": lambda: br.ground_state("Be", "2s2 2p"),
    "'100s' has n = 100, above the limit of 99": lambda: br.hyperfine("Na", "100s"),
    "'n<=100' has n = 100": lambda: br.ground_state("Be", "n<=100"),
    "not among the lowest 15 levels.*2s2p2 4P1/2": lambda: br.hyperfine("Ne5+", "2s2 5g 2G7/2", "df"),
    "J=0, and so no hyperfine": lambda: br.hyperfine(ground("He")),
    "pass a level": lambda: br.hyperfine(ground("He"), "2s"),
    r"not a result \(GroundState\): pass its atom": lambda: br.levels(ground("He")),
    r"must name shells.*not a result \(GroundState\)": lambda: br.valence_state("Na", ground("He")),
    r"multipole a result \(GroundState\)": lambda: br.excitations(ground("He"), ground("He")),
}


@pytest.mark.parametrize("message", BAD)
def test_the_cause_is_named_in_one_line(message):
    with pytest.raises(br.InputError, match=message) as error:
        BAD[message]()
    assert "\n" not in str(error.value)
