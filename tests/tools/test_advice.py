"""Advice in a message works when it is typed in.

Every message that spells out something to type has a case here, which provokes it and then does as it says. The
words to type are read from the message itself.
"""

import ast
import contextlib
import inspect
import re
import shlex
import tomllib
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import pytest
from common import ground, quietly, told

import bspline_rpa as br
from bspline_rpa._properties.derivatives.tracing import _in_callback
from bspline_rpa._tools import cli

ROOT = Path(__file__).parents[2]
NAMES = vars(br) | vars(br.operators) | {"br": br, "jax": jax, "jnp": jnp}
TYPED = re.compile(r'(?<![\w{])[a-z][a-z_0-9]*=(?!=)\S|--[a-z]|br\.[a-z]|\b[A-Za-z_]{3,}\(|"[^"]+"')
QUICK = br.Correlation(None, 1, False, False)


def text_of(node):
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return "".join(part.value if isinstance(getattr(part, "value", None), str) else "{}" for part in parts)


def messages():
    """Those that are raised or warned of, and the pieces of advice that several of them share."""
    for path in (ROOT / "bspline_rpa").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and re.fullmatch(r"\w+Error|warn", getattr(node.func, "id", "")):
                yield from map(text_of, node.args[:1])
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "davidson":
                yield ": ".join(map(text_of, node.args[5:]))
            elif isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") in (
                "USE_FROZEN_CORE",
                "USE_SECOND_ORDER",
                "USE_LEVELS",
                "_SMOOTH",
            ):
                yield text_of(node.value)
            elif isinstance(node, ast.JoinedStr) and re.search('(active|core)="{}"', text_of(node)):
                yield text_of(node)


MESSAGES = sorted(set(filter(TYPED.search, messages())))


def said(call, *args, **kwargs):
    try:
        return told(call, *args, **kwargs)[1]
    except (br.InputError, br.ConvergenceError) as error:
        return str(error)


def keywords(advice, **names):
    """As in active="2s 2p" or rank=1."""
    found = re.findall(r'\b([a-z_0-9]+)=("[^"]*"|[\w.]+?\([^)]*\)|\w+)', advice)
    return {key: eval(value, NAMES | names) for key, value in found if key != "physical"}


def quoted(advice):
    return re.findall(r'"([^"]+)"', advice)


def calls(advice, **names):
    """The values of all that is written as a call."""
    return [eval(call, NAMES | names) for call in re.findall(r"\b[A-Za-z_][\w.]*\((?:[^()]|\([^()]*\))*\)", advice)]


def with_keywords(call, *args, **kwargs):
    return lambda: call(*args, **kwargs), lambda advice: call(*args, **kwargs | keywords(advice))


def with_each_quoted(call, bad):
    return lambda: call(bad), lambda advice: [call(word) for word in quoted(advice)]


def with_level(call, **options):
    return lambda: call(**options), lambda advice: call(**options | {"level": quoted(advice)[-1]})


def patched(target, value, case):
    def provoke():
        with mock.patch(target, value):
            return case[0]()

    return provoke, case[1]


def helium(basis=None):
    return ground("He", basis=basis)


def lithium():
    return br.levels("Li", count=3, correlation=QUICK)


def oxygen():
    return br.levels("O2+", "2p")


def energy_at(Z, **atom):
    return br.ground_state(br.Atom(Z=Z, **atom)).energy


def slope_of(potential):
    return jax.grad(lambda a: br.ground_state(br.Atom("He", potential=lambda r: potential(r, a))).energy)(1.3)


def without_x64():
    jax.config.update("jax_enable_x64", False)
    return br.ground_state("He")


def has_extra(advice):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    return [extras[name] for name in re.findall(r"\.\[(\w+)\]", advice)]


def gains(name, *args, **kwargs):
    """The advised space must have levels of the configuration that was missing."""

    def follow(advice):
        return [label for label in br.levels(*args, **kwargs | keywords(advice)).ls_labels if name in label]

    return lambda: br.levels(*args, **kwargs), follow


def iron(method):
    return br.levels("Fe7+", select={"5/2-": 1}, method=method)


def sodium_like(**options):
    return br.transitions(br.levels("Fe7+", "3d 4f", select={"3/2+": 1, "5/2-": 1}), **options)


