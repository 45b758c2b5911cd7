"""Σ₁, Σ₂ and the cluster equations against operators on determinants, which know no diagrams and no 6j symbols.

The model is two shells of the core of Mg+, with four empty orbitals.
"""

import functools
import itertools

import numpy as np
import pytest
import scipy.sparse
from oracle import WEIGHT, racah, spinor_harmonic

import bspline_rpa as br
from bspline_rpa._atom.shells import parse_shells
from bspline_rpa._basis.wigner import clebsch_gordan
from bspline_rpa._mbpt import amplitudes, triples
from bspline_rpa._mbpt import coupled_cluster as cluster
from bspline_rpa._mbpt.core import core_of, place
from bspline_rpa._mbpt.fields import coulomb_modes
from bspline_rpa._mbpt.integrals import CoulombIntegrals, Ladder
from bspline_rpa._mbpt.orbital_basis import OrbitalBasis
from bspline_rpa._mbpt.pair_states import repulsion
from bspline_rpa._mbpt.tensors import shared

HOLES, EMPTY = parse_shells("2s 2p3/2", "holes"), parse_shells("3s 3p1/2 3p3/2 9d3/2", "empty")
SHELLS = HOLES + EMPTY
SPINORS = [(i, m / 2) for i, shell in enumerate(SHELLS) for m in range(1 - shell.size, shell.size, 2)]
SHELL, M = (np.array(x) for x in zip(*SPINORS, strict=True))
J_OF = np.array([SHELLS[i].size / 2 - 0.5 for i in SHELL])
N, CORE = len(SPINORS), sum(shell.size for shell in HOLES)
PAIRS = np.triu_indices(N, 1)


@functools.cache
def determinants(electrons):
    every = np.arange(1 << N)
    return every[np.bitwise_count(every) == electrons]


@functools.cache
def removing(electrons):
    """a_p for each p."""
    old, new, found = determinants(electrons), determinants(electrons - 1), []
    for p in range(N):
        held = np.flatnonzero(old >> p & 1)
        phase = 1.0 - 2 * (np.bitwise_count(old[held] & (1 << p) - 1) % 2)
        places = np.searchsorted(new, old[held] ^ 1 << p), held
        found.append(scipy.sparse.csr_array((phase, places), shape=(len(new), len(old))))
    return found


@functools.cache
def stacked(electrons):
    first, second = removing(electrons), removing(electrons - 1)
    pairs = [second[q] @ first[p] for p, q in zip(*PAIRS, strict=True)]
    return scipy.sparse.vstack(first, "csr"), scipy.sparse.vstack(pairs, "csr")


def apply(one, two, electrons, x):
    """Σ one[p, q] p†q + ¼ Σ two[pq, rs] p†q†sr."""
    matrices = one, two[PAIRS][:, *PAIRS]
    return sum(
        A.T @ (X @ (A @ x).reshape(len(X), -1)).ravel() for A, X in zip(stacked(electrons), matrices, strict=True)
    )


def state(*outer):
    """The core, with these spinors on top."""
    return 1.0 * (determinants(CORE + len(outer)) == (1 << CORE) - 1 + sum(1 << p for p in outer))


def in_m(tensor, names):
    """X[pq, rs] among all spinors."""
    first = {"o": 0, "v": len(HOLES), "p": len(HOLES)}
    out = np.zeros((N * N, N * N))

    def coupling(J, pairs, a, b, count):
        p, q = (SHELL[:, None] == first[name] + i for name, i in zip((a, b), np.divmod(pairs, count), strict=True))
        cg = clebsch_gordan(J_OF[:, None], M[:, None], J_OF, M, J)
        return (cg[..., None] * p[:, None] * q).reshape(N * N, -1)

    total = np.add.outer(M, M).ravel()
    for key, rows, columns in shared(tensor.legs):
        left = coupling(key.J, rows, *names[:2], len(tensor.legs[1]))
        right = coupling(key.J, columns, *names[2:], len(tensor.legs[3]))
        out += left @ tensor.blocks[key] @ right.T * np.equal.outer(total, total)
    return out.reshape((N,) * 4)


def scalar_in_m(matrix, rows, columns):
    full = np.zeros((len(SHELLS),) * 2)
    full[rows, columns] = matrix
    return full[np.ix_(SHELL, SHELL)] * np.equal.outer(M, M)


class Model:
    def __init__(self):
        self.core = core = core_of(br.Atom("Mg+"), br.Basis(40, 7, 12.0))
        holes, empty = (
            {s.kappa: np.eye(core.spectrum(s.kappa).positive)[[place(s)]] for s in x} for x in (HOLES, EMPTY)
        )
        self.orbital_basis = OrbitalBasis(core, (holes, empty, empty))
        self.g = CoulombIntegrals(self.orbital_basis, repulsion(self.orbital_basis, False))
        self.levels = np.array([core.orbital(shell).energies[0] for shell in SHELLS])
        self.ladder = Ladder(self.g)
        self.second = amplitudes.second_order(self.g, self.ladder, self.levels[len(HOLES) :])
        values = np.array([core.orbital(shell).values[0] for shell in SHELLS])
        harmonics, g = np.array([spinor_harmonic(SHELLS[i].kappa, m) for i, m in SPINORS]), 0.0
        for k in range(4):
            mode = np.einsum("acr,bcr->abr", values, values) @ coulomb_modes(core.grid, k)
            for q in range(-k, k + 1):
                C = np.einsum("isw,w,jsw->ij", harmonics.conj(), WEIGHT * racah(k, q), harmonics).real
                T = C[..., None] * mode[np.ix_(SHELL, SHELL)]
                g = g + np.tensordot(T, T, (2, 2)).transpose(0, 3, 1, 2)
        self.V = g - g.swapaxes(2, 3)
        self.mean_field = sum(self.V[:, a, :, a] for a in range(CORE))

    def H(self, electrons, x):
        return apply(np.diag(self.levels[SHELL]) - self.mean_field, self.V, electrons, x)

    def perturbation(self, *outer):
        """The state, V, and the gaps to all determinants that have a hole."""
        electrons, start = CORE + len(outer), state(*outer)
        words = determinants(electrons)
        energies = (words[:, None] >> np.arange(N) & 1) @ self.levels[SHELL]
        gaps = np.where(~words & (1 << CORE) - 1, energies @ start - energies, np.inf)
        return start, functools.partial(apply, -self.mean_field, self.V, electrons), gaps

    def rayleigh_schroedinger(self, *outer):
        """V R V on a state."""
        start, V, gaps = self.perturbation(*outer)
        return V(V(start) / gaps)

    def exact_shift(self, strength, *outer):
        """Of a state by V times this strength."""
        start, V, gaps = self.perturbation(*outer)
        x = start
        for _ in range(10):
            image = strength * V(x)
            x = start + (image - (start @ image) * x) / gaps
        return start @ image


