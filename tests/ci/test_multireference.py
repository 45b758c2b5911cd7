"""The multireference CI against determinants, for a random rotationally invariant Hamiltonian."""

import functools
import itertools

import numpy as np
import pytest
import scipy.sparse

from bspline_rpa._atom.shells import Shell
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._basis.wigner import clebsch_gordan, j_of, l_of, sign, three_j
from bspline_rpa._ci.configurations import Configurations
from bspline_rpa._ci.contracted import States
from bspline_rpa._ci.contraction import contracted
from bspline_rpa._ci.full import NO_INTERNAL, full_ci
from bspline_rpa._ci.internal import InternalHamiltonian
from bspline_rpa._ci.multireference import MultireferenceHamiltonian, Reference, SymmetryBlock
from bspline_rpa._ci.one_body import Removals, density, image
from bspline_rpa._ci.parentage import Sector
from bspline_rpa._mbpt.pair_states import PairStates

KAPPA, INTERNAL = np.array([-1, -1, -1, 1, 1, -2, -2, 2]), np.array([0, 3, 5])
ACTIVE = Shell(1, -1), Shell(2, 1), Shell(2, -2)
ORBITAL, M = np.array([(p, m) for p, j in enumerate(j_of(KAPPA)) for m in np.arange(-j, j + 1)]).T
ORBITAL = ORBITAL.astype(int)


def symmetric(size, seed):
    x = np.random.default_rng(seed).standard_normal((size, size))
    return (x + x.T) / 20


H1 = symmetric(len(KAPPA), 0) * np.equal.outer(KAPPA, KAPPA) + np.diag(~np.isin(range(len(KAPPA)), INTERNAL) * 2.0)


@functools.cache
def pairs(symmetry):
    states = PairStates(tuple(KAPPA.tolist()), Symmetry(round(symmetry.J), symmetry.odd))
    return states.expansion, symmetric(states.size, round(2 * symmetry.J) + symmetry.odd + 1)


@functools.cache
def interaction():
    """g[pq, rs] among the sublevels."""
    j, found = j_of(KAPPA)[ORBITAL], 0
    rows = np.add.outer(ORBITAL * len(KAPPA), ORBITAL).ravel()
    for J, odd in itertools.product(range(4), (False, True)):
        states, V = pairs(Symmetry(J, odd))
        coupled = clebsch_gordan(j[:, None], M[:, None], j, M, J).reshape(-1, 1) * states[rows].toarray()
        found += 2 * coupled @ V @ coupled.T * np.equal.outer(*[np.add.outer(M, M).ravel()] * 2)
    return found


def removals(determinants, count):
    """⟨rest|a_q a_p|determinant⟩ as [rest, (p, q), determinant], or that of one electron."""
    rests, entries = {}, []
    for column, one in enumerate(determinants):
        for places in itertools.permutations(range(len(one)), count):
            rest = rests.setdefault(tuple(p for i, p in enumerate(one) if i not in places), len(rests))
            taken = np.ravel_multi_index([one[i] for i in places], [len(M)] * count)
            entries.append((rest * len(M) ** count + taken, column, (-1) ** (sum(places) + (places[0] < places[-1]))))
    rows, columns, values = np.transpose(entries)
    return scipy.sparse.csr_array((values, (rows, columns)), (len(rests) * len(M) ** count, len(determinants)))


def second_quantized(operator, determinants, count):
    taken = removals(determinants, count)
    used = np.unique(taken.tocoo().row)
    rest, which = np.divmod(used, len(operator))
    blocks = [operator[np.ix_(which[rest == r], which[rest == r])] for r in np.unique(rest)]
    return (taken[used].T @ scipy.sparse.block_diag(blocks) @ taken[used]).toarray() / count**2


def oracle(electrons, J):
    """H among all determinants with M = J and at most two external electrons."""
    outside = ~np.isin(ORBITAL, INTERNAL)
    every = map(list, itertools.combinations(range(len(M)), electrons))
    determinants = [tuple(one) for one in every if M[one].sum() == J and outside[one].sum() <= 2]
    h = H1[np.ix_(ORBITAL, ORBITAL)] * np.equal.outer(M, M)
    return determinants, second_quantized(h, determinants, 1) + second_quantized(interaction(), determinants, 2)


def g(symmetry, rows, columns):
    states, V = pairs(symmetry)
    return 2 * states[rows] @ (states[columns] @ V).T