# By the last words before the advice: how to provoke it, and how to follow it.
PYTHON = {
    "No element is given": (br.Atom, calls),
    "nucleus must be": (
        lambda: br.Atom("He", nucleus="big"),
        lambda advice: [br.Atom("He", nucleus=one) for one in calls(advice, rms_fm=3.0)],
    ),
    "in the active space (active=": with_keywords(br.ground_state, "O2+"),
    "Give the atom core=": with_keywords(
        lambda core=None, active=None: br.ground_state(br.Atom("Md15+", core=core), active)
    ),
    ' and active="{}"': (
        lambda: br.ground_state("Md15+"),
        lambda advice: br.levels("Md15+", count=1, **keywords(advice)),
    ),
    "Open its valence shells with active=": (
        lambda: br.excitations(ground("B", "2p"), count=1),
        lambda advice: br.excitations(br.ground_state("B", **keywords(advice)), count=1),
    ),
    "lowest states: use active=": (
        lambda: br.excitations(ground("Be")),
        lambda advice: br.excitations(br.ground_state("Be", **keywords(advice))),
    ),
    "Use br.levels": (lambda: br.ground_state("Na5+", "2s", J=0), lambda _: br.levels("Na5+")),
    "Cannot read the ion": with_each_quoted(br.Atom, "3+"),
    "must name shells": with_each_quoted(lambda active: br.ground_state("Be", active), 5),
    "not on levels": (
        lambda: br.excitations(oxygen()),
        lambda _: [br.excitations(br.ground_state("He")), br.transitions(oxygen())],
    ),
    "A ground state is needed": (lambda: br.excitations("He"), lambda _: br.excitations(br.ground_state("He"))),
    "basis must be None": (
        lambda: br.ground_state("He", basis=40),
        lambda advice: br.ground_state("He", basis=calls(advice, size=40, order=8, radius=20.0)[0]),
    ),
    "check takes one result": (lambda: br.check(3), lambda advice: calls(advice, ground=helium())),
    "The range needs two": (
        lambda: br.tune_out_wavelengths(lithium()[0], 0.1, 0.1),
        lambda advice: br.tune_out_wavelengths(lithium()[0], "600 nm", *quoted(advice)),
    ),
    "a number such as": with_each_quoted(lambda m: br.tune_out_wavelengths(lithium()[2], 0.01, 0.02, m=m), "up"),
    "too coarse for a photoelectron": (
        lambda: br.photoionization(helium(br.Basis(40, 6, 30.0)), 20.0),
        lambda advice: br.photoionization(helium(**keywords(advice)), 20.0),
    ),
    "leaves the ion open": (lambda: jax.jit(energy_at)(2.0), lambda advice: calls(advice, Z=4.0)),
    "give other shells": (
        lambda: jax.jit(lambda Z: _in_callback(lambda _: {"3d": 0.0}, {"4s": 0.0}, {"Z": Z}))(22.0),
        lambda advice: calls(advice, Z=22.0),
    ),
    "have derivatives in the approximations": (
        lambda: jax.grad(lambda c: br.hyperfine(br.Atom("Li", c=c), "2s", "df", relaxed=True).a_mhz)(137.0),
        lambda advice: [
            jax.grad(lambda c, x=x: br.hyperfine(br.Atom("Li", c=c), "2s", x).a_mhz)(137.0) for x in quoted(advice)
        ],
    ),
    "write it as": (
        lambda: slope_of(lambda r, a: -0.1 * (r < a)),
        lambda advice: slope_of(lambda r, a: -0.1 * eval(re.search(r"jax.*\)", advice)[0], NAMES, {"r": r, "a": a})),
    ),
    'use method=br.CI(core="second-order")': patched(
        "bspline_rpa._mbpt.coupled_cluster._MOST_STEPS",
        1,
        with_keywords(br.levels, "Li", 1, method=br.CI(core="all-order")),
    ),
    'use method=br.CI(core="frozen")': with_keywords(iron, method=br.CI("3d")),
    "The screened Σ serves": with_keywords(br.levels, "He", 1, method=br.CI(core="screened")),
    "has more, or none": (
        lambda: br.levels("O2+", correlation=br.Correlation()),
        lambda advice: br.levels("O2+", **keywords(advice)),
    ),
    "references must be shells": with_each_quoted(br.CI, []),
    "method must be None": (
        lambda: br.levels("H", 1, "ci"),
        lambda advice: [br.levels("He", 1, m) for m in calls(advice)],
    ),
    "belongs to single levels: pass found[0] or": (lambda: br.hyperfine(oxygen()), lambda _: br.hyperfine(oxygen()[1])),
    "no hyperfine structure": (lambda: br.hyperfine(helium(), "1s"), calls),
    "This needs": (lambda: br._errors.optional("absent", "plot"), has_extra),
    "There is no device": (lambda: br.ground_state("He", device="gpu"), has_extra),
    "device must be": (
        lambda: br.ground_state("He", device=3),
        lambda advice: br.ground_state("He", device=quoted(advice)[0]),
    ),
    "Cannot read the energy": with_each_quoted(br._io.quantities.energies, "much"),
    "thresholds must map": (
        lambda: br.photoionization(ground("Ar"), 1.0, coupled="3p", thresholds=3),
        lambda advice: br.photoionization(
            ground("Ar"), 1.0, coupled="3p", thresholds=eval(advice.split("as ")[1][:-1], NAMES)
        ),
    ),
    "Two equal dipole photons": with_each_quoted(lambda kind: br.two_photon_lines(helium(), kind, 1), "E1"),
    "share their orbitals here": with_keywords(br.levels, "Ne", 5, method=br.MCDF()),
    'use method=br.MCDF(active="{}")': gains("4s", "Al", count=8, method=br.MCDF()),
    "which the active space lacks": with_keywords(br.levels, "O2+", method=br.MCDF("2s")),
    "energies must map": (
        lambda: br.transitions(oxygen(), energies=3),
        lambda advice: br.transitions(oxygen(), energies=eval(re.search("{.*}", advice)[0])),
    ),
    "energies are in hartree": with_each_quoted(lambda energy: br.transitions(oxygen(), energies={"3P1": energy}), 113),
    "needs the whole spectrum": (
        lambda: br.polarizability_breakdown(br.levels("N5+", "1s", 1)[0]),
        lambda advice: br.polarizability_breakdown(br.levels("N5+", count=1, **keywords(advice))[0]),
    ),
    "part is that of the dipole": with_keywords(
        lambda **x: br.polarizability(lithium()[2], **x), rank=3, part="tensor"
    ),
    "make its outer shell active": with_keywords(
        lambda **options: br.transitions(br.levels("Mg+", "2s 3s", 2), **options)
    ),
    "outer shell of the core active": patched(
        "bspline_rpa._response.of_levels._RESONANT", 0.0, with_keywords(sodium_like)
    ),
    "select must give": (
        lambda: br.levels("Li", "2s 2p 3d 4d", select=3),
        lambda advice: br.levels("B", "2s 2p", select=eval(re.search("{.*}", advice)[0])),
    ),
    "write J and then the parity": (
        lambda: br.levels("B", select={"2P": 1}),
        lambda advice: [br.levels(ion, "2p", select={key: 1}) for ion, key in zip("BC", quoted(advice), strict=True)],
    ),
    "jax_enable_x64 is off": (without_x64, lambda advice: [calls(advice), br.ground_state("He")]),
    "correlation must be None": (
        lambda: br.levels("Li", correlation=3),
        lambda advice: br.levels("Li", count=1, correlation=calls(advice, shells="1s", l_max=1, extrapolate=False)[0]),
    ),
    "no correlation to restrict": with_level(
        lambda level: br.valence_state("Li", "2s", level, correlation=QUICK), level="df"
    ),
    "builds on the frozen core": with_level(lambda level: br.hyperfine("Li", "2s", level, relaxed=True), level="full"),
    "operator must come from": (
        lambda: br.matrix_element("Li", "2p1/2", "E1", "2s"),
        lambda advice: br.matrix_element("Li", "2p1/2", *calls(advice), "2s"),
    ),
    "has too few splines": (
        lambda: br.ground_state("Ar", basis=br.Basis(16, 8, 60.0)),
        lambda advice: [
            br.ground_state("Ar", basis=br.Basis(int(re.search(r"size of (\d+)", advice)[1]), 8, 60.0)),
            br.ground_state("Ar", **keywords(advice)),
        ],
    ),
    "Cannot read the sequence": with_each_quoted(lambda ions: br._tools.scan.ions.atoms_of(ions, {}), "He-like 2 to"),
    "ions must be a sequence": with_each_quoted(lambda ions: br._tools.scan.ions.atoms_of(ions, {}), 3),
    "The energies jump": patched(
        "bspline_rpa._properties.isotope_shifts._BEND",
        -1.0,
        with_keywords(lambda **x: br.isotope_shifts(oxygen(), **x)),
    ),
    "no expectation values": with_keywords(
        lambda **x: br.isotope_shifts(br.excitations(helium(), count=1), **x), relaxation=False
    ),
    "has no field shift": with_keywords(
        lambda **x: br.isotope_shifts(ground(br.Atom("He", nucleus=br.Point())), **x), isotopes=(3, 4)
    ),
    "No isotopes were named": (
        lambda: br.isotope_shifts(helium()).shift_mhz,
        lambda _: [br.isotope_shifts(helium(), isotopes=(3, 4)).shift_mhz, br.isotope_shifts(helium()).between(3, 4)],
    ),
    "use closer states": with_keywords(
        lambda **x: br.matrix_element((found := lithium())[1], found[0], br.operators.multipole("E1"), omega=5.0, **x)
    ),
    "beyond the dipole approximation": with_keywords(lambda **x: br.photoionization(helium(), 1.0, **x).gamma),
    "No single photon has J = 0": (lambda: br.operators.multipole("E0"), lambda _: br.operators.potential(lambda r: r)),
}
# The command that provokes it, and each that follows it.
COMMANDS = {
    "--emitted says": ("two-photon H --energy 20 --emitted", "two-photon H --energy 20 --emitted --second 1.5"),
    "Two photons need the de-excitations": (
        "two-photon H --energy 20 --method tda",
        "two-photon H --energy 20 --method mcrrpa",
        "two-photon H --energy 20 --method ci",
    ),
    "with --m one sublevel": (
        "magic Li 2S1/2 --m 1/2 1/2 --range 1 2",
        'magic Li "2s 2S1/2" --m 1/2 --range 600nm 700nm',
    ),
    "--range needs both": ("magic Li 2S1/2 --range 700nm", 'magic Li "2s 2S1/2" --range 700nm 900nm'),
    "dipole polarizability alone": ("polarizability H --breakdown --c6", "polarizability H --breakdown"),
    "the earlier word for": ("hyperfine Li --method ci --no-screening", "hyperfine Li --core-correlation second-order"),
    "drop one": ("transitions O2+ --count 4 --levels 5", "transitions O2+ --count 4", "transitions O2+ --levels 5"),
    "names no unit": ("compare He bare.csv", "compare He bare.csv --unit eV"),
    "no measured thresholds": (
        "photoionization He --energy 40 --stieltjes --threshold 1s=24.6",
        "photoionization He --energy 40 --stieltjes",
        "photoionization He --energy 40 --threshold 1s=24.6",
    ),
    "of a dipole alone": (
        "photoionization He --energy 40 --stieltjes --delays",
        "photoionization He --energy 40 --delays",
    ),
    "An azimuth belongs": ("photoionization He --energy 40 --azimuth 0", "photoionization He --energy 40"),
    "no display": ("ground He --plot", "ground He --plot spectrum.png"),
    "shows the parts": (
        "hyperfine Li --breakdown --plot a.png",
        "hyperfine Li --breakdown",
        "hyperfine Li --plot a.png",
    ),
    "name its state": ("hyperfine Li --relaxed --level df --levels 1", "hyperfine Li 2s --relaxed --level df"),
    "Cannot read --select": ("levels B --select x:y", "levels B --select 1/2-:1 3/2+:2"),
    "drop their number": ("levels B --select 1/2-:1 --count 2", "levels B --select 1/2-:1"),
    "no radius": (
        "ground He --nucleus point --rms-fm 2",
        "ground He --nucleus point",
        "ground He --nucleus uniform --rms-fm 2",
    ),
    "has a skin": (
        "ground Ne --nucleus point --skin-fm 2",
        "ground Ne --nucleus point",
        "ground Ne --nucleus fermi --skin-fm 2",
    ),
    "writes HDF5": ("ground He --output a.csv", "ground He --output a.h5", "ground He --csv", "ground He --json"),
    "or drop --multipole": ("breakdown H --multipole E1 --select 1/2+:1", "breakdown H --select 1/2+:1"),
    "--help`": ("ground", "ground --help"),
}
# These name a field, a file or a signature, and ask for nothing to be typed. test_scan_workers.py has the last.
DESCRIPTIVE = "have physical=False", "name a file from br.save", "A term needs two functions", "put the scan under"


