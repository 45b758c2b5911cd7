"""The theory and the boxes for two photons: the RRPA of a ground state, or close coupling for a level."""

from .. import units
from .._basis.multipoles import GAUGES
from .._basis.symmetry import Symmetry
from .._continuum.two_photon import Absorption, Photons
from .._continuum.two_photon_coupling import Continuum, CoupledAbsorption
from .._continuum.two_photon_response import ResponseAbsorption
from .._errors import InputError, one_of
from .._mcdf.two_photon_tables import DIPOLE, FINAL
from .._numerics.devices import map_over_devices
from .._states.close_coupled import reached
from .._states.ground import GroundState
from .._states.levels import Level
from .._states.lowest import levels
from .._states.methods import MCDF
from .._states.response_request import Request
from .continuum_request import Ionization, Setup, is_coupled
from .level_continuum import LevelContinuum

_EXTENTS = 7.0  # a wide box holds more of the coupling of the channels, which an intermediate Rydberg state feels
_FINER = 0.5  # knots for a faster electron, since the surface term magnifies the error of the final wave
_FROM_A_LEVEL = "start from a level of br.levels"


def require_closed_shells(request: Request, cure: str = "") -> None:
    if request.ground.active:
        raise InputError(
            "Two-photon processes of a ground state need one configuration, since the second-order change of the CI "
            f"weights is not implemented: drop the active space{cure}."
        )


def _require_stable(setup: Setup, photons: Photons) -> None:
    if photons.second is not None and -photons.second.min() >= setup.lowest:
        raise InputError(
            f"An emitted photon, as that of a laser, must not ionize {setup.atom.name} alone, and this one has "
            f"{-photons.second.min() / units.eV:.4g} eV: use a softer one, or name its unit."
        )


def _of_level(level: Level, photons: Photons, gauge: str, *options: object) -> tuple[Setup, Absorption]:
    frozen, coupled, thresholds = options
    found = LevelContinuum(level, photons.highest, FINAL[1], frozen, coupled, thresholds)
    _require_stable(found.setup, photons)
    own, initial = found.coupled, found.coupled.initial

    def continua(totals: list[Symmetry]) -> list[Continuum]:
        every = (own.modes(total, found.thresholds) for total in totals)
        z = level.atom._residual_charge
        return [(modes, modes.box(own.levels, z, photons.highest)) for modes in every if modes.target.size]

    finals = sorted({total for one in FINAL for total in reached(initial, *one)})
    return found.setup, CoupledAbsorption(
        initial, own.vector, continua(reached(initial, *DIPOLE)), continua(finals), gauge
    )


def absorption_of(subject: object, photons: Photons, gauge: str, *options: object) -> tuple[Setup, Absorption]:
    """The options are `frozen`, `coupled` and `thresholds`."""
    gauge = one_of("gauge", gauge, GAUGES)
    if isinstance(subject, GroundState) and subject.J:
        if subject.atom.electrons > 1:
            raise InputError(f"The MCRRPA has two photons for J=0 alone: {_FROM_A_LEVEL}.")
        subject = levels(subject.atom, 1, MCDF(), basis=None if subject._automatic else subject.basis)[0]  # exact too
    if is_coupled(subject, "rpa"):
        return _of_level(subject, photons, gauge, *options)
    setup = Ionization.of(subject, "rpa", *options)
    require_closed_shells(setup.request, f", or {_FROM_A_LEVEL}")
    _require_stable(setup, photons)
    margin = _FINER * max(photons.highest - setup.lowest, 0.0) * setup.source._automatic
    setup = setup.up_to(photons.highest + margin, FINAL[1], extents=_EXTENTS)
    first, *finals = map_over_devices(lambda symmetry: setup.box(symmetry, photons.highest), (DIPOLE, *FINAL))
    return setup, ResponseAbsorption(first, finals, gauge)