@functools.cache
def whole(electrons):
    H, every = InternalHamiltonian(KAPPA, INTERNAL, H1, g), [(s, electrons - s) for s in range(3)]
    sector = Sector(Configurations(ACTIVE, None).among(every))
    ones, twos = (
        States(own, {one: np.linalg.eigh(H.matrix(own, one).toarray()) for one in own.by_symmetry})
        for own in (sector.below, sector.below.below)
    )
    return MultireferenceHamiltonian(H, sector, ones, twos, 1e-6)


@functools.cache
def spectrum(electrons, symmetry):
    if not (block := SymmetryBlock(whole(electrons), symmetry)).size:
        return block, np.zeros(0), None
    matrix = block.operator[0](np.eye(block.size))
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    return block, *np.linalg.eigh(matrix)


@pytest.mark.parametrize(("electrons", "J"), [(2, 1), (3, 1.5), (4, 2), (5, 2.5)])
def test_every_eigenvalue_is_that_of_the_determinants(electrons, J):
    ours = [spectrum(electrons, Symmetry(J + n, odd))[1] for n in range(6) for odd in (False, True)]
    np.testing.assert_allclose(np.sort(np.concatenate(ours)), np.linalg.eigvalsh(oracle(electrons, J)[1]), atol=1e-10)


@pytest.mark.parametrize(
    ("final", "rank", "initial"), [((1.5, True), 1, (2.5, False)), ((1.5, False), 2, (1.5, False))]
)
def test_one_electron_elements_are_those_of_the_determinants(final, rank, initial):
    j, l, (determinants, H) = j_of(KAPPA)[ORBITAL], l_of(KAPPA), oracle(3, 1.5)
    t = np.random.default_rng(9).standard_normal((len(KAPPA),) * 2) * (np.add.outer(l, l) % 2 == final[1] ^ initial[1])
    component = sign(j - M)[:, None] * three_j(j[:, None], rank, j, -M[:, None], 0, M) * t[np.ix_(ORBITAL, ORBITAL)]
    (energies, vectors), T = np.linalg.eigh(H), second_quantized(component, determinants, 1)
    (bra, *left), (ket, *right) = (spectrum(3, Symmetry(*one)) for one in (final, initial))
    for f, i in ((0, 1), (1, 20), (30, 0), (25, 30)):
        ours = left[1][:, f] @ image(Removals(bra), Removals(ket), t, rank, right[1][:, [i]])[:, 0]
        x, y = (vectors[:, abs(energies - energy).argmin()] for energy in (left[0][f], right[0][i]))
        expected = x @ T @ y / three_j(final[0], rank, initial[0], -1.5, 0, 1.5)
        assert abs(ours) == pytest.approx(abs(expected), rel=1e-7)
        rho = density(Removals(bra), Removals(ket), rank, left[1][:, f], right[1][:, i])
        assert (t * rho).sum() == pytest.approx(ours, rel=1e-9)


@pytest.mark.parametrize(("electrons", "J"), [(1, 0.5), (2, 1)])
def test_without_internal_orbitals_it_is_the_full_ci(electrons, J):
    H = full_ci(InternalHamiltonian(KAPPA, NO_INTERNAL, H1, g), electrons)
    blocks = (SymmetryBlock(H, Symmetry(J + n, odd)) for n in range(4) for odd in (False, True))
    ours = np.sort(np.concatenate([block.lowest(block.size)[0] for block in blocks if block.size]))
    determinants = [one for one in itertools.combinations(range(len(M)), electrons) if M[list(one)].sum() == J]
    exact = second_quantized(H1[np.ix_(ORBITAL, ORBITAL)] * np.equal.outer(M, M), determinants, 1)
    exact += second_quantized(interaction(), determinants, 2) if electrons > 1 else 0.0
    np.testing.assert_allclose(ours, np.linalg.eigvalsh(exact), atol=1e-10)


def test_the_contraction_lies_a_little_above_the_whole():
    exact, symmetry = whole(5), Symmetry(1.5, True)
    energies, vectors = np.linalg.eigh(exact.H.matrix(exact.sector, symmetry).toarray())
    level, gaps = Reference(energies[0], symmetry, vectors[:, 0]), np.full(len(exact.H.outer), 2.0)
    _, ones, twos, _ = contracted(exact.H, exact.sector, [level], gaps, 2)
    smaller = MultireferenceHamiltonian(exact.H, exact.sector, ones, twos)
    ours, best = (SymmetryBlock(one, symmetry).solved(vectors[:, :1])[0][0] for one in (smaller, exact))
    assert len(twos) < len(exact.twos)
    assert 0 < ours - best < 0.05 * (energies[0] - best)
