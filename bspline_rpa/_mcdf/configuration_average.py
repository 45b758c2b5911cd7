"""An estimate of the lowest level of a configuration, from its average energy in a self-consistent field of its own.

    E_av = Σ_a q_a I_a + ½ Σ_ab w_ab [F⁰(ab) − Σ_k ⟨a‖Cᵏ‖b⟩² Gᵏ(ab) / (g_a g_b)],        g = 2j + 1,

is the mean over all determinants of the configuration, with w_ab the mean number of pairs (Cowan, The Theory of Atomic
Structure and Spectra, ch. 6; recalled). The orbitals are those of a local potential. Hund's rules give the lowest term,
whose energy is that of one determinant. The correlation energy of the electron gas (Chachiyo, J. Chem. Phys. 145,
021101; recalled) is added, and a constant for each pair in the nodeless 3d and 4f, which Hartree-Fock binds too weakly.
"""

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._atom.atom import Atom
from .._atom.configuration import Filling, capacity
from .._atom.corrections import Corrections
from .._atom.shells import Shell
from .._basis.interaction import mode_operators, modes_up_to
from .._basis.spinors import dirac_spinors, unpadded_size
from .._basis.splines import Basis, flat
from .._basis.wigner import reduced_c, three_j
from .._ci.space import Space
from .._numerics.arrays import Array
from .model import Model
from .start import LocalField, thomas_fermi

# The extra correlation energy of a pair in 3d or 4f, in hartree, fitted to the survey of docs/accuracy.md.
_PAIR_CORRELATION = 0.008
_MOST_STEPS, _MIXING, _SETTLED = 30, 0.5, 1e-2


class AverageField(NamedTuple):
    """The self-consistent field of a configuration."""

    potential: Float[Array, " r"]
    vectors: dict[int, Float[Array, "state orbital"]]  # by κ
    eigenvalues: dict[int, Float[Array, " orbital"]]

    def eigenvalue(self, shell: Shell) -> float:
        return self.eigenvalues[shell.kappa][shell.n - shell.l - 1]


@functools.cache
def _gaunt(l: int, other: int, k: int) -> Float[Array, "m m"]:
    """cᵏ(l m, l′ m′) up to its sign for m ≠ m′, with m falling from l."""
    m, n = np.arange(l, -l - 1, -1)[:, None], np.arange(other, -other - 1, -1)
    size = math.sqrt((2 * l + 1) * (2 * other + 1)) * three_j(l, k, other, 0, 0, 0)
    return (-1.0) ** m * size * three_j(l, k, other, -m, m - n, n)


def _hund_determinant(l: int, electrons: int) -> Float[Array, "spin m"]:
    """The determinant of the largest S, and then the largest L."""
    return (np.arange(4 * l + 2) < electrons).reshape(2, -1).astype(float)


@functools.cache
def _term_coefficients(l: int, q: int, other: int, p: int, same: bool, k: int) -> tuple[float, float]:
    """The coefficients of Fᵏ and Gᵏ in the energy of Hund's determinant, relative to E_av."""
    a, b = _hund_determinant(l, q), _hund_determinant(other, p)
    own, theirs, between = np.diag(_gaunt(l, l, k)), np.diag(_gaunt(other, other, k)), _gaunt(l, other, k) ** 2
    direct, exchange = (a.sum(0) @ own) * (b.sum(0) @ theirs) * (k > 0), np.trace(a @ between @ b.T)
    if same:
        return (direct - (exchange - q * (q - 1) / (a.size * (a.size - 1)) * 2 * between.sum()) * (k > 0)) / 2, 0.0
    return direct, q * p / (a.size * b.size) * 2 * between.sum() - exchange


def _lsda_correlation(up: Array, down: Array, volume: Array) -> float:
    total = up + down + 1e-200
    inverse = np.cbrt(4 * np.pi / 3 * total / volume)  # 1/r_s
    a, series = (math.log(2) - 1) / (2 * np.pi**2), inverse + inverse**2
    paired, aligned = a * np.log1p(20.4562557 * series), a / 2 * np.log1p(27.4203609 * series)
    share = ((2 * up / total) ** (4 / 3) + (2 * down / total) ** (4 / 3) - 2) / (2 ** (4 / 3) - 2)
    return float(total @ (paired + (aligned - paired) * share))


