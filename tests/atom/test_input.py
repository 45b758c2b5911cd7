import contextlib
import math

import numpy as np
import pytest
from common import ground
from hypothesis import given
from hypothesis import strategies as st

import bspline_rpa as br
from bspline_rpa._atom.atom import nucleus_of
from bspline_rpa._atom.configuration import filling, parse_core
from bspline_rpa._atom.shells import Shell, in_order, parse_shells, spell
from bspline_rpa._basis.multipoles import parse_multipole
from bspline_rpa._io.quantities import energies
from bspline_rpa._mcdf.space import space_of
from bspline_rpa._numerics import memory as _memory
from bspline_rpa._numerics.devices import resolve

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


@pytest.mark.parametrize(
    "parser", [br.Atom, parse_core, parse_multipole, energies, resolve, lambda text: space_of(br.Atom("Be"), text)]
)
@given(st.text() | st.text("0123459spdfFeHMIVXSn<=l+-/[] ,_:.", max_size=8))
def test_any_text_is_read_or_refused_cleanly(parser, text):
    with contextlib.suppress(br.InputError):
        assert parser(text) is not None


@pytest.mark.parametrize(
    "name",
    "Fe22+|Fe+22|fe 22+|Fe²²⁺|Fe XXIII|fe xxiii|FeXXIII|Be-like Fe|be like iron|56Fe22+|⁵⁶Fe²²⁺|Fe^{22+}|fe_23".split(
        "|"
    ),
)
def test_spellings_of_an_ion(name):
    assert br.Atom(name) == br.Atom("iron", charge=22) == br.Atom(Z=26, electrons=4)


def test_words_that_run_an_element_and_its_spectrum_together():
    names = "SiI", "CIV", "si", "Ni", "NiI", "LI", "CaII", "Xe-129", "F−"
    assert [br.Atom(name).name for name in names] == ["Si", "C3+", "Si", "Ni", "Ni", "Li", "Ca+", "Xe", "F-"]
    assert br.Atom("Xe-129").isotope == 129


@given(st.integers(1, 120), st.data())
def test_the_number_of_a_spectrum_is_one_more_than_the_charge(Z, data):
    number, numeral = data.draw(st.integers(1, Z)), ""
    left = number
    for value, letters in zip((100, 90, 50, 40, 10, 9, 5, 4, 1), "C XC L XL X IX V IV I".split(), strict=True):
        numeral, left = numeral + letters * (left // value), left % value
    symbol = br.Atom(Z=Z).name
    assert br.Atom(f"{symbol} {numeral}") == br.Atom(symbol, charge=number - 1)


@pytest.mark.parametrize(
    ("usual", "others"),
    [
        ("2s 2p", ["2s,2p", "2S 2P", "2sp", "2s2p", "2p; 2s", "2s 2p- 2p+"]),
        ("2p-", ["2p1/2", "2p_1/2", "2p_{1/2}", "2p₁/₂"]),
    ],
)
def test_spellings_of_shells(usual, others):
    assert {parse_shells(text, "active") for text in others} == {parse_shells(usual, "active")}


@pytest.mark.parametrize(
    ("ion", "limits", "core", "active"),
    [
        ("He", "n<=2", "", "1s 2s 2p"),
        ("C", "n ≤ 3", "1s", "2s 2p 3s 3p 3d"),
        ("Ca", "n<5, l<=2", "1s 2s 2p 3s 3p", "3d 4s 4p 4d"),
        ("Zn", "n<=4 l<2", "1s 2s 2p 3s 3p 3d", "4s 4p"),
    ],
)
def test_an_active_space_by_its_limits(ion, limits, core, active):
    space = space_of(br.Atom(ion), limits)
    assert (spell(space.core), spell(space.active)) == (core, active)


@given(st.floats(1e-3, 1e4))
def test_energies_mean_the_same_in_every_unit(omega):
    nm = 1239.841984 * br.units.eV / omega
    texts = f"{omega!r}", f"{omega / br.units.eV!r}eV", f"{nm!r} nm", f"{10 * nm!r} Å", f"{omega * 219474.63136!r} cm⁻¹"
    assert [float(energies(text)) for text in texts] == pytest.approx([omega] * 5, rel=1e-9)


@pytest.mark.parametrize("text", ["20:30:101 eV", "20 to 30 eV", "20-30eV", "20 eV .. 30 eV"])
def test_ranges_of_energies(text):
    assert (energies(text) / br.units.eV)[[0, 50, -1]] == pytest.approx([20, 25, 30])


@pytest.mark.parametrize("rms_fm", [0.01, 0.84, 1.6755, 2.1, 5.9])
def test_a_nucleus_has_the_radius_that_was_asked_for(rms_fm):
    """⟨r²⟩ = 6 ∫ (1/r − V) r² dr, for any distribution."""
    r = np.linspace(1e-9, 8 * rms_fm, 20001) * br.units.fm
    for kind in ("fermi", "uniform"):
        potential = nucleus_of(kind, 1, 1, rms_fm)._potential(r)
        assert math.sqrt(6 * np.trapezoid(r - potential * r**2, r)) / br.units.fm == pytest.approx(rms_fm, rel=1e-5)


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
    assert space_of(atom, None).core == parse_core(core)


BAD = {
    "Did you mean.*Beryllium": lambda: br.Atom("Berylium"),
    "S II or Si I": lambda: br.Atom("SII"),
    "Ni or N I": lambda: br.Atom("NI"),
    r"Fe22\+ or Fe XXII": lambda: br.Atom("Fe22"),
    "both as 22 and as 24": lambda: br.Atom("He-like Fe22+"),
    "limit of 100": lambda: br.ground_state("Be", "n<=30"),
    "raise the limit": lambda: br.ground_state("Mg", "n<=2"),
    "from 8 to 1000": lambda: br.Basis(size=10**6),
    "100,000": lambda: br.polarizability(ground("He"), np.zeros(10**6)),
    "no electron": lambda: br.Atom("Be4+"),
    "both as 2 and as 3": lambda: br.Atom("Fe2+", charge=3),
    "no 1s state": lambda: br.Atom("U", nucleus=br.Point(), c=92),
    "c must be.*nan": lambda: br.Atom("Be", c=math.nan),
    "rms_fm must be.*nan": lambda: br.Fermi(math.nan),
    "thinner skin": lambda: br.Fermi(1.0),
    "radius must be.*nan": lambda: br.Basis(radius=math.nan),
    "odd number": lambda: br.ground_state("Na", J=0),
    'open shell 2p.*active="2p"': lambda: br.ground_state("C"),
    "open shell 4f": lambda: br.ground_state("W20+", J=0),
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
