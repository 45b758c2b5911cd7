"""The response of atoms and ions to light, by the relativistic MCRRPA and by levels correlated with the core.

The names listed here are the public interface. Numbers are in atomic units unless a name carries a unit.
"""

import jax

from . import operators, units
from ._atom.atom import Atom
from ._atom.nucleus import Fermi, Point, Uniform
from ._basis.splines import Basis
from ._errors import ConvergenceError, InputError, PhysicsWarning
from ._properties.autoionization import Autoionization, autoionization
from ._properties.blackbody import BlackbodyShift, blackbody_shift
from ._properties.contributions import Breakdown
from ._properties.crossings import Crossings, magic_wavelengths, tune_out_wavelengths
from ._properties.decays import Transitions
from ._properties.derivatives.level_rules import photoionization
from ._properties.derivatives.rules import excitations, ground_state
from ._properties.energy_breakdown import EnergyBreakdown, energy_breakdown
from ._properties.hyperfine import Hyperfine
from ._properties.hyperfine_decay import HyperfineInducedDecay, hyperfine_induced_decay
from ._properties.isotope_shifts import IsotopeShifts, isotope_shifts
from ._properties.matrix_element import MatrixElement
from ._properties.polarizability_breakdown import PolarizabilityBreakdown, polarizability_breakdown
from ._properties.quadrupole import quadrupole_moment
from ._properties.quantum_defects import QuantumDefects, quantum_defects
from ._properties.rabbitt import Rabbitt, rabbitt
from ._properties.recombination import (
    Recombination,
    RecombinationCrossSections,
    recombination,
    recombination_cross_sections,
)
from ._properties.resonances import Resonances, resonances
from ._properties.sensitivities import Sensitivities
from ._properties.spectrum import Photoionization
from ._properties.stieltjes import Stieltjes, stieltjes
from ._properties.two_photon import TwoPhotonIonization, two_photon_ionization
from ._properties.two_photon_decay import TwoPhotonDecay, two_photon_decay
from ._properties.two_photon_lines import TwoPhotonLines, two_photon_lines
from ._properties.valence_state import ValenceState
from ._properties.wigner_delays import WignerDelays, wigner_delays
from ._released import (
    Correlation,
    c6,
    hyperfine,
    levels,
    matrix_element,
    polarizability,
    sensitivities,
    transitions,
    valence_state,
)
from ._states.ground import GroundState
from ._states.levels import Level, Levels
from ._states.lines import Lines, OpenShellLines
from ._states.methods import CI, MCDF, MCRRPA
from ._tools.checks.compare import Comparison, compare
from ._tools.checks.convergence import Check, check
from ._tools.codes.chianti import write_chianti
from ._tools.codes.grasp import read_grasp, write_grasp
from ._tools.saving.saved import load, save
from ._tools.scan.run import Scan, scan
from ._version import __version__

jax.config.update("jax_enable_x64", True)

__all__ = [
    "CI",
    "MCDF",
    "MCRRPA",
    "Atom",
    "Autoionization",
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
    "HyperfineInducedDecay",
    "InputError",
    "IsotopeShifts",
    "Level",
    "Levels",
    "Lines",
    "MatrixElement",
    "OpenShellLines",
    "Photoionization",
    "PhysicsWarning",
    "Point",
    "PolarizabilityBreakdown",
    "QuantumDefects",
    "Rabbitt",
    "Recombination",
    "RecombinationCrossSections",
    "Resonances",
    "Scan",
    "Sensitivities",
    "Stieltjes",
    "Transitions",
    "TwoPhotonDecay",
    "TwoPhotonIonization",
    "TwoPhotonLines",
    "Uniform",
    "ValenceState",
    "WignerDelays",
    "__version__",
    "autoionization",
    "blackbody_shift",
    "c6",
    "check",
    "compare",
    "energy_breakdown",
    "excitations",
    "ground_state",
    "hyperfine",
    "hyperfine_induced_decay",
    "isotope_shifts",
    "levels",
    "load",
    "magic_wavelengths",
    "matrix_element",
    "operators",
    "photoionization",
    "polarizability",
    "polarizability_breakdown",
    "quadrupole_moment",
    "quantum_defects",
    "rabbitt",
    "read_grasp",
    "recombination",
    "recombination_cross_sections",
    "resonances",
    "save",
    "scan",
    "sensitivities",
    "stieltjes",
    "transitions",
    "tune_out_wavelengths",
    "two_photon_decay",
    "two_photon_ionization",
    "two_photon_lines",
    "units",
    "valence_state",
    "wigner_delays",
    "write_chianti",
    "write_grasp",
]
