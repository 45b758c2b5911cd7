"""Core, valence and virtual orbitals as combinations of the B-spline states of each κ, and natural orbitals.

The first-order pair functions ⟨pq|V|vw⟩ / (ε_v + ε_w − ε_p − ε_q) are cheap in the whole basis. The leading
eigenvectors of their density, the frozen natural orbitals of Barr and Davidson, Phys. Rev. A 1, 644 (1970; recalled),
hold nearly all of their energy in a tenth as many pairs.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._atom.shells import Shell
from .._basis.operators import Operator
from .._basis.spinors import flat
from .._basis.symmetry import connects
from .._numerics.arrays import Array
from .core import Core, place
from .fields import Orbitals, elements, vertices
from .tensors import Leg, Scalar

Span = dict[int, Float[Array, "orbital state"]]  # by κ, in the states of positive energy of the frozen core


def kappas_up_to(l_max: int) -> list[int]:
    return [kappa for l in range(l_max + 1) for kappa in (l, -l - 1) if kappa]


def positive(core: Core, kappa: int) -> Orbitals:
    return (spectrum := core.spectrum(kappa)).states[: spectrum.positive]


def virtual(core: Core, kappa: int) -> Orbitals:
    return positive(core, kappa)[core.occupied(kappa) :]


def combination(core: Core, kappa: int, coefficients: Float[Array, "orbital state"]) -> Orbitals:
    """Coefficients beyond the states of positive energy belong to those of negative energy."""
    states = core.spectrum(kappa).states[: coefficients.shape[1]]
    return states.combined(coefficients, coefficients**2 @ states.energies)


def leg_of(span: Span) -> Leg:
    return tuple(kappa for kappa, rows in span.items() for _ in rows)


def between_spans(new: Span, old: Span, matrices: Mapping[int, Array] | None = None) -> Scalar:
    """The overlaps, or the elements of these matrices among the B-spline states."""
    legs = leg_of(new), leg_of(old)
    matrix = np.zeros(tuple(map(len, legs)))
    for kappa in new.keys() & old.keys() & (new if matrices is None else matrices).keys():
        kets = old[kappa].T if matrices is None else matrices[kappa] @ old[kappa].T
        matrix[np.ix_(*(np.equal(leg, kappa) for leg in legs))] = new[kappa] @ kets
    return Scalar(*legs, matrix)


@dataclass(frozen=True, eq=False)
class OrbitalBasis:
    """Core, virtual and valence orbitals, or some of these sets, numbered one set after the other."""

    core: Core
    spans: tuple[Span, ...]

    @functools.cached_property
    def sets(self) -> list[Orbitals]:
        return [combination(self.core, kappa, rows) for span in self.spans for kappa, rows in span.items()]

    @functools.cached_property
    def leg(self) -> Leg:
        return sum(map(leg_of, self.spans), ())

    @property
    def energies(self) -> Float[Array, " orbital"]:
        return np.concatenate([np.zeros(0), *(one.energies for one in self.sets)])

    @property
    def places(self) -> list[tuple[slice, Orbitals]]:
        ends = itertools.accumulate(map(len, self.sets))
        return [(slice(end - len(one), end), one) for end, one in zip(ends, self.sets, strict=True)]

    def matrix(self, T: Operator) -> Float[Array, "orbital orbital batch"]:
        """⟨p‖T‖q⟩."""
        found = np.zeros((len(self.leg), len(self.leg), T.terms[0].radial.shape[1]))
        for (rows, bra), (columns, ket) in itertools.product(self.places, repeat=2):
            if connects(bra.kappa, *T.symmetry, ket.kappa):
                found[rows, columns] = elements(T, bra, ket)
        return found


def pair_densities(
    core: Core, states: dict[int, Orbitals], pairs: Iterable[tuple[float, Orbitals, Orbitals]], power: float = 0.5
) -> dict[int, Float[Array, "virtual virtual"]]:
    """Of pairs (weight, v, w), without exchange.

    The denominators have this `power`: 1 for the amplitudes themselves, and ½ to weight each by its energy.
    """
    densities, partners = {kappa: np.zeros((len(one), len(one))) for kappa, one in states.items()}, defaultdict(list)
    for weight, v, w in pairs:
        partners[v].append((weight, w))
        partners[w].append((weight, v))

    for k in range(max(map(abs, states)) + 1):
        reached = {v: [one for one in states.values() if connects(one.kappa, k, k % 2, v.kappa)] for v in partners}
        legs = {
            (v, p): vertices(core.grid, k, p.kappa, p.values, v.kappa, v.values)[0]
            for v, own in reached.items()
            for p in own
        }
        for v, own in partners.items():
            if listed := [(weight, w, q) for weight, w in own for q in reached[w]]:
                right = np.concatenate([np.sqrt(weight / (2 * k + 1)) * legs[w, q] for weight, w, q in listed])
                above = np.concatenate([q.energies - w.energies[0] for _, w, q in listed]) - v.energies[0]
                # A floor on the denominators keeps nearly degenerate pairs from swamping the rest.
                floor = np.concatenate([abs(w.energies).repeat(len(q)) for _, w, q in listed]) + abs(v.energies[0])
                for p in reached[v]:
                    amplitude = legs[v, p] @ right.T / np.maximum(p.energies[:, None] + above, floor / 4) ** power
                    densities[p.kappa] += amplitude @ amplitude.T
    return densities


def completed(given: Float[Array, "given virtual"], density: Array, more: int) -> Float[Array, "orbital virtual"]:
    """An orthonormal set of what is given and of `more` natural orbitals outside it."""
    rest = np.linalg.qr(given.T, mode="complete")[0].T
    kept, rest = rest[: len(given)], rest[len(given) :]
    return np.vstack([kept, np.linalg.eigh(rest @ density @ rest.T)[1].T[::-1][:more] @ rest])


def diagonalized(orbitals: Float[Array, "orbital virtual"], h: Float[Array, "virtual virtual"]) -> Array:
    return np.linalg.eigh(orbitals @ h @ orbitals.T)[1].T @ orbitals


def with_core(core: Core, kappa: int, orbitals: Float[Array, "orbital virtual"]) -> Float[Array, "orbital state"]:
    return np.pad(orbitals, [(0, 0), (core.occupied(kappa), 0)])


def local(core: Core, kappa: int, V: Float[Array, " r"]) -> Float[Array, "virtual virtual"]:
    values = virtual(core, kappa).values
    return flat(values * V) @ flat(values).T


def one_electron_matrix(core: Core, sigma: dict[int, Array], kappa: int) -> Float[Array, "virtual virtual"]:
    first = core.occupied(kappa)
    return np.diag(virtual(core, kappa).energies) + (sigma[kappa][first:, first:] if kappa in sigma else 0.0)


def lowest_states(h: Float[Array, "virtual virtual"], count: int, least: float = 0.0) -> Float[Array, "count virtual"]:
    """By shift and invert, as the basis reaches 1e12 hartree. `least` is about the lowest, if no diagonal entry is."""
    floor = 2 * min(np.diag(h).min(), least) - 1
    values, vectors = np.linalg.eigh(np.linalg.inv(h - floor * np.eye(len(h))))
    if values[0] < -1e-6 * values[-1]:  # a state lies below the shift
        return lowest_states(h, count, floor + 1 / values[values < -1e-6 * values[-1]].max())
    return vectors.T[::-1][:count]


def projected(core: Core, kappas: Leg, orbitals: Float[Array, "orbital 2 r"]) -> Span:
    """From their values at the points of the grid."""
    values = flat(orbitals * np.sqrt(core.grid.w))
    return {k: values[np.equal(kappas, k)] @ flat(positive(core, k).values).T for k in dict.fromkeys(kappas)}


def span_of(core: Core, shells: Iterable[Shell]) -> Span:
    by_kappa = itertools.groupby(sorted(shells, key=lambda shell: shell.kappa), lambda shell: shell.kappa)
    return {kappa: np.eye(len(positive(core, kappa)))[list(map(place, own))] for kappa, own in by_kappa}
