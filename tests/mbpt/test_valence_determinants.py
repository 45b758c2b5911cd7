"""Every term of second order against Rayleigh-Schrödinger sums over determinants, which know no diagrams.

The model is the 2s and 2p shells of sodium with a few empty orbitals, and a random tensor operator.
"""

import itertools
from collections import defaultdict

import numpy as np
import pytest
from oracle import WEIGHT, racah, spinor_harmonic

import bspline_rpa as br
from bspline_rpa._atom.shells import parse_shells
from bspline_rpa._basis.symmetry import Symmetry, connects
from bspline_rpa._basis.wigner import j_of, sign, three_j
from bspline_rpa._mbpt.core import core_of, place
from bspline_rpa._mbpt.fields import Density, MeanField, coulomb_modes
from bspline_rpa._mbpt.second_order import PairAmplitudes
from bspline_rpa._mbpt.structure_radiation import ExternalLine, Insertion, centre, energy_derivative, top_and_bottom

HOLES = parse_shells("2s 2p", "holes")
EMPTY = parse_shells("3s 3p 8s 8p3/2 8d", "empty")
SHELLS = HOLES + EMPTY


def replaced(determinant, old, new):
    """a†(new) a(old) on a determinant that holds `old`: the result and its sign, which is 0 if Pauli forbids it."""
    i = determinant.index(old)
    rest = determinant[:i] + determinant[i + 1 :]
    k = sum(spinor < new for spinor in rest)
    return (*rest[:k], new, *rest[k:]), 0 if new in rest else (-1) ** (i + k)


class Determinants:
    def __init__(self, core):
        self.spinors = [(i, m / 2) for i, s in enumerate(SHELLS) for m in range(1 - s.size, s.size, 2)]
        self.shell, self.m = (np.array(x) for x in zip(*self.spinors, strict=True))
        self.energies = np.array([core.orbital(SHELLS[i]).energies[0] for i in self.shell])
        self.core = tuple(range(sum(s.size for s in HOLES)))
        values = np.array([core.orbital(s).values[0] for s in SHELLS])
        harmonics = np.array([spinor_harmonic(SHELLS[i].kappa, m) for i, m in self.spinors])
        g = 0.0
        for k in range(6):
            mode = np.einsum("acr,bcr->abr", values, values) @ coulomb_modes(core.grid, k)
            for q in range(-k, k + 1):
                C = np.einsum("isw,w,jsw->ij", harmonics.conj(), WEIGHT * racah(k, q), harmonics).real
                T = C[..., None] * mode[np.ix_(self.shell, self.shell)]
                g = g + np.tensordot(T, T, (2, 2)).transpose(0, 3, 1, 2)
        self.g = g - g.swapaxes(2, 3)
        self.mean_field = sum(self.g[:, a, :, a] for a in self.core)

    def state(self, shell):
        return (*self.core, self.spinors.index((SHELLS.index(shell), 0.5)))

    def one_body(self, matrix, vector):
        out = defaultdict(float)
        for determinant, c in vector.items():
            for old in determinant:
                for new in np.flatnonzero(abs(matrix[:, old]) > 1e-13).tolist():
                    result, phase = replaced(determinant, old, new)
                    out[result] += phase * c * matrix[new, old] if phase else 0.0
        return {d: c for d, c in out.items() if c}

    def residual(self, vector):
        """The repulsion less the mean field, applied to a vector."""
        out = defaultdict(float, self.one_body(-self.mean_field, vector))
        for determinant, c in vector.items():
            for i, k in itertools.combinations(range(len(determinant)), 2):
                rest = determinant[:i] + determinant[i + 1 : k] + determinant[k + 1 :]
                g = np.triu(self.g[:, :, determinant[i], determinant[k]])
                for p, q in np.argwhere(abs(g) > 1e-13).tolist():
                    if p not in rest and q not in rest:
                        swaps = i + k - 1 + sum(x < p for x in rest) + sum(x < q for x in rest)
                        out[tuple(sorted((*rest, p, q)))] += (-1) ** swaps * c * g[p, q]
        return out

    def resolvent(self, start, vector):
        energy = self.energies[list(start)].sum()
        return {d: c / (energy - self.energies[list(d)].sum()) for d, c in vector.items() if d != start}

    def second_order(self, T, bra, ket):
        """The part of ⟨Ψ_w|T|Ψ_v⟩ between normalized states that is of second order in the residual interaction."""
        w, v = self.state(bra), self.state(ket)
        total, first = 0.0, {x: self.resolvent(x, self.residual({x: 1.0})) for x in (w, v)}
        for x, y, matrix in ((w, v, T.T), (v, w, T)):
            source, shift = self.resolvent(y, self.one_body(matrix, {x: 1.0})), self.residual({y: 1.0})[y]
            total += dot(self.residual(source), first[y]) - shift * dot(source, first[y])
            total -= dot(first[y], first[y]) / 2 * self.one_body(T, {v: 1.0}).get(w, 0.0)
        return total + dot(first[w], self.one_body(T, first[v]))


