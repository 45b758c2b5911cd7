"""The convergence check, and the options of the commands that write files."""

import csv
import io
import json

import numpy as np
import pytest
from common import ground, quietly
from saved_examples import NAMES, SMALL, example, helium
from test_cli import run  # noqa: F401

import bspline_rpa as br
from bspline_rpa._io.table import Column, Table
from bspline_rpa._released import polarizabilities
from bspline_rpa._tools.checks import convergence
from bspline_rpa._tools.checks.digits import column_digits, shared_digits
from bspline_rpa._tools.cli import commands

QUICK = "ground_state", "polarizability", "hyperfine", "scan", "comparison"
BOXES = {"two_electrons": 50.0, "two_electron_transitions": 50.0, "energy_breakdown": 3.0, "autoionization": 4.0}
BASES = {
    "scan": None,
    "recombination": br.Basis(120, 8, 280.0),
    "recombination_cross_sections": br.Basis(120, 8, 140.0),
}
BASIS = "--size", "24", "--order", "6", "--radius", "30"


def test_shared_digits():
    found = shared_digits([1.2345, 1, 0, -1, np.nan, np.nan, np.inf], [1.2346, 1, 0, 1, 1, np.nan, 1])
    np.testing.assert_array_equal(found, [4, 14, 14, 0, 0, np.nan, 0])


def test_rows_are_paired_by_name():
    first, second = (
        Table((), (Column("state", "", "", names), Column("x", "", "", values, "g")))
        for names, values in ((["a", "b", "c"], [1.0, 2.0, 3.0]), (["b", "a"], [2.001, 1.0]))
    )
    assert column_digits(first, second)["x"].tolist() == [14, 3, 0]


@pytest.mark.parametrize("basis", [br.Basis(14, 5, 30.0), SMALL, br.Basis(40, 8, 4.0), br.Basis(30, 8, 12.0)], ids=str)
def test_the_digits_are_those_that_are_right(basis):
    """Against a far larger basis. The check sees a little less than the whole error."""
    rough = quietly(br.ground_state, "He", basis=basis)
    right = shared_digits(rough.energy, ground("He", basis=br.Basis(80, 9, 30.0)).energy)
    assert right <= quietly(br.check, rough).digits["ground_energy_hartree"] <= right + 1


@pytest.mark.slow
def test_a_state_that_the_box_squeezes_holds_fewer_digits():
    lines = quietly(br.excitations, ground("He", basis=br.Basis(30, 7, 35.0)), count=4)
    inner, outer = br.check(lines).digits["energy_hartree"][[0, 3]]
    assert inner > outer + 1


@pytest.mark.parametrize(
    "name",
    [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in NAMES if n not in (*QUICK, "breakdown", "check"))],
)
def test_every_result_can_be_checked(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "he.csv").write_text("energy (eV), f\n21.218, 0.276\n")
    result = example(name)
    found = quietly(br.check, result)
    assert found.basis == BASES.get(name, br.Basis(24, 6, BOXES.get(name, SMALL.radius)))
    digits = np.concatenate([np.ravel(one) for one in found.digits.values()])
    assert ((digits > 0) & (digits < 14)).any()  # it was computed anew, and gave much the same
    assert found.to_csv().startswith(result.to_csv().partition("\n")[0] + ",digits_")


@pytest.mark.slow
def test_a_loaded_result_and_the_ground_state_of_a_result(tmp_path):
    br.save(lines := example("lines"), tmp_path / "be.h5")
    assert str(br.check(br.load(tmp_path / "be.h5"))) == str(found := br.check(lines))
    assert br.check(lines.ground).digits["ground_energy_hartree"] == found.digits["ground_energy_hartree"]


def test_plain_numbers_are_checked_beyond_the_basis_that_was_chosen_for_them():
    state, omega = ground("He"), [0.88]
    found = br.check(br.polarizability, state, omega)
    assert found.larger_basis.radius > found.basis.radius > 2 * state.basis.radius
    assert 4 < found.digits["value"] < 14
    assert br.check(polarizabilities(state, omega, 1, "rpa", None, False)).basis == found.basis


def test_inputs_that_change_afterwards_do_not_matter():
    omega = np.array([0.1])
    table = polarizabilities(helium(), omega, 1, "rpa", None, False)
    omega[0] = 0.5
    assert br.check(table).digits["alpha_au"] > 2


def test_what_cannot_be_checked():
    for arguments, message in (
        ((example("breakdown"),), "whole result"),
        ((np.ones(2),), "a function and its arguments"),
        ((lambda: br.polarizability(helium()),), "no ground state or basis"),
    ):
        with pytest.raises(br.InputError, match=message):
            br.check(*arguments)
    with pytest.raises(br.InputError, match="above the limit"):
        convergence.larger(br.Basis(700))


@pytest.mark.slow
def test_the_commands_write_their_files(run, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    for command, options in (
        ("ground", ["--grasp", "he.w"]),
        ("lines", ["--count", "2", "--chianti", "he_1"]),
        ("polarizability", []),
        ("compare", ["he.w"]),
    ):
        printed = run(command, "He", *options, *BASIS, "--output", "he.h5").out
        assert printed == f"{br.load('he.h5')}\n"
    assert br.load("he.h5")["overlap"] == pytest.approx(1, abs=1e-8)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["he.h5", "he.w", "he_1.elvlc", "he_1.wgfa"]


def test_every_command_has_the_options():
    (action,) = commands.parser()._subparsers._group_actions
    for command in action.choices.values():
        assert {"--output", "--check"} <= command._option_string_actions.keys()


def test_check_in_each_format(run):  # noqa: F811
    arguments = "lines", "He", "--count", "2", *BASIS, "--check"
    document, rows = (
        json.loads(run(*arguments, "--json").out),
        csv.DictReader(io.StringIO(run(*arguments, "--csv").out)),
    )
    assert [float(row["digits_f_length"]) for row in rows] == [line["digits_f_length"] for line in document["lines"]]
    assert document["check"]["basis"] == {"size": 36, "order": 7, "radius_bohr": 37.5}
    assert run(*arguments).out.startswith(run(*arguments[:-1]).out + "\nSignificant digits")


def test_a_failed_check_loses_nothing(run, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(convergence, "LARGEST_SIZE", 30)
    done = run("ground", "He", *BASIS, "--check", "--json", "--output", str(tmp_path / "he.h5"), status=2)
    assert json.loads(done.out)["ground_energy_hartree"] == br.load(tmp_path / "he.h5").energy
    assert "above the limit" in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ground He --output absent/he.h5", "folder is missing"),
        ("ground He --output he.csv", "writes HDF5"),
        ("ground He --grasp absent/he.w", "folder is missing"),
        ("ground He --grasp he --output he", "named twice"),
        ("lines He --chianti absent/he_1", "folder is missing"),
        ("compare He absent.csv", "no such file"),
        ("compare He rwfn.out --output rwfn.out", "named twice"),
    ],
)
def test_files_are_checked_before_the_work(arguments, message, run, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bspline_rpa._tools.cli.options.ground_state", lambda *_, **__: pytest.fail("The work began."))
    assert message in run(*arguments.split(), status=2).err
