"""GRASP's and CHIANTI's files."""

import math
import struct
import tracemalloc

import numpy as np
import pytest
from common import ground, quietly
from hypothesis import given
from hypothesis import strategies as st
from saved_examples import beryllium, example, helium

import bspline_rpa as br
from bspline_rpa import units


def record(content, order="<"):
    return struct.pack(f"{order}i", len(content)) + content + struct.pack(f"{order}i", len(content))


def hydrogenic_file(order="<", Z=2.0, M=360):
    """The exact Dirac 1s orbital, laid out from the description of the format."""
    gamma, r = math.sqrt(1 - (Z / units.c) ** 2), 1e-6 * np.expm1(0.05 * np.arange(M))
    norm = math.sqrt((2 * Z) ** (2 * gamma + 1) * (1 + gamma) / 2 / math.gamma(2 * gamma + 1))
    P = norm * r**gamma * np.exp(-Z * r)
    Q = -P * math.sqrt((1 - gamma) / (1 + gamma))
    header = struct.pack(f"{order}iidi", 1, -1, units.c**2 * (1 - gamma), M)
    parts = b"G92RWF", header, np.r_[norm, P, Q].astype(f"{order}f8").tobytes(), r.astype(f"{order}f8").tobytes()
    return b"".join(record(part, order) for part in parts), gamma


@pytest.mark.parametrize("order", "<>")
def test_reading_and_comparing_an_exact_orbital(order, tmp_path):
    data, gamma = hydrogenic_file(order)
    (path := tmp_path / "rwfn.out").write_bytes(data)
    orbital = br.read_grasp(path)["1s1/2"]
    assert (orbital.n, orbital.kappa, orbital.energy) == (1, -1, units.c**2 * (gamma - 1))
    with pytest.warns(br.PhysicsWarning, match="differ much"):
        found = br.compare(helium(), path)
    assert found["file_r_mean_bohr"] == pytest.approx((2 * gamma + 1) / 4, rel=1e-10)
    ours = helium().orbitals(orbital.r)["1s1/2"]
    assert found["overlap"] == pytest.approx(np.trapezoid(ours[0] * orbital.P + ours[1] * orbital.Q, orbital.r), 1e-3)
    br.write_grasp({"1s1/2": orbital}, path)
    assert path.read_bytes() == hydrogenic_file()[0]


@pytest.mark.parametrize("nucleus", [None, br.Point()])
def test_written_orbitals_follow_the_conventions(nucleus, tmp_path):
    state = ground(br.Atom("Ne", nucleus=nucleus))
    br.write_grasp(state, path := tmp_path / "rwfn.inp")
    orbitals, found = br.read_grasp(path), br.compare(state, path)
    assert {name: one.energy for name, one in orbitals.items()} == state.orbital_energies
    np.testing.assert_allclose(found["overlap"], 1, atol=1e-9)
    np.testing.assert_allclose(found["file_r_mean_bohr"], found["r_mean_bohr"], rtol=1e-8)
    assert orbitals["1s1/2"].Q[100] < 0
    for one in orbitals.values():
        assert one.r[0] == one.P[0] == 0
        assert (one.P[1:][one.r[1:] < 0.05] > 0).all()  # GRASP fails on a node next to the origin
    assert orbitals["1s1/2"].origin == pytest.approx(orbitals["1s1/2"].P[1] / orbitals["1s1/2"].r[1], rel=0.03)


@pytest.mark.parametrize("small", [1, -1])
def test_the_overlap_ignores_signs_and_norms(small, tmp_path):
    state, path = ground("U88+"), tmp_path / "rwfn.out"
    br.write_grasp(state, path)
    scaled = zip(br.read_grasp(path).items(), (-1, 3), strict=True)
    br.write_grasp({name: one._replace(P=s * one.P, Q=s * small * one.Q) for (name, one), s in scaled}, path)
    np.testing.assert_allclose(br.compare(state, path)["overlap"], 1, atol=1e-9)


def test_orbitals_on_one_side_are_listed(tmp_path):
    br.write_grasp(beryllium(), path := tmp_path / "rwfn.out")
    with pytest.warns(br.PhysicsWarning, match="2p1/2 2p3/2 are on one side only"):
        found = br.compare(ground("Be"), path)
    assert np.isnan(found["overlap"]).tolist() == np.isnan(found["energy_hartree"]).tolist() == [0, 0, 1, 1]
    with pytest.raises(br.InputError, match="atomic units"):
        br.compare(beryllium(), path, unit="eV")
    with pytest.raises(br.InputError, match="drop them"):
        br.compare(beryllium(), path, multipole="M1")


