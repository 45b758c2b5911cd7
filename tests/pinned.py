"""One small calculation by each route, through calls that name their theory.

tests/reference/pinned.json holds what release d7d9289 gave for them. It shows that moving code changes no
number, and says nothing of whether a number is right. `python tests/pinned.py` adds the routes that the file lacks.
"""

import functools
import json
from pathlib import Path

import jax
import numpy as np
from common import ground, quietly

import bspline_rpa as br

FILE = Path(__file__).parent / "reference" / "pinned.json"
SMALL, ION = br.Basis(30, 6, 30.0), br.Basis(30, 6, 8.0)
SECOND_ORDER, ALL_ORDERS = br.Correlation(None, 2, False, False), br.Correlation(None, 2, False, True)
ALL = {"breit": True, "qed": True, "recoil": True}


def fields(result, names):
    return np.concatenate([np.ravel(getattr(result, name)) for name in names.split()])


def beryllium():
    return ground("Be", "2s 2p", basis=SMALL)


def neon():
    return ground("Ne", basis=br.Basis(50, 7, 20.0))


@functools.cache
def found(name):
    return {
        "mcdf": lambda: br.levels("Ar13+", "2s 2p", 5, basis=br.Basis(30, 6, 3.0), **ALL),
        "one": lambda: br.levels("Mg+", count=3, correlation=SECOND_ORDER, basis=SMALL),
        "one, screened": lambda: br.levels("Be+", count=3, correlation=ALL_ORDERS, basis=SMALL),
        "two": lambda: br.levels("B+", count=5, correlation=SECOND_ORDER, basis=SMALL, **ALL),
        "two, all orders": lambda: br.levels("B+", count=5, correlation=ALL_ORDERS, basis=SMALL),
    }[name]()


def of_levels(name):
    levels = found(name)
    lines, hyperfine = br.transitions(levels, 1), br.hyperfine(levels[2])
    numbers = levels.total_energy[:1], levels.energy, np.nan_to_num(levels.g_factor), lines.line_strength
    return np.r_[*numbers, hyperfine.a_mhz, hyperfine.b_mhz_per_barn, br.polarizability(levels[0], 0.05)]


def hyperfine(level, **options):
    return lambda: fields(br.hyperfine("Mg+", "3p3/2", level, basis=SMALL, **options), "a_mhz b_mhz_per_barn energy")


ROUTES = {
    "Dirac-Fock with Breit, QED and recoil": lambda: [
        br.ground_state("Kr26+", basis=br.Basis(40, 6, 3.0), **ALL).energy
    ],
    "a CI by iteration": lambda: [br.ground_state("Ne2+", "2s 2p 3s 3p", basis=ION).energy],
    "MCRRPA lines": lambda: fields(br.excitations(beryllium(), count=2), "energy f_length f_velocity"),
    "MCTD lines": lambda: fields(br.excitations(beryllium(), "E2", 2, "tda"), "energy f_length"),
    "MCRRPA transitions": lambda: br.transitions(ground("Ne8+", basis=ION), 3, 1).gf_length,
    "MCRRPA polarizability": lambda: [*br.polarizability(beryllium(), [0.1, 0.3j]), br.c6(beryllium())],
    "sensitivities": lambda: fields(br.sensitivities(ground("Ne8+", basis=ION), count=2), "q"),
    "a gradient": lambda: [
        jax.grad(lambda Z: br.polarizability(br.ground_state(br.Atom("He", Z=Z), basis=SMALL)))(2.0)
    ],
    "photoionization": lambda: fields(br.photoionization(neon(), [1.0, 1.5], coupled="2s 2p"), "length_mb velocity_mb"),
    "resonances": lambda: fields(
        br.resonances(ground("Be", "2s 2p"), "12.0 eV", "12.1 eV", frozen="1s"), "energy width"
    ),
    "quantum defects": lambda: br.quantum_defects(ground("He", basis=SMALL), omega=[0.92]).mu,
    "Stieltjes imaging": lambda: br.stieltjes(ground("He", basis=SMALL), [1.2]).cross_section_mb,
    "two photons": lambda: br.two_photon_ionization(ground("He", basis=SMALL), [0.55]).linear_cm4s,
    "hyperfine, relaxed": hyperfine("df", relaxed=True),
    "hyperfine, df+rpa": hyperfine("df+rpa"),
    "hyperfine, full": hyperfine("full", correlation=ALL_ORDERS),
    "hyperfine, correlation orbitals": hyperfine("brueckner", correlation=br.Correlation("2p", 2, False, False, 1)),
    "extrapolated waves": lambda: [
        br.valence_state("Li", "2s", "brueckner", correlation=br.Correlation(l_max=3), basis=SMALL).energy,
        br.levels("He", count=1, correlation=br.Correlation(l_max=3), basis=SMALL).total_energy[0],
    ],
    "isotope shifts": lambda: fields(br.isotope_shifts(found("mcdf"), False), "normal specific"),
    "magic wavelengths": lambda: br.magic_wavelengths(found("one")[0], found("one")[1], 0.02, 0.17).energy,
    **{
        f"levels: {name}": functools.partial(of_levels, name)
        for name in ("mcdf", "one", "one, screened", "two", "two, all orders")
    },
}


def numbers(route):
    return np.ravel(quietly(ROUTES[route])).astype(float).tolist()


if __name__ == "__main__":
    known = json.loads(FILE.read_text()) if FILE.exists() else {}
    rows = (f"{json.dumps(route)}: {json.dumps(known.get(route) or numbers(route))}" for route in ROUTES)
    FILE.write_text("{\n" + ",\n".join(rows) + "\n}\n")
