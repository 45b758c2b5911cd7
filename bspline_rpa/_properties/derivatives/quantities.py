"""The properties of CI levels as functions of their vectors: the partial derivatives that `perturbed` takes.

Each function gives the `Perturbed` levels, and a `Quantity` for every number of each field. The operators are held.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ... import operators
from ..._basis.multipoles import GAUGES, is_electric, multipole_in
from ..._basis.operators import Operator
from ..._basis.symmetry import Symmetry
from ..._ci.multireference import SymmetryBlock
from ..._errors import warn
from ..._numerics.arrays import Array
from ..._states.intermediate import Vertex, static_field
from ..._states.levels import Level, Levels
from ..._states.one_electron import OneElectron
from ..._states.poles import shares_of
from ..._states.pseudostates import pseudostates
from ..._states.response_polarizability import frequencies
from ..._states.theory import Pair
from ..._states.wave_functions import State
from ..decays import Transitions
from ..hyperfine import Hyperfine, couplings_of
from ..polarizability import PARTS, level_in
from .perturbed import Partials, Perturbed, Quantity
from .response import WHOLE

_STEP = 1e-3  # in the energy of a line, for the slope of its operator
Quantities = tuple[Perturbed, dict[str, list[Quantity]]]
Potentials = Float[Array, "r change"]


def _responding(levels: Levels, numbers: Sequence[int], V: Potentials) -> Perturbed:
    """For quantities that depend on the vectors of these levels."""
    theory: Any = levels._theory
    return Perturbed(theory, theory.in_potentials(numbers, V), V)


def _energy(perturbed: Perturbed, number: int, origin: int | None) -> Partials:
    """Above another level, or with the core's part the total."""
    return Partials(perturbed.energy(number) + (perturbed.core_energy if origin is None else -perturbed.energy(origin)))


def _energies(perturbed: Perturbed, origin: int | None) -> list[Quantity]:
    return [functools.partial(_energy, perturbed, n, origin) for n in range(len(perturbed.found.levels))]


class _Operators:
    """A batch of operators, with the frequencies at which the core responds. It is made effective on first use."""

    def __init__(self, perturbed: Perturbed, T: Operator, omega: Array | None) -> None:
        self.perturbed, self.vertex = perturbed, Vertex(0, T.symmetry, T, omega)
        self._columns = self.vertex.columns

    @functools.cached_property
    def t(self) -> Float[Array, "p q column"]:
        return self.perturbed.theory.matrices_of(self.perturbed.found.span, [self.vertex])[0]

    def element(self, pair: Pair, column: int = 0) -> tuple[float, Partials]:
        """⟨f‖Σ t‖i⟩."""
        (f, i), perturbed, t, T = pair, self.perturbed, self.t[..., column], self._columns[column]
        bra, ket = (perturbed.found.levels[n] for n in pair)
        image = perturbed.found.image(bra.symmetry, t[..., None], T.symmetry.J, ket)[:, 0]
        by_vectors = (f, image), (i, perturbed.adjoint_image(t, T.symmetry.J, bra, i))
        return bra.vector @ image, Partials(perturbed.by_orbitals(bra, T, t, ket), by_vectors)

    def moment(self, number: int, factor: float) -> Quantity:
        return lambda: self.element((number, number))[1].times(factor)


def of_energies(found: Levels, V: Potentials, **_: Any) -> Quantities:
    perturbed = _responding(found, [], V)
    return perturbed, {"energy": _energies(perturbed, 0), "total_energy": _energies(perturbed, None)}


def of_g_factors(found: Levels, V: Potentials, **_: Any) -> Quantities:
    perturbed = _responding(found, range(len(found)), V)
    M1 = _Operators(perturbed, operators.multipole("M1")._build(found.atom, found._grid, 0.0), None)
    each = (M1.moment(n, 1 / math.sqrt(J * (J + 1) * (2 * J + 1))) if J else Partials for n, J in enumerate(found.J))
    return perturbed, {"g_factor": list(each)}


