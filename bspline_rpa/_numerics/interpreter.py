"""A jaxpr interpreter in NumPy.

The derivative of a response has some ten thousand operations. XLA takes most of a minute to compile them, for each
new ion, and NumPy a fraction of a second to run them. Calls are inlined, and what no result needs is dropped.

JAX changes its equations between releases. One whose primitive, parameters or result is not as expected here runs
through JAX itself, which is slower and gives the same numbers.
"""

import collections
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._errors import ConvergenceError, InputError
from .arrays import Array
from .primitives import IMMATERIAL, PRIMITIVES, SUMS, Patch

_CALLS = "jit pjit closed_call eval_jaxpr custom_jvp_call checkpoint remat remat2".split()
_OWN_ERRORS = InputError, ConvergenceError, MemoryError  # raised by callbacks; JAX would wrap them in its own error


def is_literal(atom: Any) -> bool:
    return hasattr(atom, "val")


def through_jax(equation: Any, operands: Sequence[Any]) -> list[Any]:
    primitive = equation.primitive
    found = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(found) if primitive.multiple_results else [found]


def interpreted(function: Callable[..., Sequence[Array]], shapes: Sequence[Any]) -> Callable[..., Sequence[Array]]:
    """The function for NumPy to run, or for XLA if its jaxpr as a whole cannot be read."""
    jaxpr, compiled = jax.make_jaxpr(function)(*shapes), jax.jit(function)
    program = functools.cache(lambda: Program(jaxpr))

    def run(*arguments: Array) -> Sequence[Array]:
        try:
            return program()(*arguments)
        except _OWN_ERRORS:
            raise
        except Exception:
            return compiled(*arguments)

    return run


class _Step(NamedTuple):
    equation: Any
    reads: list[int]
    writes: list[int]


class Program:
    """A jaxpr as a flat list of steps on numbered values. The arguments numbered in `own` may be overwritten."""

    def __init__(self, jaxpr: Any, own: Sequence[int] = ()) -> None:
        self.values: list[Any] = [None] * len(jaxpr.in_avals)
        self.steps: list[_Step] = []
        self.results = self._inline(jaxpr, list(range(len(self.values))))
        needed, kept = set(self.results), []
        for step in reversed(self.steps):
            if needed.intersection(step.writes):
                kept.append((step, {i for i in step.reads if i not in needed}))  # with the values that it reads last
                needed.update(step.reads)
        readers = collections.Counter([*self.results, *(i for step, _ in kept for i in step.reads)])
        self.own = {i for i in own if readers[i] == 1}
        self.plan = [(step, self._in_numpy(step), last) for step, last in reversed(kept)]

    def _new(self, value: Any = None) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def _inline(self, closed: Any, arguments: list[int]) -> list[int]:
        jaxpr = getattr(closed, "jaxpr", closed)
        constants = [self._new(np.asarray(x)) for x in getattr(closed, "consts", ())]
        places = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def place(atom: Any) -> int:
            if is_literal(atom):
                return self._new(np.asarray(atom.val, getattr(atom.aval, "dtype", None)))
            return places[atom]

        for equation in jaxpr.eqns:
            reads = list(map(place, equation.invars))
            try:
                writes = self._inline(*_called(equation, reads))
            except Exception:  # it is no call, or none of a known form
                self.steps.append(_Step(equation, reads, writes := [self._new() for _ in equation.outvars]))
            places.update(zip(equation.outvars, writes, strict=True))
        return list(map(place, jaxpr.outvars))

    def _in_numpy(self, step: _Step) -> Callable[..., Sequence[Any]] | None:
        primitive, parameters = step.equation.primitive, step.equation.params
        name = primitive.name
        function: Any = _loop if name == "scan" else SUMS.get(name) or PRIMITIVES.get(name)
        if function is None or not _understands(function, parameters):
            return None
        if function is _loop:
            try:
                return _loop(**parameters)
            except Exception:
                return None
        if name in SUMS:
            in_place = [i in self.own for i in step.reads]
            return lambda *operands: [_sum(*function(*operands, **parameters), in_place=in_place)]  # type: ignore[misc]
        if primitive.multiple_results:
            return functools.partial(function, **parameters)
        return lambda *operands: [function(*operands, **parameters)]

    def __call__(self, *arguments: Array) -> list[Array]:
        values = [*arguments, *self.values[len(arguments) :]]
        with np.errstate(all="ignore"):  # as in JAX, a branch that is not taken may hold anything
            for step, function, last in self.plan:
                found = _run(step.equation, function, [values[i] for i in step.reads])
                for i, value in zip(step.writes, found, strict=True):
                    values[i] = value
                for i in last:
                    values[i] = None
        return [_dense(values[i]) for i in self.results]


