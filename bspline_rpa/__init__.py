"""The response of atoms and ions to light, by the relativistic MCRRPA and by levels correlated with the core.

The names listed here are the public interface. Numbers are in atomic units unless a name carries a unit.
"""

import jax

from . import operators, units
from ._atom.atom import Atom
from ._atom.nucleus import Fermi, Point, Uniform
from ._bound.ground import GroundState
from ._bound.lines import Lines
from ._bound.transitions import Transitions
from ._checks.compare import Comparison, compare
from ._checks.convergence import Check, check
from ._clocks.blackbody import BlackbodyShift, blackbody_shift
from ._clocks.breakdown import PolarizabilityBreakdown, polarizability_breakdown
from ._clocks.crossings import Crossings, magic_wavelengths, tune_out_wavelengths
from ._derivatives.rules import excitations, ground_state, photoionization
from ._derivatives.sensitivities import Sensitivities
from ._either import c6, hyperfine, polarizability, sensitivities, transitions
from ._errors import ConvergenceError, InputError, PhysicsWarning
from ._io.codes.chianti import write_chianti
from ._io.codes.grasp import read_grasp, write_grasp
from ._io.saving.saved import load, save
from ._ionization.photoionization import Photoionization
from ._ionization.quantum_defects import QuantumDefects, quantum_defects
from ._ionization.resonances import Resonances, resonances
from ._ionization.stieltjes import Stieltjes, stieltjes
from ._ionization.two_photon import TwoPhotonIonization, two_photon_ionization
from ._ionization.two_photon_lines import TwoPhotonLines, two_photon_lines
from ._levels.levels import Level, Levels
from ._levels.lowest import levels
from ._one_electron.breakdown import Breakdown
from ._one_electron.correlation import Correlation
from ._one_electron.hyperfine import Hyperfine
from ._one_electron.valence import MatrixElement, ValenceState, matrix_element, valence_state
from ._radial.splines import Basis
from ._scan.run import Scan, scan
from ._shifts.breakdown import EnergyBreakdown, energy_breakdown
from ._shifts.isotopes import IsotopeShifts, isotope_shifts
from ._version import __version__

jax.config.update("jax_enable_x64", True)

__all__ = [
    "Atom",
    "Basis",
    "BlackbodyShift",
    "Breakdown",
    "Check",
    "Comparison",
    "ConvergenceError",
    "Correlation",
    "Crossings",
    "EnergyBreakdown",
    "Fermi",
    "GroundState",
    "Hyperfine",
    "InputError",
    "IsotopeShifts",
    "Level",
    "Levels",
    "Lines",
    "MatrixElement",
    "Photoionization",
    "PhysicsWarning",
    "Point",
    "PolarizabilityBreakdown",
    "QuantumDefects",
    "Resonances",
    "Scan",
    "Sensitivities",
    "Stieltjes",
    "Transitions",
    "TwoPhotonIonization",
    "TwoPhotonLines",
    "Uniform",
    "ValenceState",
    "__version__",
    "blackbody_shift",
    "c6",
    "check",
    "compare",
    "energy_breakdown",
    "excitations",
    "ground_state",
    "hyperfine",
    "isotope_shifts",
    "levels",
    "load",
    "magic_wavelengths",
    "matrix_element",
    "operators",
    "photoionization",
    "polarizability",
    "polarizability_breakdown",
    "quantum_defects",
    "read_grasp",
    "resonances",
    "save",
    "scan",
    "sensitivities",
    "stieltjes",
    "transitions",
    "tune_out_wavelengths",
    "two_photon_ionization",
    "two_photon_lines",
    "units",
    "valence_state",
    "write_chianti",
    "write_grasp",
]
