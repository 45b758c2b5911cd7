"""Whatever the interpreter of traced derivatives does not recognize runs through JAX itself."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bspline_rpa as br
from bspline_rpa._numerics import interpreter, primitives
from bspline_rpa._properties.derivatives import staging

X = np.array([0.3, -1.2, 2.0])


def function(x):
    def step(total, row):
        return total.at[1].add(jnp.sin(row) * x[0]), total @ x

    total, stacked = jax.lax.scan(jax.checkpoint(step), jnp.zeros(3), x, reverse=True)
    solved = jax.lax.custom_linear_solve(lambda y: 2 * y, total, lambda _, b: b / 2, symmetric=True)
    return (jax.nn.softplus(solved) * jnp.exp(x)).sum() + jnp.cumsum(stacked)[-1]


@pytest.fixture
def left_to_jax(monkeypatch):
    """Runs the gradient, holds it against JAX's, and gives the primitives that were not interpreted."""
    names, plain = set(), interpreter.through_jax

    def watched(equation, operands):
        names.add(equation.primitive.name)
        return plain(equation, operands)

    def run():
        (found,) = interpreter.interpreted(lambda x: [jax.grad(function)(x)], [X])(X)
        np.testing.assert_allclose(found, jax.grad(function)(X), rtol=1e-13)
        return names

    monkeypatch.setattr(interpreter, "through_jax", watched)
    return run


def test_a_primitive_that_is_not_listed(left_to_jax):
    assert "cumsum" in (names := left_to_jax())
    assert not names & {"exp", "mul"}


@pytest.mark.parametrize(
    "changed",
    [lambda x, renamed, **_: np.exp(x), lambda x, **_: np.exp(x)[:1], lambda x, **_: x.gone],
    ids=["a parameter has gone", "another shape", "an error"],
)
def test_a_primitive_that_has_changed(changed, left_to_jax, monkeypatch):
    monkeypatch.setitem(primitives.PRIMITIVES, "exp", changed)
    assert "exp" in left_to_jax()


def test_a_parameter_that_is_new_is_not_ignored(left_to_jax, monkeypatch):
    monkeypatch.setitem(primitives.PRIMITIVES, "broadcast_in_dim", lambda x, shape, **_: np.full(shape, 7.0))
    assert "broadcast_in_dim" in left_to_jax()


def test_a_scan_whose_parameters_have_changed(left_to_jax, monkeypatch):
    monkeypatch.setattr(interpreter, "_loop", lambda *, jaxpr, renamed, **_: None)
    assert "scan" in left_to_jax()


def test_calls_of_an_unknown_form(left_to_jax, monkeypatch):
    monkeypatch.setattr(interpreter, "_called", lambda equation, reads: equation.params["renamed"])
    assert "custom_linear_solve" in left_to_jax()


def test_a_jaxpr_that_cannot_be_read_at_all(left_to_jax, monkeypatch):
    monkeypatch.setattr(interpreter, "is_literal", lambda atom: atom.renamed)
    assert left_to_jax() == set()


def test_an_error_of_a_solver_is_not_hidden():
    def refuse(x):
        raise br.ConvergenceError("ours")

    with pytest.raises(br.ConvergenceError, match="ours"):
        interpreter.interpreted(lambda x: [jax.pure_callback(refuse, x, x)], [X])(X)


def energy(Z):
    return br.ground_state(br.Atom(Z=Z, electrons=2)).energy


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["loops", "primitive"])
def test_the_slope_of_helium_is_the_same_through_jax(fault, monkeypatch):
    staging._flattened.cache_clear()
    if fault == "loops":
        monkeypatch.setattr(interpreter, "_loop", lambda *, renamed, **_: None)
    else:
        monkeypatch.setitem(sys.modules, "jax.extend.core", None)
        monkeypatch.setattr(staging, "_staged", staging._primitive())
        assert staging._staged is None
    try:
        assert float(jax.grad(energy)(2.0)) == pytest.approx((energy(2.001) - energy(1.999)) / 0.002, rel=1e-6)
    finally:
        staging._flattened.cache_clear()