def of_hyperfine(constants: Hyperfine, V: Potentials, level: Level, **_: Any) -> Quantities:
    found, number = level.levels, level.number
    perturbed, is_removal = _responding(found, [number], V), isinstance(found._theory, OneElectron)
    energy = perturbed.energy(number) + perturbed.core_energy * (not is_removal)
    fields: dict[str, list[Quantity]] = {"a_mhz": [Partials], "b_mhz_per_barn": [Partials]}
    for name, (operator, factor) in couplings_of(level.J, constants.magnetization, constants._moments.g_factor).items():
        T = operator._build(found.atom, found._grid, 0.0)
        fields[name] = [_Operators(perturbed, T, np.zeros(1)).moment(number, factor)]
    return perturbed, fields | {"energy": [lambda: Partials(energy)]}


def of_strengths(lines: Transitions, V: Potentials, polarization: bool, **_: Any) -> Quantities:
    """The squared amplitudes. Their operators follow the energy of the line."""
    found, kinds = lines.levels, lines._multipoles
    perturbed, pairs = _responding(found, range(len(found)), V), list(zip(lines.upper, lines.lower, strict=True))
    if lines._decays.others_per_s.any():
        warn("These slopes of the lifetimes hold the decays by two photons and by the Auger effect fixed.")

    @functools.cache
    def multipoles(kind: Symmetry, gauge: str) -> _Operators:
        omega = np.outer(lines.energy[[one == kind for one in kinds]], [1 - _STEP, 1, 1 + _STEP]).ravel()
        T = multipole_in(found.atom, kind, found._grid.r, omega / found.atom.c, gauge)
        return _Operators(perturbed, T, omega if polarization else None)

    def square(line: int, gauge: str) -> Partials:
        own = multipoles(kind := kinds[line], gauge if is_electric(kind) else GAUGES[0])
        value, partials = own.element(pairs[line], column := 3 * kinds[:line].count(kind) + 1)
        below, above = perturbed.found.elements([pairs[line]] * 2, kind.J, own.t[..., [column - 1, column + 1]])[0]
        by_omega = (above - below) / (2 * _STEP * lines.energy[line]) * _energy(perturbed, *pairs[line]).explicit
        return partials._replace(explicit=partials.explicit + by_omega).times(2 * value)

    fields: dict[str, list[Quantity]] = {
        gauge: [functools.partial(square, n, gauge) for n in range(len(kinds))] for gauge in GAUGES
    }
    held: dict[str, list[Quantity]] = {"c": [Partials], "others_per_s": [Partials] * len(found)}
    return perturbed, {"level_energy": _energies(perturbed, 0)} | fields | held


def of_polarizability(_: Array, V: Potentials, level: Any, omega: Array, rank: int, part: str, **__: Any) -> Quantities:
    """α = Σ± a± ⟨s|x±⟩ with s = t c and x± = (H − E ∓ ω)⁻¹ s, so δα = Σ± a± (2⟨x±|t|δc⟩ − ⟨x±|δH − δE|x±⟩).

    The core's own part is held.
    """
    level = level_in(level)
    theory, number = level.levels._theory, level.number
    field = static_field(number, level.levels._symmetries[number], rank, theory.grid.r)
    found, sources = theory.responding([field], field.reached, True)
    perturbed, sums = Perturbed(theory, found, V), []
    for final in field.reached:
        block = SymmetryBlock(found.hamiltonian, final)
        sums.append((final, *pseudostates(found, block, theory.known_levels(found, block), sources, theory.in_sums)))
        found.hamiltonian.H.forget()

    def shifted(final: Symmetry, x: Float[Array, " amplitude"]) -> Float[Array, " change"]:
        """⟨x|δH − δE|x⟩."""
        return perturbed.between(State(final, x), State(final, x)) - perturbed.energy(number) * (x @ x)

    def alpha(omega: complex) -> Partials:
        explicit, by_vectors = np.zeros(V.shape[1]), []
        for final, gaps, states, images in sums:
            (even,), (odd,) = shares_of(level.J, rank, np.array([final.J]), *PARTS[part])
            for a, photon in (((even + odd) / 2, omega), ((even - odd) / 2, -omega)):
                x = states @ (states.T @ images[0][:, 0] / (gaps - photon))
                explicit -= a * (shifted(final, x.real) - (shifted(final, x.imag) if omega.imag else 0.0))
                by_c = perturbed.adjoint_image(sources[0].t[..., 0], rank, State(final, x.real), number)
                by_vectors.append((number, 2 * a * by_c))
        return Partials(explicit, tuple(by_vectors))

    return perturbed, {WHOLE: [functools.partial(alpha, one) for one in frequencies(omega).ravel()]}
