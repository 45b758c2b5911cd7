"""Ground configurations against the NIST Atomic Spectra Database, and radii against Angeli and Marinova (2013)."""

import hashlib
import json

import pytest

import bspline_rpa as br
from bspline_rpa._atom.configuration import filling, parse_core
from bspline_rpa._atom.lowest import excited_configuration
from bspline_rpa._mbpt.core import closed_shells
from bspline_rpa._mcdf.space import space_of
from bspline_rpa._tools import cli

TINY = br.Basis(24, 6, 5.0)


def test_every_ground_configuration():
    """The digest is that of the same text made from NIST's table, which is complete up to Z = 103."""
    listed = (
        f"{Z} {N} {sorted((shells[0].nl, count) for shells, count in filling(Z, N).items())}"
        for Z in range(1, 104)
        for N in range(1, Z + 1)
    )
    assert hashlib.sha256("\n".join(listed).encode()).hexdigest()[:16] == "5c6599c1fee6b7b6"


@pytest.mark.parametrize(
    ("ion", "shells", "active"),
    [("La+", r"5d\^2", "5d"), ("Pt", r"5d\^9 6s\^1", "5d 6s"), ("Sc+", r"3d\^1 4s\^1", "3d 4s")],
)
def test_a_refusal_names_the_true_configuration(ion, shells, active):
    with pytest.raises(br.InputError, match=f'{shells}: .*active="{active}"'):
        br.ground_state(ion, J=0)
    assert space_of(br.Atom(ion), active).active


@pytest.mark.parametrize(
    ("ion", "core", "lowest"),
    [
        ("Rf2+", "[Rn] 5f 7s", None),
        ("W12+", "[Kr] 4d 4f 5s", None),
        ("Tm+", "[Xe] 4f", "4f^13 6s^1"),
        ("Nd6+", "[Xe]", "4f^2 5p^4"),
        ("Pt18+", "[Kr] 4d 4f", "4f^12 5s^2"),
        ("Np7+", "[Rn]", "5f^1 6p^5"),
    ],
)
def test_closed_shells_are_told_from_excited_ones(ion, core, lowest):
    shells = space_of(atom := br.Atom(ion), None).core
    assert shells == parse_core(core)
    message = excited_configuration(atom, {shell: shell.size for shell in shells})
    assert f"configuration is {lowest}." in message if lowest else message is None


def test_an_excited_closed_shell_warns_unless_it_is_stated():
    with pytest.warns(br.PhysicsWarning, match=r"4f\^14, is excited"):
        state = br.ground_state("Pt18+", basis=TINY)
    assert "Dirac-Fock excited state" in state._table().heading[0]
    assert br.ground_state(br.Atom("Pt18+", core="[Kr] 4d 4f"), basis=TINY).energy == state.energy


def test_the_core_of_a_valence_electron():
    assert closed_shells(br.Atom("La")) == parse_core("[Xe] 6s")
    assert closed_shells(br.Atom("Rf+")) == parse_core("[Rn] 5f 7s")
    with pytest.raises(br.InputError, match=r"open shells 4d\^4 5s\^1"):
        br.hyperfine("Nb", "5s")
    with pytest.warns(br.PhysicsWarning, match=r"ground configuration of Pt17\+ is 4f\^13 5s\^2"):
        br.valence_state("Pt17+", "5s", "df", basis=TINY)


@pytest.mark.parametrize(
    ("isotope", "rms_fm"),
    [("2H", 2.1421), ("40Ca", 3.4776), ("48Ca", 3.4771), ("85Rb", 4.2036), ("87Rb", 4.1989), ("235U", 5.8337)],
)
def test_published_radii(isotope, rms_fm):
    nucleus = br.Atom(isotope).nucleus
    assert (nucleus.rms_fm, nucleus.estimated) == (rms_fm, False)
    assert "estimated" not in f"{nucleus} {nucleus!r}"


def test_an_estimate_starts_from_the_nearest_isotope():
    assert 0 < br.Atom("33S").nucleus.rms_fm - br.Atom("32S").nucleus.rms_fm < 0.04
    assert 0 < br.Atom("51Ca").nucleus.rms_fm - br.Atom("50Ca").nucleus.rms_fm < 0.03


def test_an_estimate_is_marked_wherever_it_is_printed(tmp_path, capsys, monkeypatch):
    atom = br.Atom("99Tc41+")
    br.save(state := br.ground_state(atom), tmp_path / "tc.h5")
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    assert cli.main(["hyperfine", "Tc42+", "1s", "--nucleus", "uniform"]) == 0
    for text in (repr(atom), str(state), str(br.load(tmp_path / "tc.h5")), capsys.readouterr().out):
        assert "estimated" in text
    assert json.loads(state.to_json())["nucleus"]["estimated"] is True
    assert "estimated" not in repr(br.Atom("Tc", nucleus=br.Fermi(4.4)))
