import dataclasses
import json
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
from common import ground, quietly
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_examples import FOLDER, NAMES, SMALL, beryllium, example, helium

import bspline_rpa as br
from bspline_rpa._basis import splines
from bspline_rpa._ci import states
from bspline_rpa._mcdf import solve
from bspline_rpa._states.calls import call_of
from bspline_rpa._states.result import Result
from bspline_rpa._tools.saving import container
from bspline_rpa._tools.saving.kinds import KINDS

R = np.linspace(0.1, 8, 9)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.h5"


@pytest.fixture
def saved(path):
    br.save(helium(), path)
    return path


def again(result, path):
    br.save(result, path)
    return br.load(path)


def assert_solves_its_equations(lines):
    (M, Omega), vectors = lines.matrices(), np.hstack([lines.X, lines.Y]).T
    np.testing.assert_allclose(vectors.T @ Omega @ vectors, np.eye(len(lines)), atol=1e-8)
    residual = (M @ vectors - Omega @ vectors * lines.energy) / np.sqrt(abs(np.diag(M)))[:, None]
    assert abs(residual).max() < 1e-6


def result_classes(base=Result):
    for cls in base.__subclasses__():
        if ("_table" in vars(cls) and dataclasses.is_dataclass(cls)) or not cls.__subclasses__():
            yield cls
        yield from result_classes(cls)


@pytest.mark.slow
def test_every_result_class_has_a_kind_and_an_example():
    assert set(result_classes()) <= {kind.cls for kind in KINDS.values()}
    assert set(result_classes()) == {type(example(name)) for name in NAMES}


@pytest.mark.parametrize("name", sorted(KINDS.keys() - {"complex"}))
def test_every_field_is_saved(name):
    kind = KINDS[name]
    fields = getattr(kind.cls, "_fields", None) or [field.name for field in dataclasses.fields(kind.cls)]
    assert sorted([*kind.attributes.values(), *kind.converted.split()]) == sorted(fields)


@pytest.mark.parametrize("name", NAMES)
def test_round_trip(name, path):
    original = example(name)
    loaded = again(again(original, path), path)
    assert type(loaded) is type(original)
    assert (str(loaded), loaded.to_csv()) == (str(original), original.to_csv())
    assert json.loads(loaded.to_json()).keys() == json.loads(original.to_json()).keys()
    for field in dataclasses.fields(original):
        if isinstance(value := getattr(original, field.name), np.ndarray) and field.name not in ("_u", "_v", "_vector"):
            np.testing.assert_array_equal(getattr(loaded, field.name), value, strict=True)
            assert not getattr(loaded, field.name).flags.writeable
    if call := call_of(original):
        assert (call_of(loaded).function, list(call_of(loaded).arguments)) == (call.function, list(call.arguments))