def _called(equation: Any, reads: list[int]) -> tuple[Any, list[int]]:
    """The jaxpr that an equation stands for, and its arguments."""
    name, parameters = equation.primitive.name, equation.params
    if name in _CALLS:
        return parameters["jaxpr" if "jaxpr" in parameters else "call_jaxpr"], reads
    if name == "custom_linear_solve":
        lengths = parameters["const_lengths"]
        first = lengths.matvec + lengths.vecmat
        return parameters["jaxprs"].solve, reads[first : first + lengths.solve] + reads[sum(lengths) :]
    raise LookupError(name)


@functools.cache
def _known_parameters(function: Callable[..., Any]) -> frozenset[str]:
    return IMMATERIAL.union(inspect.signature(function).parameters)


def _understands(function: Callable[..., Any], parameters: Mapping[str, Any]) -> bool:
    """A parameter that is new may change the meaning of the equation, unless it is unset."""
    return all(value is None or name in _known_parameters(function) for name, value in parameters.items())


def _run(equation: Any, function: Callable[..., Sequence[Any]] | None, operands: list[Any]) -> list[Any]:
    if function is not None:
        try:
            found = function(*(operands if equation.primitive.name == "add_any" else map(_dense, operands)))
            found = [value if isinstance(value, Patch) else np.asarray(value) for value in found]
            if [value.shape for value in found] == [variable.aval.shape for variable in equation.outvars]:
                return found
        except _OWN_ERRORS:
            raise
        except Exception:
            pass
    return [np.asarray(value) for value in through_jax(equation, list(map(_dense, operands)))]


def _dense(value: Array | Patch) -> Array:
    return value.dense() if isinstance(value, Patch) else value


def _sum(a: Array | Patch, b: Array | Patch, in_place: list[bool]) -> Array:
    if isinstance(a, Patch) and not isinstance(b, Patch):
        a, b, in_place = b, a, in_place[::-1]
    if not isinstance(b, Patch):
        return a + b
    return b.added_to(a.dense() if isinstance(a, Patch) else a if in_place[0] else a.copy())


def _loop(
    *,
    jaxpr: Any,
    length: int,
    reverse: bool,
    num_consts: Any = None,
    num_carry: Any = None,
    ft_in: Any = None,
    ft_out: Any = None,
    **_: Any,
) -> Callable[..., list[Array]]:
    """`scan`, which separates the constants from the carry by two numbers in JAX 0.10, and by a tree in 0.12."""
    if ft_in is not None:
        num_consts, num_carry, _sliced = map(len, ft_in.unpack())
    first, last = num_consts, num_consts + num_carry
    body, stacked = Program(jaxpr, range(first, last)), jaxpr.out_avals[num_carry:]

    def run(*operands: Array) -> list[Array]:
        constants, carried = operands[:first], [np.array(x) for x in operands[first:last]]
        stacks = [np.empty((length, *aval.shape), aval.dtype) for aval in stacked]
        for i in range(length)[:: -1 if reverse else 1]:
            found = body(*constants, *carried, *(x[i, ...] for x in operands[last:]))
            # Copied, since the next iteration updates the carry in place.
            carried = [new if new is old else np.array(new) for new, old in zip(found, carried, strict=False)]
            for stack, value in zip(stacks, found[len(carried) :], strict=True):
                stack[i] = value
        return [*carried, *stacks]

    return run
