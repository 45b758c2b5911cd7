import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sympy import S
from sympy.physics.wigner import wigner_3j, wigner_6j

from bspline_rpa._basis.sparse import Sparse
from bspline_rpa._basis.wigner import reduced_c, sign, six_j, three_j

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


@given(st.integers(0, 2**32 - 1))
def test_joining_and_summing_is_a_matrix_product(seed):
    a, b = np.random.default_rng(seed).integers(-1, 2, (2, 4, 4))
    left, right = (
        Sparse(a[a != 0], **dict(zip("ij", a.nonzero(), strict=True))),
        Sparse(b[b != 0], **dict(zip("jk", b.nonzero(), strict=True))),
    )
    product = left.join(right).keep("i k")
    np.testing.assert_array_equal(np.bincount(4 * product.i + product.k, product.value, 16), (a @ b).ravel())