@pytest.mark.parametrize("offset", [14, 34, 42], ids=["header length", "M", "record length"])
@pytest.mark.parametrize("value", [2**31 - 1, -1, 0])
def test_a_wrong_length_allocates_nothing(offset, value, tmp_path):
    data = bytearray(hydrogenic_file()[0])
    struct.pack_into("<i", data, offset, value)
    (path := tmp_path / "rwfn.out").write_bytes(data)
    tracemalloc.start()
    with pytest.raises(br.InputError, match="Cannot read the GRASP file"):
        br.read_grasp(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@given(
    cut=st.none() | st.integers(0, 300),
    changes=st.lists(st.tuples(st.integers(0, 300), st.integers(1, 255)), max_size=3),
    extra=st.binary(max_size=6),
)
def test_a_damaged_grasp_file_is_refused_or_sound(tmp_path_factory, cut, changes, extra):
    data, path = bytearray(hydrogenic_file(M=10)[0]), tmp_path_factory.getbasetemp() / "damaged.w"
    for i, bits in changes:
        data[i] ^= bits
    path.write_bytes(data := data[:cut] + extra)
    try:
        orbitals = br.read_grasp(path)
    except br.InputError as error:
        assert "\n" not in str(error)
    else:  # nothing was passed over or made up
        br.write_grasp(orbitals, path)
        assert path.read_bytes() == data


def test_wrong_arguments(tmp_path):
    for write, wrong in ((br.write_grasp, example("lines")), (br.write_chianti, helium())):
        with pytest.raises(br.InputError, match="takes a"):
            write(wrong, tmp_path / "out")
    with pytest.raises(br.InputError, match="is a folder"):
        br.write_chianti(example("lines"), tmp_path)
    assert not any(tmp_path.iterdir())


def read_chianti(paths):
    from ChiantiPy.tools import io

    return io.elvlcRead("", str(paths[0])), io.wgfaRead("", str(paths[1]))


@pytest.mark.slow
def test_chiantipy_reads_transitions_back(tmp_path):
    decays = br.transitions(ground("Fe24+", basis=br.Basis(24, 6, 2.0)))
    levels, lines = read_chianti(br.write_chianti(decays, tmp_path / "fe_25"))
    names = zip(levels["term"], levels["spin"], levels["spd"], levels["j"], strict=True)
    assert [f"{shells.replace(' ', '')} {spin}{L}{J:.0f}" for shells, spin, L, J in names] == list(decays.labels)
    assert levels["term"][:2] == ["1s2", "1s 2s"]
    assert levels["ecm"] == [0] + 6 * [-1]
    np.testing.assert_allclose(levels["ecmth"], decays.level_energy / units.inverse_cm, atol=5e-4)
    two_photons, singlet = lines["wvl"].index(0), decays.labels.index("1s2s 1S0")
    lower, upper, *_, rate = (lines[key].pop(two_photons) for key in ("lvl1", "lvl2", "wvl", "gf", "avalue"))
    assert (lower, upper, rate) == (1, singlet + 1, pytest.approx(decays.two_photon_rate_per_s[singlet], rel=5e-4))
    pairs = list(zip(lines["lvl1"], lines["lvl2"], strict=True))
    assert sorted(pairs) == sorted(set(zip(decays.lower + 1, decays.upper + 1, strict=True)))
    assert len(pairs) < len(decays)  # some pairs have two multipoles
    for (lower, upper), wavelength, gf, rate in zip(pairs, lines["wvl"], lines["gf"], lines["avalue"], strict=True):
        both = (decays.lower == lower - 1) & (decays.upper == upper - 1)
        assert -wavelength == pytest.approx(10 * decays.wavelength_nm[both][0], abs=5e-4)
        assert (gf, rate) == pytest.approx((decays.gf_length[both].sum(), decays.rate_per_s[both].sum()), 5e-4, 0)


@pytest.mark.slow
def test_chiantipy_reads_lines_back_without_pseudo_states(tmp_path):
    found = quietly(br.excitations, ground("Ne", basis=br.Basis(24, 6, 25.0)), count=12, frozen="1s 2s")
    with pytest.warns(br.PhysicsWarning, match="left out"):
        levels, lines = read_chianti(br.write_chianti(found, tmp_path / "ne_1.wgfa"))
    assert levels["term"][:2] == ["2p6", "2p5 3s"]
    assert lines["gf"] == pytest.approx(found.f_length[found.physical], rel=5e-4)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ne_1.elvlc", "ne_1.wgfa"]
