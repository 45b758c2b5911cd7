"""Polarizabilities, and the van der Waals coefficient of Casimir and Polder (Phys. Rev. 73, 360 (1948); recalled):

α(ω) = Σ_n 2ω_n |⟨n|Σ r^k C^k_0|0⟩|² / (ω_n² − ω²),        C₆ = (3/π) ∫ α(iη) α′(iη) dη.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .. import units
from .._basis.multipoles import LARGEST_RANK
from .._basis.wigner import triangle
from .._deferred import is_pending
from .._errors import InputError, collecting, integer, one_of, warn
from .._io import plots
from .._io.table import Column, Table
from .._numerics.arrays import Array
from .._numerics.devices import Device
from .._states.calculation import calculation
from .._states.correlated import Correlated
from .._states.ground import GroundState
from .._states.levels import Level, Levels
from .._states.lines import wavelength_nm
from .._states.lowest import levels_from
from .._states.mcrrpa import roots_about
from .._states.open_shell_polarizability import open_shell_polarizability
from .._states.poles import EVEN_RANK, Poles
from .._states.response_polarizability import frequencies
from .._states.response_request import Request
from .._states.result import Tabulated, result
from .derivatives.rules import ground_polarizability
from .hyperfine_levels import hyperfine_poles, total_of
from .measured import Energies, poles_of, whole_spectrum

Subject = Level | Levels | GroundState
PARTS = {"scalar": (1, 0, 0), "vector": (0, 0, 1), "tensor": (0, 1, 0)}  # by rank, each with its shares in `Poles`


def level_in(subject: Subject, method: str = "rpa", frozen: str | None = None) -> Level:
    """A set stands for its lowest level, and a ground state for the lowest level of the MCRRPA."""
    if isinstance(subject, Level | Levels):
        return subject[0] if isinstance(subject, Levels) else subject
    return levels_from(roots_about(Request.of(subject, method, frozen), 1))[0]


def polarizability(
    level: Subject,
    omega: Array = 0.0,
    rank: int = 1,
    *,
    part: str = "scalar",
    F: float | str | None = None,
    energies: Energies = None,
    device: Device = None,
) -> Array:
    """α(ω) of a `level` by its method, for the multipole of this `rank`, in the shape of `omega`.

    A set stands for its lowest level, and a `ground_state` for that of the MCRRPA, which JAX can differentiate.
    Each frequency is real and below the ionization threshold, or imaginary. A CI level has the `part` "vector"
    and "tensor" too, also for its hyperfine level `F`, and `energies` can map labels to measured energies.
    In σ+ light along the axis a sublevel has α_scalar + m/2F α_vector − (3m² − F(F + 1))/(2F(2F − 1)) α_tensor.
    In MCDF an open shell must be in its ground term.

    >>> from bspline_rpa import MCRRPA, levels
    >>> polarizability(levels("He", 1, MCRRPA()), [0.0, 0.5, 0.5j]).round(4)
    array([1.322 , 1.8339, 1.0565])
    """
    if not isinstance(level, Level | Levels) and part == "scalar" and F is energies is None:
        return ground_polarizability(level, omega, rank, device=device)
    if is_pending(omega):
        raise InputError("Only a ground state has derivatives by the frequency alone: pass plain frequencies.")
    return _polarizability(level, omega, rank, part, energies, device, F)


@calculation
def _polarizability(
    level: Subject, omega: Array, rank: int, part: str, energies: Energies, device: Device, F: object = None
) -> Array:
    level, omega, rank = level_in(level), frequencies(omega), integer("rank", rank, 1, LARGEST_RANK)
    part, total = one_of("part", part, tuple(PARTS)), total_of(level, F)
    if (order := list(PARTS).index(part)) and rank != 1:
        raise InputError(f"The {part} part is that of the dipole: use rank=1.")
    if rank % 2 == 0 and rank <= 2 * level.J:
        raise InputError(EVEN_RANK)
    if part == "vector" and omega.imag.any():
        raise InputError("The vector part is odd in omega, and so imaginary at an imaginary one: use real frequencies.")
    if (level.J if total is None else total) < order / 2:
        return np.zeros(omega.shape)[()]
    if not order and energies is None and total is None:
        return level.levels._theory.polarizability(level.number, omega.ravel(), rank).reshape(omega.shape)[()]
    what = (
        f"A {part} polarizability" if order else f"A polarizability {'at given energies' if total is None else 'of F'}"
    )
    poles = hyperfine_poles(level, poles_of([level], energies, rank, what)[0], total)
    whole_spectrum(level, what).check_frequencies(level.number, poles, omega.ravel())
    _warn_if_induced(level, part)
    return poles.alpha(omega.ravel(), *PARTS[part]).reshape(omega.shape)[()]


def _warn_if_induced(level: Level, part: str) -> None:
    if list(PARTS).index(part) > 2 * level.J:
        warn(
            f"{level.label} has its {part} part from the hyperfine interaction alone. That moves the lines here and "
            "does not mix the levels, so use this part only near a line."
        )


def _can_emit(level: Level) -> bool:
    found = level.levels
    lower = (*found._theory.missed, *zip(found.total_energy, found._symmetries, strict=True))
    other = [one for energy, one in lower if energy < level.total_energy and (-1) ** one.odd != level.parity]
    return any(not isinstance(found._theory, Correlated) or triangle(one.J, 1, level.J) for one in other)


def casimir_polder(polarizabilities: Sequence[Callable[[Array], Array]], thresholds: Sequence[float]) -> float:
    # The trapezoidal rule in t, with η = η₀ sinh t, converges exponentially across any range of scales.
    scale, step = 0.005 * min(thresholds), 0.45
    t = np.arange(0, math.asinh(2000 * max(thresholds) / scale), step)
    alphas = [alpha(1j * scale * np.sinh(t)) for alpha in polarizabilities]
    return float(3 / math.pi * np.trapezoid(alphas[0] * alphas[-1] * scale * np.cosh(t), t))


@calculation
def c6(level: Subject, other: Subject | None = None, *, energies: Energies = None, device: Device = None) -> float:
    """The isotropic C₆ between an atom in this `level` and an `other`, by default a like one.

    Each follows its own method. The arguments are as in `polarizability`, and `energies` need two atoms of one kind.

    >>> from bspline_rpa import MCRRPA, levels
    >>> print(f"{c6(levels('He', 1, MCRRPA())):.4f}")
    1.3753
    """
    pair = [level_in(one) for one in ([level] if other is None else [level, other])]
    if emitting := list(filter(_can_emit, pair)):
        raise InputError(
            f"{emitting[0].label} can give a photon to the other atom, which C6 leaves out: use the ground term."
        )
    alphas: list[Callable[[Array], Array]] = [functools.partial(polarizability, one) for one in pair]
    if energies is not None:
        if pair[0].atom != pair[-1].atom:
            raise InputError("energies belong to one atom, and these are two different ones: drop them.")
        alphas = [poles.alpha for poles in poles_of(pair, energies, 1, "C6 at given energies")]
    return casimir_polder(alphas, [one.levels._theory.binding(one.number) for one in pair])


def c6_of(level: Level, poles: Poles) -> tuple[float, float]:
    """Between two such atoms, with its uncertainty."""
    binding = [level.levels._theory.binding(level.number)]
    return casimir_polder([poles.alpha], binding), 2 * casimir_polder([poles.alpha, poles.uncertainty], binding)


@result
class Polarizabilities(Tabulated):
    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """Each part against the wavelength, or against the frequency if one of these is zero or imaginary."""
        own = {column.key: column for column in self.table.columns}
        real, imaginary = (np.asarray(own[key].values) for key in ("omega_hartree", "omega_imaginary_hartree"))
        if real.any() and imaginary.any():
            raise InputError("One picture cannot show real and imaginary frequencies: choose one kind.")
        x, name = (
            (wavelength_nm(abs(real)), "wavelength [nm]") if real.all() else (real / units.eV, "photon energy [eV]")
        )
        x, name = (imaginary, "imaginary frequency [hartree]") if imaginary.any() else (x, name)
        keys = {"scalar": "alpha_au", "vector": "vector_au", "tensor": "tensor_au"}
        ax = plots.axes(ax, self.table.heading[0], name, "polarizability [a.u.]")
        return plots.curves(ax, x, {part: np.asarray(own[key].values) for part, key in keys.items() if key in own})


def _frequency_columns(omega: Array) -> tuple[Column, Column]:
    return (
        Column("omega_hartree", "Re omega", "hartree", omega.real, ".6f"),
        Column("omega_imaginary_hartree", "Im omega", "hartree", omega.imag, ".6f"),
    )


@calculation
def open_shell_table(ground: GroundState, omega: Array, rank: int, method: str, frozen: str | None) -> Tabulated:
    """`polarizability_table` for a ground state of J > 0, which has no levels of the MCRRPA."""
    request, omega = Request.of(ground, method, frozen, any_j=True), frequencies(omega).ravel()
    alpha = Column("alpha_au", "alpha", f"a0^{2 * rank + 1}", open_shell_polarizability(request, omega, rank), "#.7g")
    heading = request.heading(f"scalar polarizability of rank {rank}, for {ground.label}", lines=False)
    facts = request.facts() | {"state": ground.label, "rank": rank}
    return Polarizabilities(Table(heading, (*_frequency_columns(omega), alpha), facts, "polarizabilities"))


@calculation
def polarizability_table(
    level: Subject,
    omega: Array = 0.0,
    rank: int = 1,
    with_c6: bool = False,
    energies: Energies = None,
    F: float | str | None = None,
    with_vector: bool = False,
) -> Tabulated:
    """What the command prints, saves and checks."""
    level, omega = level_in(level), frequencies(omega).ravel()
    theory, alpha = level.levels._theory, polarizability(level, omega, rank, F=F, energies=energies)
    with collecting():  # these warnings have been given
        poles = poles_of([level], energies, rank, "")[0] if isinstance(theory, Correlated) else None
    total = total_of(level, F)
    own = poles and hyperfine_poles(level, poles, total)

    def columns(key: str, title: str, unit: str, values: Array, errors: Array | None, error_key: str) -> list[Column]:
        if errors is None:
            return [Column(key, title, unit, values, "#.7g", theory.precision * abs(values))]
        return [Column(key, title, unit, values, "#.7g", errors), Column(error_key, "+-", unit, errors, "#.7g", errors)]

    listed = [
        *_frequency_columns(omega),
        *columns("alpha_au", "alpha", f"a0^{2 * rank + 1}", alpha, own and own.uncertainty(omega), "uncertainty_au"),
    ]
    has_vector = with_vector and omega.real.any() and not omega.imag.any()
    for part, least in (("tensor", 1.0), ("vector", 0.5 if has_vector else math.inf)):
        if own and least <= own.J and rank == 1:
            _warn_if_induced(level, part)
            values = own.alpha(omega, *PARTS[part]), own.uncertainty(omega, *PARTS[part])
            listed += columns(f"{part}_au", part, "a0^3", *values, f"{part}_uncertainty_au")
    if with_c6:
        error = np.full(len(omega), c6_of(level, poles)[1]) if poles and rank == 1 else None
        value = np.full(len(omega), c6(level, energies=energies))
        listed += columns("c6_au", "C6", "hartree a0^6", value, error, "c6_uncertainty_au")
    name, hyperfine = (level.label, {}) if total is None else (f"{level.label}, F = {total:g}", {"F": total})
    facts = theory.facts() | {"state": level.label, "rank": rank} | hyperfine
    heading = theory.heading(f"polarizability of rank {rank}, for {name}")
    return Polarizabilities(Table(heading, tuple(listed), facts, "polarizabilities"))
