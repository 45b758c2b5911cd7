"""How jax.grad, jacfwd, jit and vmap pass through a calculation.

A calculation chooses its basis and its number of steps as it goes, so JAX cannot trace it. It is one
operation to JAX instead, with a rule for its derivative; under `jit` and `vmap` it is a call to the host.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._deferred import Deferred, is_pending, is_tracer
from .._errors import InputError
from .._machine.devices import on_host, resident
from .._results.calculation import setting
from .ground import PARAMETERS

F = TypeVar("F", bound=Callable[..., Any])
Fields = dict[str, Any]
WHOLE = "value"  # the one field of a calculation that returns a plain array
_KEPT = 256
_UNTRACED = "label labels basis active core breit multipole physical channels gauge state".split()


class Rule(NamedTuple):
    fields: tuple[str, ...]
    shapes: Callable[..., Fields]  # from the arguments, without solving anything
    solve: Callable[..., tuple[Any, Callable[[Sequence[str]], list[Fields]]]]  # the result, and its slopes on request


class _NotTraced(InputError, AttributeError):
    pass


@jax.tree_util.register_pytree_node_class
class Values:
    """What is left of a traced result once it has passed through a transformation: its differentiable fields."""

    def __init__(self, fields: Fields) -> None:
        vars(self).update(fields)

    def __repr__(self) -> str:
        return f"Values({vars(self)})"

    def tree_flatten(self) -> tuple[tuple[Fields], None]:
        return (dict(vars(self)),), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Fields]) -> "Values":
        return cls(*children)


@jax.tree_util.register_pytree_node_class
class Traced(Deferred):
    """Stands for the result. A field is worked out when read, so a ground state that is passed on costs nothing."""

    def __init__(self, function: Callable[..., Any], rule: Rule, args: Any, kwargs: Any) -> None:
        super().__init__(function, args, kwargs)
        self._rule, self._known = rule, dict[Any, Any]()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._rule.fields:
            return self._field(name)
        values = {key: tracer.to_concrete_value() for key, tracer in self._tracers()}
        if name in _UNTRACED and all(value is not None for value in values.values()):
            return getattr(self._at({key: np.asarray(value) for key, value in values.items()}), name)
        raise _NotTraced(f"{self} has no {name!r} here, only {', '.join(self._rule.fields)}: read it outside.")

    def tree_flatten(self) -> tuple[tuple[Fields], None]:
        return ({name: self._field(name) for name in self._rule.fields},), None

    tree_unflatten = Values.tree_unflatten

    def _evaluate(self, names: tuple[str, ...], values: dict[str, Any]) -> list[Fields]:
        """The fields, then their slopes by each name."""
        values = {name: np.asarray(value) for name, value in values.items()}
        if (found := self._known.get(key := (names, self._key(values)))) is None:
            with setting(arguments := self._arguments_at(values)):
                result, slopes = self._rule.solve(**{k: v for k, v in arguments.items() if k != "device"})
                fields = {name: result if name == WHOLE else getattr(result, name) for name in self._rule.fields}
                found = [fields, *(slopes(names) if names else [])]
            self._known = dict([*self._known.items(), (key, found)][-_KEPT:])
        return found

    def _call(self, field: str, names: tuple[str, ...], values: dict[str, Any]) -> Any:
        types = [float, *(complex if jnp.iscomplexobj(values[name]) else float for name in names)]

        def run(values: dict[str, Any]) -> list[Any]:
            found = zip((one[field] for one in self._evaluate(names, values)), types, strict=True)
            return [
                jax.tree.map(lambda x, t=t: np.asarray(x if t is complex else np.real(x), t), one) for one, t in found
            ]

        def in_callback(values: dict[str, Any]) -> list[Any]:
            with on_host():
                found = run(values)
            if isinstance(found[0], dict) and found[0].keys() != template.keys():
                raise InputError(
                    'This Z has other shells than the neutral atom: name the ion, as in Atom("Ti2+", Z=Z).'
                )
            return found

        if not any(map(is_tracer, values.values())):
            return jax.tree.map(jnp.asarray, run(values))
        with setting({"device": self._chosen()}):
            if self._chosen() is not None and resident()[0].platform != "cpu":
                raise InputError("Under jit and vmap a calculation runs on the host: drop device, or use grad alone.")
        template = self._rule.shapes(**self._arguments)[field]
        shapes = [jax.tree.map(lambda x, t=t: jax.ShapeDtypeStruct(x.shape, t), template) for t in types]
        return jax.pure_callback(in_callback, shapes, values, vmap_method="sequential")

    def _chosen(self) -> Any:
        ground = self._arguments.get("ground")
        inherited = ground._chosen() if isinstance(ground, Traced) else getattr(ground, "_device", None)
        return self._arguments["device"] or inherited

    def _field(self, field: str) -> Any:
        @jax.custom_jvp
        def value(values: dict[str, Any]) -> Any:
            return self._call(field, (), values)[0]

        @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
        def with_slopes(names: tuple[str, ...], values: dict[str, Any]) -> Any:
            return self._call(field, names, values)

        @with_slopes.defjvp
        def refuse(*_: Any) -> Any:
            raise InputError("Only first derivatives are available: take differences of those for the second.")

        def first_order(primals: Any, tangents: Any) -> Any:
            steps = {
                name: t for name, t in tangents[0].items() if not isinstance(t, jax.custom_derivatives.SymbolicZero)
            }
            for name in steps.keys() - {*PARAMETERS, "omega"}:
                raise InputError(f"There is no derivative by {name}, only by {', '.join(PARAMETERS)} and omega.")
            found, *slopes = with_slopes(tuple(steps), *primals)

            def change(x: Any, *slopes: Any) -> Any:
                # Each entry of a spectrum depends on its own frequency alone.
                return sum(((s * t).real for s, t in zip(slopes, steps.values(), strict=True)), jnp.zeros_like(x))

            return found, jax.tree.map(change, found, *slopes)

        value.defjvp(first_order, symbolic_zeros=True)
        return value(dict(self._tracers()))


def traceable(function: F, rule: Rule) -> F:
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not is_pending(*args, *kwargs.values()):
            return function(*args, **kwargs)
        traced = Traced(function, rule, args, kwargs)
        return traced._field(WHOLE) if rule.fields == (WHOLE,) else traced

    call.__module__ = "bspline_rpa"
    return cast(F, call)