@pytest.mark.parametrize(
    "saved",
    [*(FOLDER / f"{name}.h5" for name in NAMES), *sorted(FOLDER.with_name("released_results").glob("*.h5"))],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_released_files_give_the_table_that_they_were_saved_with(saved):
    rows = br.load(saved)._table().rows()
    with h5py.File(saved) as file:
        assert file.attrs["format_version"] == 1
        assert len(file["table"]) > 1
        for key, column in file["table"].items():
            cells = [row[key.replace("%2F", "/")] for row in rows]
            if column.dtype.kind == "S":
                assert cells == [cell.decode() for cell in column]
            else:
                np.testing.assert_allclose(np.array(cells, float), column[()], rtol=1e-10)


def test_wave_functions_of_format_1_still_solve_their_equations():
    lines = br.load(FOLDER / "lines.h5")
    assert_solves_its_equations(lines)
    np.testing.assert_allclose(br.excitations(lines.ground, count=2).f_length, lines.f_length, rtol=1e-6)
    r, w = np.geomspace(1e-4, 30, 2000), br.load(FOLDER / "valence_state.h5")
    assert np.trapezoid((w.orbital(r) ** 2).sum(0), r) == pytest.approx(1, abs=1e-4)


def test_plain_h5py_reads_the_numbers_and_the_inputs(path):
    br.save(lines := example("lines"), path)
    with h5py.File(path) as file:
        assert dict(file.attrs) == {"format": "bspline-rpa", "format_version": 1, "package_version": br.__version__}
        np.testing.assert_array_equal(file["table/f_length"], lines.f_length)
        np.testing.assert_array_equal(file["result/energy_hartree"], lines.energy)
        assert json.loads(file["metadata"][()])["active"] == "2s 2p"
        assert file["result/call/arguments/count"][()] == 2


def test_a_loaded_ground_state_serves_for_further_work(path):
    original = ground("Be", "2s 2p")
    loaded = again(original, path)
    first, second = (br.excitations(one, count=2) for one in (original, loaded))
    assert second.basis == first.basis != original.basis
    np.testing.assert_allclose([second.energy, second.f_length], [first.energy, first.f_length], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("atom", "active", "breit", "multipole", "count"),
    [
        (br.Atom("He"), "n<=3", False, "E1", 2),
        (br.Atom("U88+", nucleus=br.Point()), "2s 2p", True, "M1", 2),
        (br.Atom("C"), "2s 2p", False, "E0", 2),
        (br.Atom("Be"), None, False, "E1", None),
    ],
    ids=["weak occupations", "point nucleus", "open shell", "all roots of an unstable state"],
)
def test_hard_cases_keep_their_perturbed_orbitals(atom, active, breit, multipole, count, path):
    lines = quietly(br.excitations, quietly(br.ground_state, atom, active, breit), multipole, count)
    loaded, r = again(lines, path), R / (atom.charge + 1)
    assert str(loaded) == str(lines)
    before, after = (np.array(list(one.perturbed_orbitals(1, r).values())) for one in (lines, loaded))
    np.testing.assert_allclose(after, before, atol=1e-7 * abs(before).max())
    np.testing.assert_allclose((loaded._u * loaded._v).sum(0), (lines._u * lines._v).sum(0), rtol=1e-6)


def test_a_loaded_valence_orbital(path):
    state = example("valence_state")
    np.testing.assert_allclose(again(again(state, path), path).orbital(R), state.orbital(R), atol=1e-13)


@pytest.mark.parametrize(
    ("multipole", "frozen"),
    [
        ("E1", None),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [("E0", None), ("M1", "1s"), ("E1", "2s 2p")]),
    ],
)
def test_roots_are_right_where_eigenvectors_have_other_signs(multipole, frozen, path, monkeypatch):
    lines = quietly(br.excitations, beryllium(), multipole, 2, frozen=frozen)
    br.save(lines, path)
    before, X, spinors = lines.perturbed_orbitals(1, R), lines.X, solve._eigenstates

    def flipped(*arguments):
        found = spinors(*arguments)
        signs = (-1.0) ** (np.arange(found.h.shape[1]) // 2)
        return found.rotated(np.broadcast_to(np.diag(signs), found.h.shape))

    monkeypatch.setattr(solve, "_eigenstates", flipped)
    loaded = br.load(path)
    assert not np.allclose(loaded.X, X, atol=1e-3)
    assert_solves_its_equations(loaded)
    for name, orbital in loaded.perturbed_orbitals(1, R).items():
        np.testing.assert_allclose(orbital, before[name], atol=1e-9)


@pytest.mark.slow
def test_roots_are_right_where_ci_states_have_other_signs(path):
    """In a process of its own, since the angular coefficients are cached."""
    br.save(example("lines"), path)
    script = f"""
import sys
sys.path[:0] = {[str(FOLDER.parent), str(FOLDER.parent / "tools")]!r}
import {states.__name__} as states
plain = states._multiplets
def flipped(pattern, twice_j, twice_m):
    return plain(pattern, twice_j, twice_m) * (-1) ** (twice_m == twice_j and any(size == 4 for size, _ in pattern))
states._multiplets = flipped
import test_saving
test_saving.assert_solves_its_equations(lines := test_saving.br.load(sys.argv[1]))
print(lines.X[1, :2].tolist())
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == pytest.approx(example("lines").X[1, :2] * [1, -1])


def test_a_later_rule_for_the_knots_changes_nothing(path, monkeypatch):
    lines = br.excitations(ground("Be", "2s 2p", basis=br.Basis(24, 6, 29.0)), count=2)
    br.save(lines, path)
    knots, slopes = lines.ground._solution.model.grid.points, br.sensitivities(lines.ground, count=2).q
    monkeypatch.setattr(splines, "_origin_scale", lambda atom: 1e-3)
    splines.grid_of.cache_clear()
    try:
        loaded = again(br.load(path), path)
        assert not np.allclose(splines.breakpoints(lines.ground.atom, lines.basis), knots)
        assert_solves_its_equations(loaded)
        np.testing.assert_allclose(br.excitations(loaded.ground, count=2).energy, lines.energy, rtol=1e-10)
        np.testing.assert_allclose(br.sensitivities(loaded.ground, count=2).q, slopes, rtol=1e-6)
        assert br.check(loaded).digits["energy_hartree"].min() >= 2
    finally:
        splines.grid_of.cache_clear()


def test_an_operator_is_kept_by_name_only(path):
    element = example("matrix_element")
    for copy in (again(element, path), pickle.loads(pickle.dumps(dataclasses.replace(element)))):
        assert copy.reduced == element.reduced
    with pytest.raises(br.InputError, match="does not keep the input Operator"):
        br.check(br.load(path))
    assert pickle.loads(pickle.dumps(call_of(element))).arguments["operator"].value is None


def test_an_interruption_keeps_the_earlier_file(saved, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        br.save(beryllium(), saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_what_cannot_be_saved_or_found(tmp_path):
    for arguments, message in (
        ((np.ones(2), tmp_path / "a.h5"), "takes a result"),
        ((tmp_path / "a.h5", helium()), "takes a result"),
        ((helium(), tmp_path / "absent" / "a.h5"), "folder is missing"),
        ((helium(), tmp_path), "no regular file"),
    ):
        with pytest.raises(br.InputError, match=message):
            br.save(*arguments)
    with pytest.raises(br.InputError, match="no such file"):
        br.load(tmp_path / "a.h5")


def test_foreign_files(path):
    with h5py.File(path, "w") as file:
        file["result"] = [1.0]
    for content in (path.read_bytes(), b"", b"energy,f\n1,2\n", pickle.dumps(SMALL)):
        path.write_bytes(content)
        with pytest.raises(br.InputError, match="not a saved result"):
            br.load(path)


def test_a_newer_file(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(br.InputError, match=r"format version 2, newer .* upgrade"):
        br.load(saved)


def test_the_limit_on_size(saved, monkeypatch):
    monkeypatch.setattr(container, "LARGEST_MB", 0)
    for action in (lambda: br.load(saved), lambda: br.save(helium(), saved)):
        with pytest.raises(br.InputError, match="above the limit"):
            action()


def _replace(file, name, value=None, **options):
    del file[name]
    if options:
        file.create_dataset(name, **options)
    elif value is not None:
        file[name] = value


WAVE = "result/wave_function"
EDITS = {
    "do not give its energies": lambda f: _replace(f, f"{WAVE}/coefficients", np.roll(f[f"{WAVE}/coefficients"], 1)),
    "knots do not fit": lambda f: _replace(f, f"{WAVE}/model/knots_bohr", np.arange(3.0)),
    "missing": lambda f: _replace(f, "result/occupations"),
    "'os.system' is unknown": lambda f: f["result"].attrs.update(kind="os.system"),
    "not a plain array": lambda f: _replace(f, "result/occupations", shape=(10**6, 10**6), dtype=float),
    "or a link": lambda f: _replace(f, "result/occupations", h5py.ExternalLink("other.h5", "/data")),
    "a link": lambda f: _replace(f, "result/occupations", f["result"]),
}


@pytest.mark.parametrize("cause", EDITS)
def test_an_edited_file_is_refused_even_with_a_new_checksum(cause, saved):
    with h5py.File(saved, "r+") as file:
        EDITS[cause](file)
    with pytest.raises(br.InputError, match="changed after it was saved"):
        br.load(saved)
    block = container.seal(data := saved.read_bytes())
    saved.write_bytes(block + data[len(block) :])
    with pytest.raises(br.InputError, match=cause):
        br.load(saved)


@settings(max_examples=150)
@given(place=st.floats(0, 1, exclude_max=True), bits=st.integers(0, 255))
def test_any_cut_or_changed_byte_is_found(tmp_path_factory, place, bits):
    """With no bits to flip the file is cut there."""
    data, path = bytearray((FOLDER / "ground_state.h5").read_bytes()), tmp_path_factory.getbasetemp() / "damaged.h5"
    data[i := int(place**2 * len(data))] ^= bits
    path.write_bytes(data if bits else data[:i])
    with pytest.raises(br.InputError, match=r"truncated|cut short|damaged") as error:
        br.load(path)
    assert "\n" not in str(error.value)


_KEYS = st.text("ab /%.1", min_size=1, max_size=4).filter(lambda key: key != ".")
_LEAVES = st.none() | st.booleans() | st.integers(-(2**62), 2**62) | st.floats(allow_nan=False) | st.text(max_size=5)
_TREES = st.recursive(
    _LEAVES | st.lists(st.floats(), max_size=3).map(np.array),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=30)
@given(tree=_TREES)
def test_any_tree_comes_back(tmp_path_factory, tree):
    container.write(path := tmp_path_factory.getbasetemp() / "tree.h5", {"result": tree})
    assert repr(container.read(path, "result")) == repr(tree)
