"""The derivatives of a user's potential on the mesh, where JAX's own would be wrong in silence.

Far out, 1/cosh²(ar) overflows on its way to zero, and JAX multiplies infinity by zero. A step, as in r < a, has the
slope zero at every point of the mesh, though the energy follows it. So the function's jaxpr is run here equation by
equation: what has overflowed is held constant, and a step that moves is refused.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._deferred import concrete, is_tracer
from .._errors import InputError, warn
from .._machine.arrays import Array
from .._machine.interpreter import is_literal, through_jax

_ELEMENTWISE = "add sub mul div exp exp2 expm1 sinh cosh log log1p pow integer_pow square sqrt rsqrt cbrt".split()
_PIECEWISE = "sign floor ceil round rem".split()
# A value that leaves no room for its derivatives, and a divisor whose inverse cube underflows.
_HUGE, _HUGE_DIVISOR = 1e280, 1e100
_SMOOTH = "write it as jax.nn.sigmoid((r - a) / 0.05), which rises at the radius a"
Switches = list[tuple[list[Array], Array]]  # the operands and the result of each comparison or rounding


def differentiable(potential: Callable[[Array], Any], r: Array, values: Array) -> Array:
    """The `values` of the potential at the rising radii r, with sound derivatives by whatever it closes over."""
    try:
        closed = jax.make_jaxpr(lambda: potential(r.copy()) + np.zeros(len(r)))()
        if not any(map(is_tracer, closed.consts)):
            return values
        (values,) = _evaluate(closed, [], switches := Switches(), len(r))
    except Exception:  # it branches in Python on a parameter, or this JAX has other jaxprs
        if is_tracer(values):
            warn(
                "JAX cannot trace this potential as a whole, so its derivatives miss a step that moves, and are NaN "
                "if it overflows: write it with jax.numpy alone, and with jnp.where in place of if."
            )
        return values
    for operands, result in switches:
        flips = jnp.diff(jnp.moveaxis(result, result.shape.index(len(r)), -1).reshape(-1, len(r))).any(0)
        values = _unless_moved(values, operands, jnp.where(flips & _steps(values, r), r[1:], np.inf).min())
    return values


def _evaluate(closed: Any, arguments: Sequence[Array], switches: Switches, size: int) -> list[Array]:
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atom: Any) -> Array:
        return atom.val if is_literal(atom) else known[atom]

    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, list(map(read, equation.invars))
        moving = [x for x in operands if is_tracer(x) and jnp.issubdtype(x.dtype, jnp.floating)]
        if name in ("jit", "pjit"):
            found = _evaluate(equation.params["jaxpr"], operands, switches, size)
        else:
            found = through_jax(equation, operands)
            if moving and size in found[0].shape:
                if name in _PIECEWISE or not jnp.issubdtype(found[0].dtype, jnp.inexact):
                    switches.append((moving, jax.lax.stop_gradient(found[0])))
                elif name in _ELEMENTWISE:
                    found = [_without_overflow(equation, operands, found[0])]
        known.update(zip(equation.outvars, found, strict=True))
    return list(map(read, jaxpr.outvars))


def _without_overflow(equation: Any, operands: list[Array], value: Array) -> Array:
    """The inner `where` keeps NaN out of the reverse pass as well."""
    value, still = jax.lax.stop_gradient((value, operands))
    sound = abs(value) < _HUGE
    if (name := equation.primitive.name) == "div":
        sound &= (abs(still[1]) < _HUGE_DIVISOR) & (abs(still[1]) > 1 / _HUGE_DIVISOR)
    elif name in ("sqrt", "cbrt", "pow"):  # a root of what has underflowed
        sound &= (still[0] != 0) | (name == "pow" and still[1] >= 1)
    safe = [jnp.where(sound, x, jnp.ones_like(x)) if is_tracer(x) else x for x in operands]
    return jnp.where(sound, through_jax(equation, safe)[0], value)


def _steps(values: Array, r: Array) -> Array:
    """For each interval, whether its slope lies outside those on both sides. At a kink it lies between them."""
    values = jax.lax.stop_gradient(values)
    slopes = jnp.pad(jnp.diff(values) / np.diff(r), 1, mode="edge")
    left, own, right = slopes[:-2], slopes[1:-1], slopes[2:]
    noise = 0.01 * (abs(left) + abs(right)) + (1e-12 * abs(values[1:]) + 1e-15) / np.diff(r)
    return abs(own - (left + right) / 2) > abs(left - right) + noise


def _check(check: Callable[[Array], None], value: Array) -> None:
    """At once if there is a number, and under `jit` when there is one."""
    if (known := concrete(value)) is None:
        jax.debug.callback(check, jax.lax.stop_gradient(value))
    else:
        check(known)


def _refuse_step(radius: Array) -> None:
    if np.isfinite(radius):
        raise InputError(
            f"The potential has a step at {float(radius):.3g} bohr that moves with a parameter, and JAX gives a step "
            f"no derivative: {_SMOOTH}."
        )


@jax.custom_jvp
def _unless_moved(values: Array, operands: list[Array], radius: Array) -> Array:
    """The values, whose derivative is refused if it is by something that moves the step at this radius."""
    return values


@functools.partial(_unless_moved.defjvp, symbolic_zeros=True)
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    zero = jax.custom_derivatives.SymbolicZero
    if not all(isinstance(tangent, zero) for tangent in tangents[1]):
        _check(_refuse_step, primals[2])
    return _unless_moved(*primals), jnp.zeros_like(primals[0]) if isinstance(tangents[0], zero) else tangents[0]
