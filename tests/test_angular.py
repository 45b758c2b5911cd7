from collections import Counter

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sympy import S
from sympy.physics.wigner import wigner_3j, wigner_6j

from bspline_rpa._active.space import Space, count_states, states
from bspline_rpa._active.terms import _term_basis
from bspline_rpa._angular.sparse import Sparse
from bspline_rpa._angular.symmetry import Symmetry
from bspline_rpa._angular.wigner import reduced_c, sign, six_j, three_j
from bspline_rpa._atom.shells import parse_shells
from bspline_rpa._couplings.densities import scalar_densities

doubled = st.integers(0, 13)
kappas = st.integers(-7, 7).filter(bool)


@st.composite
def triads(draw, a=None):
    a, b = draw(doubled) if a is None else a, draw(doubled)
    return a, b, draw(st.sampled_from(range(abs(a - b), a + b + 1, 2)))


@given(triads(), st.data())
def test_three_j(js, data):
    ma, mb = (data.draw(st.sampled_from(range(-j, j + 1, 2))) for j in js[:2])
    arguments = (*js, ma, mb, -ma - mb)
    assert three_j(*(n / 2 for n in arguments)) == pytest.approx(
        float(wigner_3j(*(S(n) / 2 for n in arguments))), abs=1e-13
    )


@given(triads(), st.data())
def test_six_j(js, data):
    (a, b, c), (_, e, f) = js, data.draw(triads(js[0]))
    arguments = a, b, c, data.draw(st.sampled_from(range(abs(b - f), b + f + 1, 2))), e, f
    assert six_j(*(n / 2 for n in arguments)) == pytest.approx(
        float(wigner_6j(*(S(n) / 2 for n in arguments))), abs=1e-13
    )


@given(kappas, st.integers(0, 8), kappas)
def test_reduced_c_is_hermitian_and_even_in_kappa(a, k, b):
    assert reduced_c(a, k, b) == pytest.approx(sign(abs(a) - abs(b)) * reduced_c(b, k, a))
    assert reduced_c(a, k, b) == pytest.approx(reduced_c(-a, k, -b))


@settings(max_examples=25)
@given(
    st.sets(st.sampled_from(["2s", "3s", "2p1/2", "2p3/2", "3d5/2"]), min_size=2),
    st.sampled_from([2, 4, 6]),
    st.integers(0, 3),
    st.booleans(),
)
def test_densities_count_electrons_and_pairs(names, electrons, J, odd):
    space, symmetry = (
        Space(parse_shells("1s", "core"), parse_shells(sorted(names), "active"), electrons),
        Symmetry(J, odd),
    )
    assume(size := count_states(space, symmetry))
    assert sum(block.vectors.shape[1] for *_, block in states(space, symmetry)) == size
    one, two = scalar_densities(space, symmetry)
    one, two = one.where(one.a == one.b), two.where((two.k == 0) & (two.a == two.b) & (two.c == two.d))
    pairs = two.times(np.sqrt((2 * space.j[two.a] + 1) * (2 * space.j[two.c] + 1)))
    for t, count in ((one, electrons + 2), (pairs, (electrons + 2) * (electrons + 1))):
        np.testing.assert_allclose(
            np.bincount(t.m * size + t.n, t.value, size**2), count * np.eye(size).ravel(), atol=1e-9
        )


@given(st.integers(0, 2**32 - 1))
def test_joining_and_summing_is_a_matrix_product(seed):
    a, b = np.random.default_rng(seed).integers(-1, 2, (2, 4, 4))
    left, right = (
        Sparse(a[a != 0], **dict(zip("ij", a.nonzero(), strict=True))),
        Sparse(b[b != 0], **dict(zip("jk", b.nonzero(), strict=True))),
    )
    product = left.join(right).keep("i k")
    np.testing.assert_array_equal(np.bincount(4 * product.i + product.k, product.value, 16), (a @ b).ravel())


def test_terms_of_equivalent_electrons():
    """At M = 0 each term appears once for each of its J."""
    assert Counter(_term_basis(((1, 2),), 0)[2]) == {(1, 0): 1, (1, 2): 1, (3, 1): 3}
    assert Counter(_term_basis(((2, 2),), 0)[2]) == {(1, 0): 1, (1, 2): 1, (1, 4): 1, (3, 1): 3, (3, 3): 3}