class ConfigurationAverage:
    """The configurations of one ion, in one basis."""

    def __init__(self, atom: Atom, basis: Basis) -> None:
        self.atom = atom = dataclasses.replace(atom, core=None, _corrections=Corrections())
        model = Model(atom, Space((Shell(1, -1),)), basis, False)
        self.grid, self.local, self.start = model.grid, LocalField.of(model), thomas_fermi(model)
        self._states = functools.cache(self._start_states)

    def _start_states(self, kappa: int) -> tuple[Array, Array, Array]:
        """The lower states of the first potential: their values, their energies, and h among them."""
        spinors = dirac_spinors(self.atom, self.grid, np.array([kappa]), self.start)
        low = unpadded_size(spinors.h.shape[1] // 2, kappa) * 3 // 4
        return spinors.values[0, :low], spinors.energies[0, :low], spinors.h[0, :low, :low]

    def in_potential(self, potential: Array, kappas: set[int]) -> AverageField:
        vectors, eigenvalues = {}, {}
        for kappa in kappas:
            values, energies, _ = self._states(kappa)
            change = flat(values * (potential - self.start)) @ flat(values).T
            eigenvalues[kappa], vectors[kappa] = np.linalg.eigh(change + np.diag(energies))
        return AverageField(potential, vectors, eigenvalues)

    def _vector(self, field: AverageField, shell: Shell) -> Array:
        return field.vectors[shell.kappa][:, shell.n - shell.l - 1]

    def orbitals(self, field: AverageField, shells: list[Shell]) -> Float[Array, "a 2 r"]:
        found = [self._vector(field, shell) @ flat(self._states(shell.kappa)[0]) for shell in shells]
        return np.reshape(found, (len(shells), 2, len(self.grid.r)))

    def field(self, filled: Filling, start: Array | None = None) -> AverageField:
        shells, electrons = _subshell_occupations(filled)
        potential, mixing, before = self.start if start is None else start, _MIXING, np.inf
        for _ in range(_MOST_STEPS):
            found = self.in_potential(potential, {shell.kappa for shell in shells})
            change = self.local.potential(self.orbitals(found, shells), electrons) - potential
            if (error := abs(change * self.grid.r).max()) < _SETTLED:
                break
            mixing *= 0.6 if error > before else 1.0  # a d or f orbital may jump between its two wells
            potential, before = potential + mixing * change, error
        return found

    def _slater_factor(self, k: int, densities: Array) -> Array:
        """Rᵏ is the scalar product of two of these."""
        return densities @ mode_operators(self.grid, modes_up_to(k, False))[k].terms[0].radial

    def lowest(self, filled: Filling, field: AverageField) -> float:
        """The total energy of the lowest level."""
        shells, electrons = _subshell_occupations(filled)
        orbitals, kappa = self.orbitals(field, shells), np.array([shell.kappa for shell in shells])
        own = [(v := self._vector(field, shell)) @ self._states(shell.kappa)[2] @ v for shell in shells]
        nl, q, g = np.transpose([(i, n, capacity(group)) for i, (group, n) in enumerate(filled.items()) for _ in group])
        within = np.where(nl[:, None] == nl, (q - 1) * g / (q * (g - 1)), 1.0)
        pairs, densities = np.outer(electrons, electrons) * within, (orbitals**2).sum(1)
        energy = electrons @ own + (pairs * ((Y := self._slater_factor(0, densities)) @ Y.T)).sum() / 2
        a, b = np.triu_indices(len(shells))
        overlaps, weights = (orbitals[a] * orbitals[b]).sum(1), pairs[a, b] / (4 * abs(kappa[a] * kappa[b]))
        for k in range(2 * max(shell.l for shell in shells) + 1):
            used = np.flatnonzero(C := reduced_c(kappa[a], k, kappa[b]))
            G = (self._slater_factor(k, overlaps[used]) ** 2).sum(1)
            energy -= (weights * C**2 / (1 + (a == b)))[used] @ G
        up = np.minimum(q, g / 2) / q * electrons
        energy += _lsda_correlation(up @ densities, (electrons - up) @ densities, self.local.volume)
        compact = sum(math.comb(count, 2) for group, count in filled.items() if group[0].n == group[0].l + 1 > 2)
        return float(energy) - _PAIR_CORRELATION * compact + self._term_energy(filled, field)

    def _term_energy(self, filled: Filling, field: AverageField) -> float:
        """The lowest level less E_av: the LS limit with Landé's intervals and the jj limit, joined in quadrature."""
        opened = {group: count for group, count in filled.items() if count < capacity(group)}
        radial = dict(zip(opened, self.orbitals(field, [group[-1] for group in opened]), strict=True))
        term = 0.0
        for (a, q), (b, p) in itertools.combinations_with_replacement(opened.items(), 2):
            densities = np.array([(radial[x] * radial[y]).sum(0) for x, y in ((a, a), (b, b), (a, b))])
            for k in range(a[0].l + b[0].l + 1):
                f, g = _term_coefficients(a[0].l, q, b[0].l, p, a == b, k)
                if f or g:
                    first, second, both = self._slater_factor(k, densities)
                    term += f * first @ second + g * both @ both
        lande = jj = 0.0
        for group, count in opened.items():
            if l := group[0].l:
                zeta = (field.eigenvalue(group[1]) - field.eigenvalue(group[0])) / (l + 0.5)
                L, S = _hund_determinant(l, count).sum(0) @ np.arange(l, -l - 1, -1), min(count, 4 * l + 2 - count) / 2
                high, low = max(L, S), min(L, S)
                lande -= zeta / (2 * S) * (low * (high + 1) if count <= 2 * l else L * S)
                jj -= zeta / 2 * ((l + 1) * min(count, 2 * l) - l * max(count - 2 * l, 0))
        return lande - math.hypot(term, jj - lande)


def _subshell_occupations(filled: Filling) -> tuple[list[Shell], Float[Array, " a"]]:
    """The subshells, with the electrons of each shell shared out by 2j + 1."""
    shells = [shell for group in filled for shell in group]
    return shells, np.array([count * s.size / capacity(group) for group, count in filled.items() for s in group])
