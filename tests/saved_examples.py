"""One small result of every kind. `python tests/saved_examples.py` writes those that tests/format_1 lacks.

The files there stand for what users have saved. Once released they are never written again: they must keep opening.
"""

import contextlib
import functools
import tempfile
from pathlib import Path

from common import ground, quietly

import bspline_rpa as br
from bspline_rpa._properties.polarizability import polarizability_table
from bspline_rpa._properties.quadrupole import quadrupole_table
from bspline_rpa._released import polarizabilities

FOLDER = Path(__file__).parent / "format_1"
SMALL = br.Basis(24, 6, 30.0)


_DOUBLY_EXCITED = br.CI(["2s2"], external=0)


def helium():
    return ground(br.Atom("He", nucleus=br.Point()), basis=SMALL)


def beryllium():
    return ground("Be", "2s 2p", basis=SMALL)


@functools.cache
def _clock():
    return br.levels(br.Atom("Be", moment=-1.2), 3, br.MCDF("2s 2p"), basis=SMALL)


def _ends(found, label):
    return found[label], found[0]


def _comparison():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("he.csv").write_text("energy (eV), f\n21.218, 0.276\n")
        return br.compare(br.excitations(helium(), count=2), "he.csv")


_EXAMPLES = {
    "ground_state": lambda: ground(
        br.Atom(Z=4.25, electrons=4, nucleus=br.Uniform(2.5)), "2s 2p", breit=True, basis=SMALL
    ),
    "lines": lambda: br.excitations(beryllium(), count=2),
    "open_shell_lines": lambda: br.excitations(ground("Li", basis=SMALL), count=2),
    "transitions": lambda: br.transitions(helium(), count=3),
    "polarizability": lambda: polarizabilities(helium(), [0.0, 0.3j], 1, "rpa", None, False),
    "photoionization": lambda: br.photoionization(helium(), [0.5, 1.0], thresholds={"1s1/2": "24.587 eV"}),
    "quantum_defects": lambda: br.quantum_defects(helium(), omega=[0.92]),
    "resonances": lambda: br.resonances(beryllium(), 0.42, 0.43, frozen="1s"),
    "stieltjes": lambda: br.stieltjes(helium(), [1.2]),
    "two_photon_ionization": lambda: br.two_photon_ionization(helium(), [0.55]),
    "two_colours": lambda: br.two_photon_ionization(br.levels("H", 1, basis=SMALL)[0], [0.3], second=0.22),
    "rabbitt": lambda: br.rabbitt(helium(), "400 nm", [10], angles_deg=[30]),
    "two_photon_lines": lambda: br.two_photon_lines(helium(), count=1),
    "sensitivities": lambda: br.sensitivities(helium(), count=1),
    "hyperfine": lambda: br.hyperfine("Li", "2p3/2", spin=1.5, moment=3.256, quadrupole_barn=-0.04, basis=SMALL),
    "breakdown": lambda: example("hyperfine").a_breakdown,
    "valence_state": lambda: br.valence_state(
        "Li", "2s", "brueckner", correlation=br.Correlation(l_max=1, extrapolate=False), basis=SMALL
    ),
    "matrix_element": lambda: br.matrix_element("Li", "2p1/2", br.operators.multipole("E1"), "2s", basis=SMALL),
    "levels": lambda: br.levels("B", "2s 2p", 5, basis=SMALL),
    "level": lambda: br.levels("Li", count=3, correlation=br.Correlation(None, 1, False, False), basis=SMALL)[1],
    "level_transitions": lambda: br.transitions(example("levels"), 1, energies={"2P3/2": "15.3 cm-1"}),
    "level_hyperfine": lambda: br.hyperfine(example("levels")[1], spin=1.5, moment=2.689, quadrupole_barn=0.04),
    "level_sensitivities": lambda: br.sensitivities(example("levels")),
    "two_electrons": lambda: br.levels(
        "Be", count=4, correlation=br.Correlation(None, 1, False, False), basis=br.Basis(24, 6, 50.0)
    ),
    "two_electron_transitions": lambda: br.transitions(example("two_electrons"), 1),
    "polarizability_breakdown": lambda: br.polarizability_breakdown(example("level"), 0.01),
    "crossings": lambda: br.magic_wavelengths(example("level").levels[0], example("level"), 0.01, 0.066),
    "blackbody_shift": lambda: br.blackbody_shift(example("level").levels[0], example("level")),
    "isotope_shifts": lambda: br.isotope_shifts(example("levels"), False, isotopes=(10, 11)),
    "energy_breakdown": lambda: br.energy_breakdown(
        ground("Ne8+", breit=True, qed=True, recoil=True, basis=br.Basis(24, 6, 3.0))
    ),
    "recombination": lambda: br.recombination("H+", 1e4, n_max=2),
    "recombination_cross_sections": lambda: br.recombination_cross_sections("Li2+", [0.1, 1.0], n_max=2),
    "level_photoionization": lambda: br.photoionization(br.levels("H", 1, basis=SMALL)[0], [0.55, 0.7]),
    "wigner_delays": lambda: br.wigner_delays(br.photoionization(helium(), [0.5, 1.0], nondipole=True), [0, 60], 30),
    "autoionization": lambda: br.autoionization(br.levels("Ne8+", 1, _DOUBLY_EXCITED, basis=br.Basis(24, 6, 4.0))),
    "two_photon_decay": lambda: br.two_photon_decay(*_ends(br.levels("H", 4, basis=SMALL), "2s 2S1/2"), [0.2, 0.5]),
    "hyperfine_induced_decay": lambda: br.hyperfine_induced_decay(*_ends(_clock(), "3P0")),
    "second_order_transitions": lambda: br.transitions(_clock(), 1),
    "polarizability_curve": lambda: polarizability_table(example("level"), [0.01, 0.02], F=1, with_vector=True),
    "quadrupole": lambda: quadrupole_table(br.levels("H", select={"3/2-": 1}, basis=SMALL)[0]),
    "scan": lambda: br.scan(["He", "Li"], "ground", basis=SMALL, progress=False),
    "comparison": _comparison,
    "check": lambda: br.check(helium()),
}
NAMES = tuple(_EXAMPLES)


@functools.cache
def example(name):
    return quietly(_EXAMPLES[name])


if __name__ == "__main__":
    for name in NAMES:
        if not (path := FOLDER / f"{name}.h5").exists():
            br.save(example(name), path)
