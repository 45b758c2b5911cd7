"""Lines from the ground state: the poles of the response."""

import math
from typing import NamedTuple

import jax
import numpy as np

from .. import units
from .._basis.multipoles import emission_rate, is_electric, line_strength, multipole_name, oscillator_strength
from .._basis.splines import Basis
from .._basis.symmetry import Symmetry
from .._ci.labels import Label
from .._errors import integer
from .._io import plots
from .._io.table import Column, Table
from .._mcdf.matrices import assemble
from .._mcdf.room import require_memory
from .._mcdf.solve import functions_at
from .._numerics.arrays import Array
from .._numerics.precision import require_double_precision
from .._response.problem import Problem
from .ground import GroundState, radii
from .response_request import Request
from .result import Result, result, static


def wavelength_nm(energy: Array) -> Array:
    """In vacuum, and with the true speed of light whatever c the atom has."""
    return 2 * math.pi * units.c / energy / units.nm


def strength_unit(symmetry: Symmetry) -> str:
    moment, power = ("e^2", 2 * symmetry.J) if is_electric(symmetry) else ("muB^2", 2 * symmetry.J - 2)
    return f"{moment} a0^{power}" if power > 0 else moment


class PerturbedOrbital(NamedTuple):
    """w₊ and w₋ of one channel, each as [(P, Q), r]."""

    forward: Array
    backward: Array


class GroundLines(Result):
    """What the lines from a ground level of J=0 and from one of any J share. Each has the `J` of its levels."""

    J: Array
    energy: Array
    physical: Array
    irregular: Array
    threshold: float
    _amplitudes: Array  # [(length, velocity), root]
    _labels: tuple[Label, ...]
    _symmetry: Symmetry  # of the multipole
    _request: Request

    def __len__(self) -> int:
        return len(self._labels)

    @property
    def ground(self) -> GroundState:
        """The ground state, in the basis of these lines."""
        return self._request.ground

    @property
    def basis(self) -> Basis:
        return self.ground.basis

    @property
    def imaginary(self) -> Array:
        """η of each imaginary root ω = iη."""
        return self.irregular.imag[self.irregular.real == 0]

    def _describe_irregular(self) -> str:
        kind = "imaginary" if len(self.imaginary) == len(self.irregular) else "irregular"
        parts = ((f"{w.real:.5f}" * bool(w.real), f"{w.imag:.5f}i" * bool(w.imag)) for w in self.irregular)
        return f"{kind} roots {', '.join('+'.join(filter(None, part)) for part in parts)} hartree"

    @property
    def multipole(self) -> str:
        return multipole_name(self._symmetry)

    @property
    def labels(self) -> tuple[str, ...]:
        """The leading configuration and LS term of each state, such as "2s2p 1P1"."""
        return tuple(map(str, self._labels))

    @property
    def _is_level(self) -> Array:
        """Whether a root stands for a level of the ion, be it well or badly."""
        return np.array([bool(label.term) for label in self._labels], dtype=bool)

    @property
    def weights(self) -> Array:
        return np.array([label.weight for label in self._labels])

    @property
    def wavelength_nm(self) -> Array:
        return wavelength_nm(self.energy)

    @property
    def line_strength(self) -> Array:
        """|⟨n‖Q‖0⟩|² in the length gauge. Magnetic moments count in Bohr magnetons."""
        return line_strength(self._symmetry, self._amplitudes[0], self.ground.atom.c)

    def _summed_rate(self, gauge: int) -> Array:
        return emission_rate(self._symmetry.J, self.energy / self.ground.atom.c, self._amplitudes[gauge])

    def _f(self, gauge: int) -> Array:
        return oscillator_strength(self._summed_rate(gauge), self.energy, self.ground.atom.c) / (2 * self.ground.J + 1)

    @property
    def rate_per_s(self) -> Array:
        """Einstein's A for decay to the ground state, in the length gauge."""
        return self._summed_rate(0) / (2 * self.J + 1) * units.second

    @property
    def f_length(self) -> Array:
        return self._f(0)

    @property
    def f_velocity(self) -> Array:
        return self._f(1)

    @property
    def gauge_gap(self) -> float:
        """The largest relative difference of the two f, among physical lines above 1e-6 of the strongest."""
        length, velocity = self.f_length[self.physical], self.f_velocity[self.physical]
        strong = length > 1e-6 * length.max(initial=0)
        return float(abs(velocity[strong] / length[strong] - 1).max(initial=0))

    def plot(self, ax: plots.Axes = None) -> plots.Axes:
        """The physical lines as a stick spectrum."""
        ax = plots.axes(ax, self._table().heading[0], "photon energy [eV]", "oscillator strength f")
        labels = [label for label, real in zip(self.labels, self.physical, strict=True) if real]
        return plots.sticks(ax, self.energy[self.physical] / units.eV, self.f_length[self.physical], labels)

    def _table(self) -> Table:
        columns = (
            Column("state", "state", "", self.labels),
            Column("weight", "weight", "", self.weights, ".2f"),
            Column("energy_hartree", "energy", "hartree", self.energy, ".7f"),
            Column("energy_ev", "energy", "eV", self.energy / units.eV, ".5f"),
            Column("wavelength_nm", "wavelength", "nm", self.wavelength_nm, "#.7g"),
            Column("f_length", "f length", "", self.f_length, "#.6g"),
            Column("f_velocity", "f velocity", "", self.f_velocity, "#.6g"),
            Column("line_strength_au", "S", strength_unit(self._symmetry), self.line_strength, ".4e"),
            Column("rate_per_s", "A", "1/s", self.rate_per_s, ".4e"),
            Column("physical", "physical", "", self.physical),
        )
        start = f" from {self.ground.label}" if self.ground.J else ""
        heading = self._request.heading(f"{self.multipole} lines{start}", not self.ground.J)
        heading += (f"ionization threshold {self.threshold:.6f} hartree; gauge gap {self.gauge_gap:.0e}",)
        lacking = "has rank 0" if self.ground.J else "joins two states of J=0"
        heading += (f"no single photon {lacking}, so all strengths are zero",) * (not self._symmetry.J)
        if len(self.irregular):
            heading += (self._describe_irregular(),)
        roots = {
            "imaginary_hartree": self.imaginary,
            "irregular_hartree": np.c_[self.irregular.real, self.irregular.imag],
        }
        facts = {"multipole": self.multipole, "threshold_hartree": self.threshold, "gauge_gap": self.gauge_gap}
        return Table(heading, columns, self._request.facts() | facts | roots, "lines")