def test_every_message_with_something_to_type_has_a_case():
    keys = *PYTHON, *COMMANDS, *DESCRIPTIVE
    assert [message for message in MESSAGES if not any(key in message for key in keys)] == []
    assert [key for key in keys if not any(key in message for message in MESSAGES)] == []


def test_every_option_that_a_message_names_exists():
    (commands,) = [action.choices for action in cli.parser()._actions if action.choices]
    flags = {flag for command in commands.values() for flag in command._option_string_actions}
    public = [one for one in map(vars(br).get, br.__all__) if callable(one) and not isinstance(one, type)] + [
        br.Atom,
        br.CI,
    ]
    parameters = {name for one in public for name in inspect.signature(one).parameters} | {"polarization", "physical"}
    for message in (*MESSAGES, *(words for _, words, _ in cli.advice._WORDS)):
        assert set(re.findall(r"--[a-z][a-z0-9-]*", message)) <= flags, message
        assert set(re.findall(r"(?<![\w{])([a-z_0-9]+)=\S", message)) <= parameters, message


@pytest.mark.slow
@pytest.mark.parametrize("key", PYTHON)
def test_in_python(key):
    provoke, follow = PYTHON[key]
    try:
        message = said(provoke)
    except jax.errors.JaxRuntimeError as error:  # from under jit
        message = str(error)
    start = re.search(re.escape(key).replace(r"\{\}", ".*"), message)
    assert start, message
    advice = message[start.start() :].partition("\n")[0]
    result, warnings = told(follow, advice)
    assert result is not None and (not isinstance(result, list) or result)
    assert key not in warnings


