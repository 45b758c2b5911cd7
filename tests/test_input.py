import contextlib
import math

import pytest
from common import ground
from hypothesis import given
from hypothesis import strategies as st

import bspline_rpa as br
from bspline_rpa import _memory
from bspline_rpa._atom.configuration import closed_core, filling, parse_core
from bspline_rpa._atom.shells import Shell, in_order, parse_shells, spell
from bspline_rpa._observables.request import parse_multipole

shells = st.builds(
    lambda kappa, extra: Shell(abs(kappa) + (kappa > 0) + extra, kappa),
    st.integers(-6, 5).filter(bool),
    st.integers(0, 6),
)


@given(st.integers(1, 120), st.data())
def test_an_ion_is_read_back_from_its_name_and_repr(Z, data):
    atom = br.Atom(Z=Z, electrons=data.draw(st.integers(1, Z + 1)))
    assert br.Atom(atom.name) == br.Atom(atom.name.lower()) == eval(repr(atom), vars(br)) == atom
    assert 0.8 < atom.nucleus.rms_fm < 6.3
    assert sum(filling(Z, atom.electrons).values()) == atom.electrons


@given(st.sets(shells, min_size=1))
def test_shells_are_read_back_from_their_names(chosen):
    assert (
        parse_shells(spell(chosen), "active")
        == parse_shells(",".join(map(str, chosen)).upper(), "active")
        == in_order(chosen)
    )


@pytest.mark.parametrize("parser", [br.Atom, parse_core, parse_multipole, lambda text: parse_shells(text, "active")])
@given(st.text() | st.text("0123459spdfFeHM+-/[] ,_", max_size=8))
def test_any_text_is_read_or_refused_cleanly(parser, text):
    with contextlib.suppress(br.InputError):
        assert parser(text)


def test_isotopes_set_the_radius():
    assert br.Atom("Xe").nucleus == br.Fermi(4.7859)
    assert br.Atom("3He").nucleus.rms_fm == 1.9661
    assert br.Atom("124Xe").nucleus.rms_fm < 4.7859 < br.Atom("Xe", isotope=136).nucleus.rms_fm


@pytest.mark.parametrize(
    ("ion", "core"),
    [
        ("Pd", "[Kr] 4d"),
        ("W46+", "[Ar] 3d"),
        ("Ce4+", "[Xe]"),
        ("Yb2+", "[Xe] 4f"),
        ("Lu+", "[Xe] 4f 6s"),
        ("U32+", "[Kr] 4d 4f"),
        ("Au+", "[Xe] 4f 5d"),
        ("Pb", "[Xe] 4f 5d 6s 6p-"),
    ],
)
def test_the_core_follows_from_the_ion(ion, core):
    atom = br.Atom(ion)
    assert closed_core(ion, atom.Z, atom.electrons, ()) == parse_core(core)


BAD = {
    "Did you mean.*Beryllium": lambda: br.Atom("Berylium"),
    "no electron": lambda: br.Atom("Be4+"),
    "both as 2 and as 3": lambda: br.Atom("Fe2+", charge=3),
    "no 1s state": lambda: br.Atom("U", nucleus=br.Point(), c=92),
    "c must be.*nan": lambda: br.Atom("Be", c=math.nan),
    "rms_fm must be.*nan": lambda: br.Fermi(math.nan),
    "thinner skin": lambda: br.Fermi(1.0),
    "radius must be.*nan": lambda: br.Basis(radius=math.nan),
    "odd number": lambda: br.ground_state("Na"),
    'open shell 2p.*active="2p"': lambda: br.ground_state("C"),
    "open shell 4f": lambda: br.ground_state("W20+"),
    "no 2d orbital": lambda: br.ground_state("Be", "2s 2d"),
    "repeated": lambda: br.ground_state("Be", "2s 2s"),
    "skips 2p": lambda: br.ground_state("Be", "2s 3p"),
    "is empty": lambda: br.ground_state("Be", "2p"),
    "room for 2": lambda: br.ground_state(br.Atom("C", core="1s"), "2s"),
    "in the core and in the active": lambda: br.ground_state(br.Atom("Be", core="1s"), "1s 2s"),
    "True or False": lambda: br.ground_state("Be", breit="no"),
    "too small": lambda: br.ground_state("Ra", basis=br.Basis(size=8, order=4)),
    "Unknown multipole": lambda: br.excitations(ground("He"), "X1"),
    "method must be": lambda: br.excitations(ground("He"), method="rrpa"),
    "count must be": lambda: br.excitations(ground("He"), count=0),
    "not occupied": lambda: br.excitations(ground("He"), frozen="2s"),
    "nothing can be excited": lambda: br.excitations(ground("He"), frozen="1s"),
    "all of it or none": lambda: br.excitations(ground("Be", "2s 2p"), frozen="2p"),
    "ground state is needed": lambda: br.excitations(br.Atom("He")),
    "NaN": lambda: br.polarizability(ground("He"), math.nan),
    "above the ionization threshold": lambda: br.polarizability(ground("He"), 1.0),
    "purely imaginary": lambda: br.polarizability(ground("He"), 0.1 + 0.1j),
    "rank must be": lambda: br.polarizability(ground("He"), rank=0),
    "CI states needs about .* GB": lambda: br.ground_state("Ne", "2s 2p 3s 3p 3d 4s 4p 4d 4f"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_its_cause(message):
    with pytest.raises(br.InputError, match=message) as error:
        BAD[message]()
    assert "\n" not in str(error.value)


def test_what_does_not_fit_the_memory_is_refused(monkeypatch):
    neon = ground("Ne")
    monkeypatch.setattr(_memory, "available_bytes", lambda: 2e7)
    with pytest.raises(br.InputError, match=r"order [\d,]+ .* about 0\.\d GB"):
        br.excitations(neon)
