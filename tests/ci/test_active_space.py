"""The products of the active space, against operators that are built from determinants one by one."""

import itertools
from collections import Counter
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bspline_rpa._atom.shells import parse_shells
from bspline_rpa._basis.symmetry import SCALAR, Symmetry
from bspline_rpa._basis.wigner import sign, three_j
from bspline_rpa._ci import eigenstates, products
from bspline_rpa._ci.determinants import rank, spinors_of, subsets
from bspline_rpa._ci.entries import entries_of
from bspline_rpa._ci.labels import Label, distinct, leading_terms
from bspline_rpa._ci.products import density, one_electron_density, operator, product, products_of
from bspline_rpa._ci.space import Space, count_states
from bspline_rpa._ci.states import listed, unlisted
from bspline_rpa._mcdf.energy_tables import scalar_densities
from bspline_rpa._numerics.davidson import davidson

NAMES = st.sets(st.sampled_from(["2s", "3s", "2p1/2", "2p3/2", "3d5/2"]), min_size=2)


@st.composite
def states(draw, space=None):
    """A space, a symmetry that it has, and a vector."""
    space = space or Space(
        parse_shells("1s", "core"), parse_shells(sorted(draw(NAMES)), "active"), draw(st.integers(1, 7))
    )
    symmetry = Symmetry(draw(st.integers(0, 3)) + space.electrons % 2 / 2, draw(st.booleans()))
    assume(size := count_states(space, symmetry))
    vector = np.random.default_rng(draw(st.integers(0, 99))).standard_normal(size)
    return space, symmetry, vector / np.linalg.norm(vector)


def as_dictionary(space, symmetry, vector):
    determinants, amplitudes = listed(space, symmetry, vector)
    return dict(zip(map(tuple, determinants.tolist()), amplitudes, strict=True))


def moved(state, new, old):
    """a†(new) a(old)."""
    found = {}
    for determinant, amplitude in state.items():
        rest = tuple(spinor for spinor in determinant if spinor != old)
        if len(rest) < len(determinant) and new not in rest:
            result = tuple(sorted((*rest, new)))
            found[result] = amplitude * (-1) ** (determinant.index(old) + result.index(new))
    return found


@given(st.integers(1, 9), st.data())
def test_subsets_come_in_the_order_of_their_rank(size, data):
    rows = subsets(size, count := data.draw(st.integers(1, size)))
    assert set(map(tuple, rows.tolist())) == set(itertools.combinations(range(size), count))
    assert rank(size, list(rows.T)).tolist() == list(range(len(rows)))


@settings(max_examples=25)
@given(states())
def test_states_are_orthonormal_and_cannot_be_raised(drawn):
    space, symmetry, vector = drawn
    state, spinors, raised = as_dictionary(*drawn), spinors_of(space), Counter()
    for old in np.flatnonzero(np.diff(spinors.shell) == 0):
        factor = np.sqrt(space.sizes[spinors.shell[old]] ** 2 - (spinors.twice_m[old] + 1.0) ** 2)
        raised.update({key: factor * value for key, value in moved(state, old + 1, old).items()})
    assert max(map(abs, raised.values()), default=0) < 1e-12
    determinants, amplitudes = listed(*drawn)
    assert amplitudes @ amplitudes == pytest.approx(1)
    np.testing.assert_allclose(unlisted(space, symmetry, determinants[::-1], amplitudes[::-1]), vector, atol=1e-13)


@settings(max_examples=25)
@given(states())
def test_densities_count_electrons_and_pairs(drawn):
    space, symmetry, vector = drawn
    entries, total = entries_of(space, SCALAR, ((symmetry, symmetry),)), space.electrons + 2
    d, (one, two) = density(products_of(entries, symmetry, symmetry), vector, vector), scalar_densities(entries)
    one, two = one.where(one.a == one.b), two.where((two.k == 0) & (two.a == two.b) & (two.c == two.d))
    pairs = two.times(np.sqrt((2 * space.j[two.a] + 1) * (2 * space.j[two.c] + 1)))
    np.testing.assert_allclose([t.value @ d[t.i] for t in (one, pairs)], [total, total * (total - 1)])