@pytest.mark.slow
def test_a_call_without_a_method_gets_advice_in_its_own_words():
    advice = said(br.valence_state, "Fe7+", "4f5/2", "brueckner")
    assert br.valence_state("Fe7+", "4f5/2", *quoted(advice)).energy < 0
    advice = said(br.valence_state, "Cu", "4d3/2", "full")
    assert quietly(br.valence_state, "Cu", "4d3/2", "full", correlation=calls(advice)[0]).energy < 0


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    Path("levels.csv").write_text("Configuration,Term,J,Level (cm-1)\n2s2,1S,0,0\n2s.2p,1P*,1,102352\n")
    Path("bare.csv").write_text("energy,f\n21.218,0.276\n")

    def call(line):
        with contextlib.suppress(SystemExit):  # after --help
            return cli.main(shlex.split(line)), *capsys.readouterr()
        return 0, *capsys.readouterr()

    return call


@pytest.mark.slow
@pytest.mark.parametrize("key", COMMANDS)
def test_on_the_command_line(key, run):
    status, _, message = run(COMMANDS[key][0])
    assert (status, key in message) == (2, True), message
    assert [run(line)[0] for line in COMMANDS[key][1:]] == [0] * len(COMMANDS[key][1:])


@pytest.mark.parametrize(
    "line",
    [
        "levels Al --count 8 --method mcdf",
        "ground O2+",
        "levels O2+ --active 2s",
        "hyperfine Li 2s --level df --l-max 4",
        "hyperfine Li 2s --relaxed",
        "isotope-shifts H --count 1 --nucleus point --isotopes 1 2",
        pytest.param("levels W8+ --method mcdf", marks=pytest.mark.slow),
        pytest.param("hyperfine Fe7+ 4f5/2 --level full", marks=pytest.mark.slow),
        pytest.param("polarizability N5+ --breakdown --method mcdf", marks=pytest.mark.slow),
    ],
)
def test_the_command_gives_the_advice_of_the_library_as_its_own_options(line, run):
    message = run(line)[2].splitlines()[-1]
    (option,) = re.findall(
        r'(?:--method mcdf )?--[a-z0-9-]+(?: "[^"]*"| df\S*?(?=\.$| )| brueckner| ci| 0\b)?', message
    )
    status, _, again = run(f"{line} {option}")
    assert (status, message in again) == (0, False)
    assert not re.search(r"[a-z]=|br\.", message)
