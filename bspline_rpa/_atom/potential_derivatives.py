"""The derivatives of a user's potential on the mesh, where JAX's own would silently be wrong.

Far out, 1/cosh²(ar) overflows on its way to zero, and JAX multiplies infinity by zero. A step, as in r < a, has the
slope zero at every point of the mesh, though the energy follows it. So the function's jaxpr is run here equation by
equation: what has overflowed is held constant, and a step that moves is refused. So is the second derivative at a kink.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._deferred import concrete, is_tracer
from .._errors import InputError, warn
from .._numerics.arrays import Array
from .._numerics.interpreter import is_literal, through_jax

_ELEMENTWISE = "add sub mul div exp exp2 expm1 sinh cosh log log1p pow integer_pow square sqrt rsqrt cbrt".split()
_LOOPS = "scan while cond custom_jvp_call".split()
_KINKED: dict[str, Callable[..., Array]] = {"max": jnp.greater, "min": jnp.greater, "abs": jnp.signbit}
_PIECEWISE = "sign floor ceil round rem".split()
# A value whose derivatives would overflow, and a divisor whose inverse cube underflows.
_HUGE, _HUGE_DIVISOR = 1e280, 1e100
_SMOOTH = "write it as jax.nn.sigmoid((r - a) / 0.05), which rises at the radius a"
Switches = list[tuple[list[Array], Array]]  # the operands of each, and the intervals of the mesh in which it switches


def differentiable(potential: Callable[[Array], Any], r: Array, values: Array) -> Array:
    """The `values` of the potential at the rising radii r, with sound derivatives by whatever it closes over."""
    try:
        closed = jax.make_jaxpr(lambda: potential(r.copy()) + np.zeros(len(r)))()
        if not any(map(is_tracer, closed.consts)):
            return values
        (values,) = _evaluate(closed, [], switches := Switches(), r)
    except Exception:  # it branches in Python on a parameter, or this JAX has other jaxprs
        if is_tracer(values):
            warn(
                "JAX cannot trace this potential as a whole, so its derivatives miss a step that moves, and are NaN "
                "if it overflows: write it with jax.numpy alone, and with jnp.where in place of if."
            )
        return values
    faults = jnp.stack([_steps(values, r), _kinks(values, r)])
    for operands, flips in switches:
        values = _refusing_moving_steps(values, operands, jnp.where(flips & faults, r[1:], np.inf).min(1))
    return values


def _evaluate(closed: Any, arguments: Sequence[Array], switches: Switches, r: Array) -> list[Array]:
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atom: Any) -> Array:
        return atom.val if is_literal(atom) else known[atom]

    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, list(map(read, equation.invars))
        moving = [x for x in operands if is_tracer(x) and jnp.issubdtype(x.dtype, jnp.floating)]
        if name in ("jit", "pjit"):
            found = _evaluate(equation.params["jaxpr"], operands, switches, r)
        else:
            found = through_jax(equation, operands)
            for result in (result for result in found if moving and len(r) in result.shape):
                if name in _ELEMENTWISE:
                    found = [_without_overflow(equation, operands, result)]
                elif (flips := _switch_intervals(name, operands, jax.lax.stop_gradient(result), r)) is not None:
                    switches.append((moving, flips))
        known.update(zip(equation.outvars, found, strict=True))
    return list(map(read, jaxpr.outvars))


def _switch_intervals(name: str, operands: list[Array], result: Array, r: Array) -> Array | None:
    """The mesh intervals in which an equation changes branch; None if it is smooth. A loop shows only its result."""
    result = _KINKED[name](*operands) if name in _KINKED else result
    rows = jnp.moveaxis(result, result.shape.index(len(r)), -1).reshape(-1, len(r))
    if name in _PIECEWISE or not jnp.issubdtype(rows.dtype, jnp.inexact):
        return (rows[:, 1:] != rows[:, :-1]).any(0)
    return jax.vmap(lambda row: _steps(row, r) | _kinks(row, r))(rows).any(0) if name in _LOOPS else None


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


def _kinks(values: Array, r: Array) -> Array:
    """For each interval, whether the slope changes across it by far more than it does on either side."""
    values = jax.lax.stop_gradient(values)
    slopes = jnp.pad(jnp.diff(values) / np.diff(r), 2, mode="edge")
    beside = abs(slopes[1:-3] - slopes[:-4]) + abs(slopes[4:] - slopes[3:-1])
    return abs(slopes[3:-1] - slopes[1:-3]) > 20 * beside + (1e-12 * abs(values[1:]) + 1e-15) / np.diff(r)


def _refuse(radius: Array) -> None:
    if np.isfinite(radius):
        raise InputError(
            f"The potential, or for a second derivative its slope, has a step at {float(radius):.3g} bohr that moves "
            f"with a parameter, and JAX gives a step no derivative: {_SMOOTH}."
        )


@jax.custom_jvp
def _refusing_moving_steps(values: Array, operands: list[Array], radii: Array) -> Array:
    """The identity on `values`. `radii` are where the first and the second derivative by the operands would fail."""
    return values


@functools.partial(_refusing_moving_steps.defjvp, symbolic_zeros=True)
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    (values, operands, radii), zero = primals, jax.custom_derivatives.SymbolicZero
    if not all(isinstance(tangent, zero) for tangent in tangents[1]):
        if (radius := concrete(radii[0])) is None:  # under jit, the check waits for the number
            jax.debug.callback(_refuse, jax.lax.stop_gradient(radii[0]))
        else:
            _refuse(radius)
        radii = radii[::-1]  # for the next derivative
    tangent = jnp.zeros_like(values) if isinstance(tangents[0], zero) else tangents[0]
    return _refusing_moving_steps(values, operands, radii), tangent
