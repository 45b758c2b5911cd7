"""NumPy runs what JAX has traced.

The derivative of a response has some ten thousand operations. XLA takes most of a minute to compile them, for each
new ion, and NumPy a fraction of a second to run them. Calls are inlined, and what no result needs is dropped.
"""

import collections
import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal

from .arrays import Array
from .primitives import PRIMITIVES, SUMS, Patch

_CALLS = "jit pjit closed_call custom_jvp_call checkpoint remat remat2".split()


class _Step(NamedTuple):
    equation: Any
    reads: list[int]
    writes: list[int]


class Program:
    """A jaxpr as a flat list of steps on numbered values. The arguments numbered in `own` may be overwritten."""

    def __init__(self, jaxpr: ClosedJaxpr, own: Sequence[int] = ()) -> None:
        self.values: list[Any] = [None] * len(jaxpr.in_avals)
        self.steps: list[_Step] = []
        self.results = self._inline(jaxpr, list(range(len(self.values))))
        needed, kept = set(self.results), []
        for step in reversed(self.steps):
            if needed.intersection(step.writes):
                kept.append((step, {i for i in step.reads if i not in needed}))  # with the values that it reads last
                needed.update(step.reads)
        readers = collections.Counter([*self.results, *(i for step, _ in kept for i in step.reads)])
        self.plan, self.own = kept[::-1], {i for i in own if readers[i] == 1}
        self.loops = {
            id(step): _Loop(**step.equation.params) for step, _ in kept if step.equation.primitive.name == "scan"
        }

    def _new(self, value: Any = None) -> int:
        self.values.append(value)
        return len(self.values) - 1

    def _inline(self, closed: Any, arguments: list[int]) -> list[int]:
        jaxpr, constants = (
            getattr(closed, "jaxpr", closed),
            [self._new(np.asarray(x)) for x in getattr(closed, "consts", ())],
        )
        places = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def place(atom: Any) -> int:
            if isinstance(atom, Literal):
                return self._new(np.asarray(atom.val, getattr(atom.aval, "dtype", None)))
            return places[atom]

        for equation in jaxpr.eqns:
            name, parameters, reads = equation.primitive.name, equation.params, list(map(place, equation.invars))
            if name in _CALLS:
                writes = self._inline(parameters.get("jaxpr") or parameters["call_jaxpr"], reads)
            elif name == "custom_linear_solve":
                lengths = parameters["const_lengths"]
                first = lengths.matvec + lengths.vecmat
                writes = self._inline(
                    parameters["jaxprs"].solve, reads[first : first + lengths.solve] + reads[sum(lengths) :]
                )
            else:
                self.steps.append(_Step(equation, reads, writes := [self._new() for _ in equation.outvars]))
            places.update(zip(equation.outvars, writes, strict=True))
        return list(map(place, jaxpr.outvars))

    def __call__(self, *arguments: Array) -> list[Array]:
        values = [*arguments, *self.values[len(arguments) :]]
        with np.errstate(all="ignore"):  # as in JAX, a branch that is not taken may hold anything
            for step, last in self.plan:
                for i, found in zip(step.writes, self._run(step, [values[i] for i in step.reads]), strict=True):
                    values[i] = found if isinstance(found, Patch) else np.asarray(found)
                for i in last:
                    values[i] = None
        return [_dense(values[i]) for i in self.results]

    def _run(self, step: _Step, operands: list[Any]) -> Sequence[Any]:
        primitive, parameters = step.equation.primitive, step.equation.params
        if (name := primitive.name) != "add_any":
            operands = list(map(_dense, operands))
        with contextlib.suppress(NotImplementedError):
            if name in SUMS:
                a, b = SUMS[name](*operands, **parameters)
                return [_sum(a, b, in_place=[i in self.own for i in step.reads])]
            if name == "scan":
                return self.loops[id(step)](operands)
            if name in PRIMITIVES:
                found = PRIMITIVES[name](*operands, **parameters)
                return found if primitive.multiple_results else [found]
        found = jax.device_get(primitive.bind(*operands, **parameters))
        return found if primitive.multiple_results else [found]


def _dense(value: Array | Patch) -> Array:
    return value.dense() if isinstance(value, Patch) else value


def _sum(a: Array | Patch, b: Array | Patch, in_place: list[bool]) -> Array:
    if isinstance(a, Patch) and not isinstance(b, Patch):
        a, b, in_place = b, a, in_place[::-1]
    if not isinstance(b, Patch):
        return a + b
    return b.added_to(a.dense() if isinstance(a, Patch) else a if in_place[0] else a.copy())


class _Loop:
    def __init__(
        self, jaxpr: ClosedJaxpr, num_consts: int, num_carry: int, length: int, reverse: bool, **_: Any
    ) -> None:
        self.first, self.last, self.turns = num_consts, num_consts + num_carry, range(length)[:: -1 if reverse else 1]
        self.body, self.stacked = Program(jaxpr, range(self.first, self.last)), list[Any](jaxpr.out_avals[num_carry:])

    def __call__(self, operands: list[Array]) -> list[Array]:
        constants, carried = operands[: self.first], [np.array(x) for x in operands[self.first : self.last]]
        stacks = [np.empty((len(self.turns), *aval.shape), aval.dtype) for aval in self.stacked]
        for i in self.turns:
            found = self.body(*constants, *carried, *(x[i, ...] for x in operands[self.last :]))
            # What is carried must be the loop's own to change.
            carried = [new if new is old else np.array(new) for new, old in zip(found, carried, strict=False)]
            for stack, value in zip(stacks, found[len(carried) :], strict=True):
                stack[i] = value
        return [*carried, *stacks]
