"""Everything that a saved file can hold: each kind of object, and the names of its fields in the file.

These names are the file format. When an attribute is renamed, change only its side of the pair here.
A field that is added later needs a default, which the files of earlier releases will get.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

from ..._atom.atom import Atom
from ..._atom.corrections import Corrections
from ..._atom.masses import IsotopePair
from ..._atom.moments import Moments
from ..._atom.nucleus import Fermi, Point, Uniform
from ..._atom.potential import Potential
from ..._atom.shells import Shell
from ..._basis.splines import Basis
from ..._basis.symmetry import Symmetry
from ..._ci.labels import Label
from ..._ci.space import Space
from ..._continuum.channels import IonLevel
from ..._io.table import Column, Table
from ..._mbpt.partial_waves import PartialWaves
from ..._mcdf.model import Model
from ..._mcdf.solve import Solution
from ..._properties.autoionization import Autoionization
from ..._properties.blackbody import BlackbodyShift
from ..._properties.continuum_request import Ionization
from ..._properties.contributions import Breakdown
from ..._properties.crossings import Crossings
from ..._properties.decays import SecondOrderDecay, TransitionRequest, Transitions
from ..._properties.energy_breakdown import EnergyBreakdown
from ..._properties.hyperfine import Hyperfine
from ..._properties.hyperfine_decay import HyperfineInducedDecay
from ..._properties.isotope_shifts import IsotopeShifts
from ..._properties.level_continuum import LevelIonization
from ..._properties.matrix_element import LevelRequest, MatrixElement
from ..._properties.polarizability import Polarizabilities
from ..._properties.polarizability_breakdown import PolarizabilityBreakdown
from ..._properties.quantum_defects import QuantumDefects
from ..._properties.rabbitt import Rabbitt
from ..._properties.recombination import Recombination, RecombinationCrossSections
from ..._properties.resonances import Resonances
from ..._properties.sensitivities import Sensitivities
from ..._properties.spectrum import Photoionization
from ..._properties.stieltjes import Stieltjes
from ..._properties.two_photon import TwoPhotonIonization
from ..._properties.two_photon_decay import TwoPhotonDecay
from ..._properties.two_photon_lines import TwoPhotonLines
from ..._properties.valence_state import ValenceState
from ..._properties.wigner_delays import WignerDelays
from ..._released import Correlation
from ..._states.averaged import Averaged
from ..._states.calls import Call, Opaque
from ..._states.completeness import Gap
from ..._states.ground import GroundState
from ..._states.levels import Level, Levels
from ..._states.lines import Lines, OpenShellLines
from ..._states.many_electrons import ManyElectrons
from ..._states.mcrrpa import Mcrrpa
from ..._states.methods import CI, MCDF, MCRRPA
from ..._states.multireference import Target
from ..._states.naming import Name
from ..._states.one_electron import OneElectron
from ..._states.pair_levels import PairLevel
from ..._states.references import References
from ..._states.response_request import Request
from ..._states.result import Tabulated
from ..._states.targets import Threshold
from ..._states.two_electrons import TwoElectrons
from ..._states.valence_request import ValenceRequest
from ..checks.compare import Comparison
from ..checks.convergence import Check
from ..scan.run import Scan
from . import earlier, states

Fields = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Kind:
    """`plain` lists the attributes that are saved as they are, each as "attribute" or "name in the file=attribute".

    Those in `converted` are left out or take another form:
    `pack(object)` gives their fields, and `unpack(**all fields)` the object.
    """

    cls: type
    plain: str
    converted: str = ""
    pack: Callable[[Any], Fields] = lambda _: {}
    unpack: Callable[..., Any] | None = None

    @property
    def attributes(self) -> dict[str, str]:
        return {word.partition("=")[0]: word.rpartition("=")[2] for word in self.plain.split()}

    def fields(self, value: Any) -> Fields:
        return {name: getattr(value, attribute) for name, attribute in self.attributes.items()} | self.pack(value)

    def build(self, fields: Fields) -> Any:
        attributes = self.attributes
        return (self.unpack or self.cls)(**{attributes.get(name, name): value for name, value in fields.items()})


def _atom(atom: Atom) -> Fields:
    unusual: Fields = {"potential": atom.potential, "corrections": any(atom._corrections) and atom._corrections}
    unusual |= {"moments": atom._given_moments}
    return {name: value for name, value in unusual.items() if value}


def _model(model: Model) -> Fields:
    """A field is left out where it has its default, so that earlier releases still open those files."""
    unusual = {
        name: value for name in ("levels", "confined") if (value := getattr(model, name)) != getattr(Model, name)
    }
    return {"knots_bohr": model.grid.points} | unusual


def _frozen(request: Request) -> Fields:
    return {"frozen": [request.ground._solution.model.space.orbitals[a] for a in sorted(request.frozen)]}


def _request(ground: GroundState, method: str, frozen: tuple[Shell, ...]) -> Request:
    return Request(ground, method, frozenset(map(ground._solution.model.space.orbitals.index, frozen)))


def _roots(lines: Lines) -> Fields:
    return {"roots": states.root_fields(lines._request.problem(lines._symmetry), lines._u, lines._v)}


def _lines(roots: Fields, **rest: Any) -> Lines:
    u, v = states.roots_of(rest["_request"].problem(rest["_symmetry"]), **roots)
    return Lines(_u=u, _v=v, **rest)


def _core(request: ValenceRequest) -> Fields:
    return {"core": request.core.shells, "basis": request.core.basis, "knots_bohr": request.core.grid.points}


def _valence_request(core: tuple[Shell, ...], basis: Basis, knots_bohr: Any, **rest: Any) -> ValenceRequest:
    request = ValenceRequest(**rest)
    vars(request)["core"] = states.SavedCore(request.atom, basis, core, knots_bohr)
    return request


def _valence_orbital(state: ValenceState) -> Fields:
    spectrum = state._request.core.spectrum(state._request.states[0].kappa)
    return {"coefficients": state._vector @ spectrum.coefficients[: len(state._vector)]}


def _frozen_core(cls: type, plain: str) -> Kind:
    def unpack(switched_off_hartree: Any = 0.0, **rest: Any) -> Any:
        vars(theory := cls(**earlier.frozen_core(**rest)))["shifts"] = switched_off_hartree
        return theory

    def pack(theory: Any) -> Fields:
        return {} if theory.errors is None else {"switched_off_hartree": theory.shifts}

    return Kind(
        cls, f"{_THEORY} method=options uncertainty_hartree=errors coefficients model {plain}", "", pack, unpack
    )


_THEORY = "atom space basis breit automatic_basis=automatic missed_levels=missed limit_hartree=limit doubtful lost"
_SETUP, _REQUEST, _OMEGA = "setup=_setup", "request=_request", "omega_hartree=omega"
_CAPTURE = "recombined_atom=atom basis initial_level n_max labels binding_energy_hartree=binding_energy"
_LINES = (
    "energy_hartree=energy physical irregular_hartree=irregular threshold_hartree=threshold "
    f"amplitudes=_amplitudes labels=_labels symmetry=_symmetry {_REQUEST}"
)
KINDS = {
    # Inputs
    "atom": Kind(
        Atom,
        "Z electrons isotope nucleus c core",
        "potential _corrections _given_moments",
        _atom,
        lambda corrections=None, moments=None, **rest: Atom(
            _corrections=corrections or Corrections(), _given_moments=moments, **rest
        ),
    ),
    "corrections": Kind(Corrections, "retardation self_energy vacuum_polarization normal specific"),
    "pair of isotopes": Kind(IsotopePair, "first second delta_mass_ratio delta_r2_fm2"),
    "potential": Kind(Potential, "values_hartree=values", "digest", unpack=Potential.of),
    "point nucleus": Kind(Point, ""),
    "uniform nucleus": Kind(Uniform, "rms_fm estimated"),
    "Fermi nucleus": Kind(Fermi, "rms_fm skin_fm estimated"),
    "basis": Kind(Basis, "size order radius_bohr=radius"),
    "shell": Kind(Shell, "n kappa"),
    "space": Kind(Space, "core active active_electrons=electrons"),
    "symmetry": Kind(Symmetry, "J odd"),
    "correlation": Kind(Correlation, "shells l_max extrapolate screening orbitals"),
    "CI": Kind(CI, "references external core l_max extrapolate shells orbitals"),
    "MCDF": Kind(MCDF, "active"),
    "MCRRPA": Kind(MCRRPA, "active frozen tamm_dancoff"),
    "partial waves": Kind(
        PartialWaves, "shells l_max extrapolate asymptotic order orbitals shared_l_max", unpack=earlier.waves
    ),
    "nuclear moments": Kind(Moments, "g_factor spin quadrupole_barn"),
    "call": Kind(Call, "function arguments basis"),
    "opaque": Kind(Opaque, "description", "value"),
    "complex": Kind(complex, "real imag"),
    "model": Kind(
        Model,
        "atom space basis breit",
        "levels confined",
        pack=_model,
        unpack=lambda knots_bohr, **rest: states.model_on(knots_bohr, **rest),
    ),
    "request": Kind(Request, "ground method", "frozen", _frozen, _request),
    "ionization request": Kind(Ionization, "request measured_thresholds_hartree=measured"),
    "ionization of a level": Kind(
        LevelIonization, "source basis breit label J method thresholds_hartree=levels measured skipped remarks"
    ),
    "rough threshold": Kind(Threshold, "configuration energy_hartree=energy"),
    "level of the ion": Kind(IonLevel, "label size"),
    "valence request": Kind(
        ValenceRequest,
        "atom states level=approximation relaxed waves given_basis breit",
        pack=_core,
        unpack=_valence_request,
    ),
    "transitions request": Kind(
        TransitionRequest, "levels polarization measured_levels=measured tuned shown_lines=shown"
    ),
    "level request": Kind(LevelRequest, "states level=approximation", unpack=earlier.level_request),
    # Parts of results
    "averaged state": Kind(Averaged, f"{_THEORY} wave_function=solution"),
    "roots": Kind(Mcrrpa, f"{_THEORY} request symmetries"),
    "valence levels": _frozen_core(OneElectron, "shells energies_hartree=removal"),
    "levels of two electrons": _frozen_core(
        TwoElectrons, "series resolved_hartree=resolved kappas ion_energies_hartree=ion_energies levels"
    ),
    "levels of many electrons": _frozen_core(
        ManyElectrons,
        "references targets kept energies_hartree=energies weights orbital_energies_hartree=orbital_energies",
    ),
    "levels of a configuration": Kind(Target, "symmetry occupations levels"),
    "references": Kind(References, "space occupations is_complete auxiliary"),
    "level of two electrons": Kind(PairLevel, "symmetry number energies_hartree=energies tail_hartree=tail vectors"),
    "gap among levels": Kind(Gap, "configuration odd energy_hartree=energy misplaced"),
    "level name": Kind(Name, "shown ls"),
    "wave function": Kind(
        Solution, "", "model coefficients state last_step", states.solution_fields, states.solution_of
    ),
    "label": Kind(Label, "configuration term weight"),
    "column": Kind(Column, "key title unit values style error"),
    "table": Kind(Table, "heading columns facts name"),
    # Results
    "ground state": Kind(
        GroundState,
        "energy_hartree=energy orbital_energies_hartree=_energies occupations=_occupations "
        "mean_radii_bohr=_mean_radii wave_function=_solution automatic_basis=_automatic",
        "_device _level",  # the device is left behind: the machine that loads the file may lack it
        lambda ground: {"level": ground._level} if ground._level else {},
        lambda level=0, **rest: GroundState(_level=level, **rest),
    ),
    "lines": Kind(
        Lines,
        _LINES,
        "_u _v",
        _roots,
        _lines,
    ),
    "lines of an open shell": Kind(OpenShellLines, f"J {_LINES}"),
    "levels": Kind(
        Levels,
        "total_energy_hartree=total_energy g_factor names=_names symmetries=_symmetries theory=_theory gaps=_gaps "
        "method=_method",
        "_device",
    ),
    "level": Kind(Level, "levels number"),
    "transitions among levels": Kind(
        Transitions,
        "level_energy_hartree=level_energy upper lower amplitudes=_amplitudes amplitude_uncertainty=_errors "
        f"multipoles=_multipoles {_REQUEST} omitted_decays=_omitted auger_rate_per_s=_auger",
        "second_order",
        lambda lines: {"second_order": lines.second_order} if lines.second_order else {},
        earlier.transitions,
    ),
    "decay of second order": Kind(SecondOrderDecay, "upper lower multipoles photons rate_per_s"),
    "two-photon decay": Kind(
        TwoPhotonDecay,
        "upper lower energy_hartree=energy fraction cascades rates_per_s=_rates spectra_per_s=_spectra "
        "multipoles gauge",
    ),
    "hyperfine-induced decay": Kind(
        HyperfineInducedDecay, "upper lower energy_hartree=energy rates_per_s=_rates multipoles"
    ),
    "polarizability by levels": Kind(
        PolarizabilityBreakdown,
        "level omega_hartree=omega labels gaps_hartree=gaps reduced scalar_terms tensor_terms scalar_uncertainty "
        "tensor_uncertainty c6 c6_uncertainty",
    ),
    "crossings": Kind(
        Crossings,
        "levels energy_hartree=energy uncertainty_hartree=uncertainty alpha detuning_hartree=detuning "
        "curve_omega_hartree=_omega curves=_curves m angle_deg F polarization",
    ),
    "blackbody shift": Kind(BlackbodyShift, "lower upper temperature_k alpha delta_alpha_uncertainty"),
    "photoionization": Kind(
        Photoionization,
        f"{_SETUP} {_OMEGA} amplitudes=_amplitudes shared_phase=_shared_phase delays=_delays open=_open s_matrix "
        "gauge channels=_channels unresolved_hartree=_unresolved final_J=_final slopes=_slopes "
        "higher_amplitudes=_higher higher_channels=_higher_channels",
    ),
    "Wigner delays": Kind(WignerDelays, "spectrum angles_deg azimuth_deg"),
    "autoionization": Kind(
        Autoionization,
        "levels electron_energy_hartree=electron_energy ion_energies_hartree=_ion_energies auger_hartree=_auger "
        "radiative_hartree=_radiative ion=_ion basis",
    ),
    "quantum defects": Kind(
        QuantumDefects,
        f"{_SETUP} {_OMEGA} mu U eigenamplitudes asymmetry limits_hartree=_limits channels kappa=_kappa "
        "symmetry=_symmetry",
    ),
    "resonances": Kind(
        Resonances,
        f"{_SETUP} energy_hartree=energy width_hartree=width q rho_squared limit_hartree=limit peak_mb "
        "labels=_labels symmetry=_symmetry stop_hartree=_stop",
    ),
    "Stieltjes imaging": Kind(Stieltjes, f"{_SETUP} {_OMEGA} cross_section_mb spread_mb gauge"),
    "two-photon ionization": Kind(
        TwoPhotonIonization,
        f"{_SETUP} {_OMEGA} asymmetry amplitudes=_amplitudes gauge channels=_channels second_hartree=second "
        "ranks=_ranks",
    ),
    "RABBITT": Kind(
        Rabbitt,
        f"{_SETUP} {_OMEGA} sidebands angles_deg asymmetry paths=_paths harmonics=_harmonics gauge "
        "channels=_channels harmonic_channels=_holes",
    ),
    "two-photon lines": Kind(TwoPhotonLines, "states delta_length delta_velocity"),
    "recombination": Kind(Recombination, f"{_CAPTURE} partial_cm3_s=_parts temperature_k"),
    "recombination cross sections": Kind(
        RecombinationCrossSections, f"{_CAPTURE} partial_mb=_parts electron_energy_hartree=electron_energy"
    ),
    "sensitivities": Kind(
        Sensitivities, "source q_hartree=q field_shift_hartree_per_fm2=field_shift", unpack=earlier.sensitivities
    ),
    "isotope shifts": Kind(
        IsotopeShifts, "source normal specific field_hartree_per_fm2=field relaxation isotopes=_pair"
    ),
    "energy breakdown": Kind(
        EnergyBreakdown,
        "source coulomb_hartree=coulomb breit_hartree=breit retardation_hartree=retardation "
        "self_energy_hartree=self_energy vacuum_polarization_hartree=vacuum_polarization recoil_hartree=recoil",
    ),
    "breakdown": Kind(Breakdown, "values labels unit"),
    "hyperfine": Kind(
        Hyperfine,
        f"{_REQUEST} a_mhz b_mhz_per_barn a_error_mhz b_error_mhz_per_barn a_breakdown b_breakdown "
        "energy_hartree=energy magnetization moments=_moments",
    ),
    "valence state": Kind(
        ValenceState,
        f"{_REQUEST} energy_hartree=energy second_order_shift_hartree=second_order_shift error_hartree=error breakdown",
        "_vector",
        _valence_orbital,
        lambda coefficients, **rest: ValenceState(_vector=coefficients, **rest),
    ),
    "matrix element": Kind(MatrixElement, f"{_REQUEST} reduced error {_OMEGA} breakdown operator=_name rank=_rank"),
    "scan": Kind(Scan, "rows=_rows"),
    "tabulated": Kind(Tabulated, "table"),
    "polarizabilities": Kind(Polarizabilities, "table"),
    "comparison": Kind(Comparison, "table"),
    "check": Kind(Check, "table summary=_summary basis larger_basis"),
}