@settings(max_examples=25)
@given(states(), st.data())
def test_transition_densities_follow_from_the_determinants(drawn, data):
    (space, bra, left), (_, ket, right) = drawn, data.draw(states(drawn[0]))
    K = round(abs(bra.J - ket.J)) + data.draw(st.integers(0, 1))
    assume(K <= bra.J + ket.J)
    final, initial, spinors = as_dictionary(*drawn), as_dictionary(space, ket, right), spinors_of(space)
    a, m, expected = 1 + spinors.shell, spinors.twice_m / 2, np.zeros((len(space.orbitals),) * 2)
    for new, old in zip(*np.nonzero(m[:, None] - m == bra.J - ket.J), strict=True):
        element = sum(final.get(key, 0) * value for key, value in moved(initial, new, old).items())
        j, other = space.j[a[new]], space.j[a[old]]
        expected[a[new], a[old]] += element * sign(j - m[new]) * three_j(j, K, other, -m[new], m[new] - m[old], m[old])
    found = one_electron_density(space, K, bra, left, ket, right) * three_j(
        bra.J, K, ket.J, -bra.J, bra.J - ket.J, ket.J
    )
    np.testing.assert_allclose(found[1:, 1:], expected[1:, 1:], atol=1e-12)


@settings(max_examples=15)
@given(states())
def test_a_product_is_the_transpose_of_the_density(drawn):
    space, symmetry, left = drawn
    assume(space.electrons % 2 == 0 and count_states(space, SCALAR))
    entries, random = entries_of(space, symmetry, ((symmetry, SCALAR),)), np.random.default_rng(0)
    P, coefficients = products_of(entries, symmetry, SCALAR), random.standard_normal(entries.size)
    right = random.standard_normal(count_states(space, SCALAR))
    assert left @ product(P, operator(P, coefficients), right) == pytest.approx(coefficients @ density(P, left, right))


@settings(max_examples=25)
@given(states())
def test_the_table_of_a_small_space_gives_what_its_blocks_give(drawn):
    space, symmetry, left = drawn
    entries, right = entries_of(space, SCALAR, ((symmetry, symmetry),)), np.sin(1 + np.arange(len(left)))
    assume((table := products_of(entries, symmetry, symmetry)).table is not None)
    with mock.patch.object(products, "_TABULATED", 0):
        direct, coefficients = products_of.__wrapped__(entries, symmetry, symmetry), np.cos(np.arange(entries.size))
    found = (np.r_[density(P, left, right), product(P, operator(P, coefficients), right)] for P in (table, direct))
    np.testing.assert_allclose(*found, atol=1e-12)


@pytest.mark.parametrize(("shell", "electrons", "J"), [("2p", 2, 2), ("3d", 2, 2), ("3d", 3, 1.5), ("4f", 2, 4)])
def test_terms_of_equivalent_electrons(shell, electrons, J):
    """Over all states of one J, each term adds up to the number of times that it occurs."""
    expected = {
        ("2p", 2): {(3, 1): 1, (1, 2): 1},
        ("3d", 2): {(3, 1): 1, (1, 2): 1, (3, 3): 1},
        ("3d", 3): {(4, 1): 1, (4, 3): 1, (2, 1): 1, (2, 2): 2},
        ("4f", 2): {(3, 3): 1, (1, 4): 1, (3, 5): 1},
    }[shell, electrons]
    space, symmetry, found = Space((), parse_shells(shell, "active"), electrons), Symmetry(J, False), Counter()
    for vector in np.eye(count_states(space, symmetry)):
        found.update({term: weight for _, term, weight in leading_terms(space, symmetry, vector)})
    assert {term: round(weight, 9) for term, weight in found.items() if weight > 1e-9} == expected


def test_labels_are_told_apart():
    def choices(*weights):
        return [
            Label("2p5 4s", term, weight)
            for term, weight in sorted(zip(("3P1", "1P1"), weights, strict=True), key=lambda x: -x[1])
        ]

    assert [label.term for label in distinct([choices(0.52, 0.48), choices(0.55, 0.45)])] == ["1P1", "3P1"]
    assert list(map(str, distinct([choices(0.9, 0.1), choices(0.95, 0.05)]))) == ["2p5 4s 3P1", "2p5 4s(2) 3P1"]


def test_davidson_finds_a_level_that_the_diagonal_hides():
    """Two blocks that do not mix. The second has the higher diagonal and the lowest level."""
    diagonal, block = np.r_[np.linspace(0, 1, 150), np.linspace(0.3, 1, 150)], np.arange(300) >= 150
    matrix = np.diag(diagonal) - 0.006 * np.outer(block, block)
    guess = eigenstates.start_vectors(diagonal, 0.05, 2)

    def precondition(residuals, energies):
        return residuals / np.maximum(abs(diagonal[:, None] - energies), 0.05)

    energies = davidson(lambda x: matrix @ x, precondition, guess, 2, 1e-8, "vectors", "").energies
    np.testing.assert_allclose(energies, np.linalg.eigvalsh(matrix)[:2], atol=1e-12)
    assert energies[0] < -0.1
