"""Whole tasks against what they cannot do without.

python benchmarks/tasks.py [NAME ...] [--device gpu]
"""

import itertools
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from timing import main, report, run, seconds

import bspline_rpa as br
from bspline_rpa._mcdf.two_photon_tables import DIPOLE, FINAL
from bspline_rpa._states.calculation import setting

START = [sys.executable, "-c", "import jax; jax.numpy.ones(1)"]


def _command(device: str | None, cache: str, *words: str) -> None:
    options = ["--device", device] if device else []
    run([sys.executable, "-m", "bspline_rpa", *words, *options], {"JAX_COMPILATION_CACHE_DIR": cache})


def command(device: str | None) -> None:
    def first() -> None:
        with tempfile.TemporaryDirectory() as empty:
            _command(device, empty, *words)

    words, baseline = ("lines", "Be", "--active", "2s 2p"), seconds(lambda: run(START)).wall
    report("the Be command, first run", seconds(first).wall, baseline, "starting JAX", 10)
    with tempfile.TemporaryDirectory() as cache:
        report(
            "the Be command, later runs",
            seconds(lambda: _command(device, cache, *words)).wall,
            baseline,
            "starting JAX",
            4,
        )


def scan(device: str | None) -> None:
    def singles() -> None:
        for Z in range(2, 101):
            br.excitations(br.ground_state(br.Atom(Z=Z, electrons=2)), device=device)

    br.excitations(br.ground_state("He"), device=device)
    baseline = seconds(singles, 1, warm_up=False).wall + seconds(lambda: run(START)).wall
    with tempfile.TemporaryDirectory() as folder:
        words = "scan", "He-like, Z = 2 to 100", "--output", f"{folder}/scan.csv"
        ours = seconds(lambda: _command(device, folder, *words), 1, warm_up=False).wall
    report("a scan of 99 ions", ours, baseline, "99 compiled runs and one start", 1.3)


def spectrum(device: str | None) -> None:
    ground, omega = br.ground_state("Ar", device=device), np.linspace(16.3, 100, 2000) * br.units.eV
    many, one = (seconds(lambda w=w: br.photoionization(ground, w), 2).wall for w in (omega, omega[-1:]))
    report("Ar photoionization at 2000 energies", many, one, "one energy", 2)


def two_photon(device: str | None) -> None:
    ground, omega = br.ground_state("Ar", device=device), np.linspace(0.3, 0.58, 500)
    setup = br.two_photon_ionization(ground, omega[-1])._setup
    with setting({"device": device}):
        baseline = seconds(lambda: [setup.problem(s).spectrum().regular for s in (DIPOLE, *FINAL)], 1, False).wall
    ours = seconds(lambda: br.two_photon_ionization(ground, omega), 1, warm_up=False).wall
    report("Ar two-photon ionization at 500 energies", ours, baseline, "its three diagonalizations", 3)


def two_photon_curves(device: str | None) -> None:
    """One point is the highest, which has the basis of the whole curve."""
    argon, helium = br.ground_state("Ar", device=device), br.levels("He", 1, device=device)[0]
    closed = br.ground_state("He", device=device)
    curves: dict[str, tuple[Callable[[Any], Any], Any]] = {
        "Ar, RRPA, above threshold": (lambda w: br.two_photon_ionization(argon, w), np.linspace(0.6, 1.0, 200)),
        "He, close coupling": (lambda w: br.two_photon_ionization(helium, w), np.linspace(0.5, 1.1, 200)),
        "He, RABBITT at 3200 nm": (lambda q: br.rabbitt(closed, "3200 nm", q), np.arange(100, 500, 2)),
    }
    for name, (curve, points) in curves.items():
        one, every = (seconds(lambda x=x, f=curve: f(x), 1, warm_up=False).cpu for x in (points[-1:], points))
        report(f"{name}, 200 points", every, one, "one", 5)


def gradients(device: str | None) -> None:
    """By Z, c, the radius and the frequency. Every call has a new c, so that nothing is remembered."""
    cases: dict[str, tuple[str, str | None, Callable[[Any, Any], Any]]] = {
        "energy": ("Be", "2s 2p", lambda ground, _: ground.energy),
        "oscillator strength": ("Be", "2s 2p", lambda ground, _: br.excitations(ground).f_length[1]),
        "line energy": ("Xe", None, lambda ground, _: br.excitations(ground).energy[0]),
        "polarizability": ("Xe", None, lambda ground, omega: br.polarizability(ground, omega / 5)),
        "cross section": ("Ar", None, lambda ground, omega: br.photoionization(ground, omega).cross_section_mb[0]),
    }
    for what, (ion, active, read) in (cases | {"hyperfine constant": ("Cs", None, None)}).items():
        atom, calls = br.Atom(ion), itertools.count()

        def value(x: Any, ion: str = ion, active: str | None = active, read: Any = read) -> Any:
            moved = br.Atom(ion, Z=x[0], c=x[1], nucleus=br.Fermi(x[2]))
            if read is None:
                return br.hyperfine(moved, "6s", "df+rpa", device=device).a_mhz
            return read(br.ground_state(moved, active, device=device), x[3])

        def timed(function: Any, atom: Any = atom, calls: Any = calls) -> float:
            return seconds(
                lambda: function(np.array([atom.Z, atom.c + 1e-3 * next(calls), atom.nucleus.rms_fm, 1]))
            ).wall

        report(f"gradient of the {what} of {ion}", timed(jax.grad(value)), timed(value), "the value", 3)


def parameters(device: str | None) -> None:
    def line(heights: Any) -> Any:
        centres = np.linspace(0, 6, len(heights))
        atom = br.Atom("Be", potential=lambda r: jax.numpy.exp(-((r[:, None] - centres) ** 2)) @ heights)
        return br.excitations(br.ground_state(atom, "2s 2p", device=device), count=2).f_length[1]

    random = np.random.default_rng(0)
    many, few = (seconds(lambda n=n: jax.grad(line)(1e-3 * random.random(n) / n)).wall for n in (60, 2))
    report("gradient of Be's line by 60 parameters", many, few, "2 parameters", 1.5)


def first_gradient(device: str | None) -> None:
    def first() -> None:
        with tempfile.TemporaryDirectory() as empty:
            run([sys.executable, "-c", program], {"JAX_COMPILATION_CACHE_DIR": empty})

    line = f"br.excitations(br.ground_state(br.Atom('Be', Z=Z), '2s 2p', device={device!r})).f_length[1]"
    program = f"import jax, bspline_rpa as br; jax.grad(lambda Z: {line})(4.0)"
    report(
        "the first gradient of Be's line",
        seconds(first, 2, False).wall,
        seconds(lambda: run(START)).wall,
        "starting JAX",
        10,
    )


if __name__ == "__main__":
    main(command, scan, spectrum, two_photon, two_photon_curves, gradients, parameters, first_gradient)