def dot(left, right):
    return sum(c * right.get(determinant, 0.0) for determinant, c in left.items())


@pytest.fixture(scope="module")
def model():
    core = core_of(br.Atom("Na"), br.Basis(24, 6, 25.0))
    pairs = PairAmplitudes(core, HOLES, 2)
    for kappa in pairs.rows[0]:
        pairs.rows[0][kappa] = rows = np.array([place(s) for s in EMPTY if s.kappa == kappa])
        pairs.sets[0][kappa] = core.spectrum(kappa).states[rows]
    return core, pairs, Determinants(core)


def polarized(core, symmetry, t, omega):
    """One more order of core polarization, for reduced elements t among the shells."""
    orbitals, rows = [core.orbital(s) for s in SHELLS], []
    for a, p in itertools.product(range(len(HOLES)), range(len(HOLES), len(SHELLS))):
        gap = orbitals[a].energies[0] - orbitals[p].energies[0]
        rows += [(p, a, t[p, a] / (gap + omega)), (a, p, t[a, p] / (gap - omega))]
    kappa, values = np.array([s.kappa for s in SHELLS]), np.array([x.values[0] for x in orbitals])
    field = MeanField(core.grid, Density(symmetry, kappa, values, *map(np.array, zip(*rows, strict=True))))
    return np.array([[field(bra, ket)[0, 0, 0] for ket in orbitals] for bra in orbitals])


@pytest.mark.parametrize(
    ("bra", "ket", "rank", "odd"),
    [
        ("3s", "3s", 1, False),
        ("3p3/2", "3p3/2", 2, False),
        ("3p3/2", "3s", 1, True),
        ("3s", "3p1/2", 0, True),
        ("3p1/2", "3p3/2", 1, False),
    ],
)
def test_second_order_terms(model, bra, ket, rank, odd):
    core, pairs, determinants = model
    (bra,), (ket,), symmetry = parse_shells(bra, "bra"), parse_shells(ket, "ket"), Symmetry(rank, odd)
    kappa, places = np.array([s.kappa for s in SHELLS]), np.array([place(s) for s in SHELLS])
    t = np.random.default_rng(rank).normal(size=(len(SHELLS),) * 2) * connects(kappa[:, None], rank, odd, kappa)

    def matrix(a, b):
        full = np.zeros((core.spectrum(a).positive, core.spectrum(b).positive))
        full[np.ix_(places[kappa == a], places[kappa == b])] = t[np.ix_(kappa == a, kappa == b)]
        return full

    w, v = ExternalLine(bra, core.orbital(bra)), ExternalLine(ket, core.orbital(ket))
    i, k, omega = SHELLS.index(bra), SHELLS.index(ket), w.orbital.energies[0] - v.orbital.energies[0]
    terms = [polarized(core, symmetry, polarized(core, symmetry, t, omega), omega)[i, k]]
    terms += [sum(kind(pairs, Insertion(symmetry, matrix), w, v).values()) for kind in (centre, top_and_bottom)]
    for line, column in ((w, t[:, k]), (v, t[i])):
        terms.append(t[i, k] / 2 * sum(energy_derivative(pairs, line).values()))
        others = (kappa == line.shell.kappa) & (places != place(line.shell))
        states = core.spectrum(line.shell.kappa).states[places[others]]
        sigma = sum(pairs.self_energy(*line, states).values())
        terms.append(column[others] @ (sigma / (line.orbital.energies[0] - states.energies)))

    shell, m = determinants.shell, determinants.m
    j = j_of(kappa[shell])
    wigner_eckart = sign(j - m)[:, None] * three_j(j[:, None], rank, j, -m[:, None], 0, m)
    expected = determinants.second_order(wigner_eckart * t[np.ix_(shell, shell)], bra, ket)
    factor = wigner_eckart[determinants.state(bra)[-1], determinants.state(ket)[-1]]
    assert factor * sum(terms) == pytest.approx(expected, rel=1e-9)
    assert min(map(abs, terms)) > 1e-5 * abs(sum(terms))  # no term hides in the tolerance