@result
class Lines(GroundLines):
    """Excited states of one symmetry, lowest first, and their transitions to the ground state.

    `physical` is False for a root that the box distorts, that lies above `threshold`, or that belongs to
    correlation orbitals alone. It is False too, and the label is kept, for a level that the theory cannot give from
    an open shell or in an anion. `irregular` holds
    the roots of an unstable reference that are no excitation energies: imaginary, complex or negative.
    """

    energy: Array
    physical: Array
    irregular: Array
    threshold: float
    _amplitudes: Array  # [(length, velocity), root]
    _u: Array  # [variable, root]
    _v: Array
    _labels: tuple[Label, ...] = static()
    _symmetry: Symmetry = static()
    _request: Request = static()

    @property
    def J(self) -> Array:  # type: ignore[override]
        return np.full(len(self), self._symmetry.J)

    @property
    def variables(self) -> tuple[str, ...]:
        """The name of each component of X and Y, such as "2s1/2 -> p3/2 #4"."""
        return self._request.problem(self._symmetry).names()

    @property
    def X(self) -> Array:
        """The forward amplitudes as [root, variable], with XᵀΛX − YᵀΛY = 1."""
        return (self._u + self._v).T / 2 / np.sqrt(self._request.problem(self._symmetry).metric)

    @property
    def Y(self) -> Array:
        """The backward amplitudes as [root, variable]."""
        return (self._u - self._v).T / 2 / np.sqrt(self._request.problem(self._symmetry).metric)

    def matrices(self) -> tuple[Array, Array]:
        """M = [[P, Q], [Q, P]] and Ω = diag(Λ, −Λ) of MΞ = ωΩΞ with Ξ = (X, Y), negative energies included."""
        require_double_precision()
        request = self._request
        require_memory(self.ground._solution.model, self._symmetry, request.frozen, matrices=64)
        problem = Problem(self.ground._solution, self._symmetry, request.method, request.frozen)
        root = np.sqrt(problem.metric)
        plus, minus = (
            m * root * root[:, None] for m in jax.device_get(assemble(problem.H, signs=problem.signs, negative=True))
        )
        P, Q = (plus + minus) / 2, (plus - minus) / 2
        return np.block([[P, Q], [Q, P]]), np.diag(np.r_[problem.metric, -problem.metric])

    def perturbed_orbitals(self, index: int, r: Array) -> dict[str, PerturbedOrbital]:
        """The perturbed orbitals of one root at the radii `r`, by channel, such as "2s1/2 -> p3/2"."""
        i, r = [integer("index", index, -len(self), len(self) - 1)], radii(r)
        problem = self._request.problem(self._symmetry)
        parts = [
            functions_at(
                problem.ground.model, problem.channels.kappa, (w @ problem.spinors.coefficients[problem.rows])[:, 0], r
            )
            for w in problem.perturbed(self._u[:, i], self._v[:, i])
        ]
        return dict(zip(problem.channel_names(), map(PerturbedOrbital, *parts), strict=True))


@result
class OpenShellLines(GroundLines):
    """The lines from a ground level of J > 0, lowest first, to levels of every `J` that the multipole reaches.

    The fields are those of `Lines`, without the eigenvectors.
    """

    J: Array
    energy: Array
    physical: Array
    irregular: Array
    threshold: float
    _amplitudes: Array
    _labels: tuple[Label, ...] = static()
    _symmetry: Symmetry = static()
    _request: Request = static()