@pytest.fixture(scope="module")
def model():
    return Model()


def test_sigma_of_one_electron_in_second_order(model):
    closed = state() @ model.rayleigh_schroedinger()
    for i in range(len(EMPTY)):
        v = SPINORS.index((len(HOLES) + i, 0.5))
        assert model.second.sigma[i, i] == pytest.approx(state(v) @ model.rayleigh_schroedinger(v) - closed, rel=1e-9)


def test_sigma_of_two_electrons_in_second_order(model):
    pairs = [(v, y) for v, y in itertools.combinations(range(CORE, N), 2) if M[v] + M[y] == 0]
    brute = np.array([state(*pair) for pair in pairs]) @ np.array([model.rayleigh_schroedinger(*p) for p in pairs]).T
    (v, y), sigma = np.transpose(pairs), np.diag(model.second.sigma)[SHELL - len(HOLES)]
    brute = (brute + brute.T) / 2 - np.diag(sigma[v] + sigma[y] + state() @ model.rayleigh_schroedinger())
    ours = in_m(model.second.sigma2, "pppp")[v, y][:, v, y]
    assert abs(brute).max() > 1e-4
    np.testing.assert_allclose(ours, brute, rtol=0, atol=1e-12)


def test_cluster_amplitudes_solve_the_transformed_hamiltonian(model, monkeypatch):
    monkeypatch.setattr(amplitudes, "highest_energies", lambda *_: np.inf)
    found = amplitudes.all_orders(model.g, model.ladder, model.second, np.zeros(len(EMPTY)))
    o, v = slice(len(HOLES)), slice(len(HOLES), None)
    T = scalar_in_m(found.singles, v, o), in_m(found.core, "vvoo")
    rho = in_m(found.valence, "vvpo")

    def exponential(sign, electrons, x):
        total = x
        for n in range(1, CORE + 1):
            total = total + (x := sign * apply(*T, electrons, x) / n)
        return total

    def transformed(electrons, x, holes):
        words = determinants(electrons)
        image = exponential(-1, electrons, model.H(electrons, exponential(1, electrons, x)))
        return image * (np.bitwise_count(~words & (1 << CORE) - 1) <= holes)

    image = transformed(CORE, state(), holes=2)
    closed = state() @ image
    assert abs(found.singles).max() > 1e-5
    assert abs(image - closed * state()).max() < 1e-7
    for i in range(len(EMPTY)):
        start = state(SPINORS.index((len(HOLES) + i, 0.5)))
        x = start + apply(np.zeros((N, N)), rho - rho.swapaxes(2, 3), CORE + 1, start)
        energy = closed + model.levels[len(HOLES) + i] + found.sigma[i, i]
        assert abs(transformed(CORE + 1, x, holes=1) - energy * x).max() < 1e-7
        assert abs(found.sigma[i, i] - model.second.sigma[i, i]) > 1e-5


def test_triples_complete_the_third_and_the_fourth_order(model, monkeypatch):
    monkeypatch.setattr(amplitudes, "highest_energies", lambda *_: np.inf)
    monkeypatch.setattr(cluster, "_TOLERANCE", 1e-12)

    def beyond_pairs(strength):
        def weakened(orbital_basis, breit):
            return [one._replace(sigma=strength * one.sigma) for one in repulsion(orbital_basis, breit)]

        monkeypatch.setattr(triples, "repulsion", weakened)
        ladder, levels = (
            Ladder(g := CoulombIntegrals(model.orbital_basis, weakened(model.orbital_basis, False))),
            model.levels[len(HOLES) :],
        )
        found = amplitudes.all_orders(g, ladder, amplitudes.second_order(g, ladder, levels), np.zeros(len(EMPTY)))
        energies = dict(zip(g.legs["p"], levels + np.diag(found.sigma), strict=True))
        exact = [model.exact_shift(strength, SPINORS.index((SHELLS.index(shell), 0.5))) for shell in EMPTY]
        missed = exact - model.exact_shift(strength) - np.diag(found.sigma)
        ours = triples.triples(g, found, model.orbital_basis.spans[2], energies)
        return np.array([[ours[shell.kappa] for shell in EMPTY], missed])

    repelled, attracted = beyond_pairs(0.05), beyond_pairs(-0.05)
    np.testing.assert_allclose(*(repelled - attracted), rtol=2e-4)
    np.testing.assert_allclose(*(repelled + attracted), rtol=2e-3)
