"""How jax.grad, jacfwd, hessian, jit and vmap pass through a calculation.

Its value comes from the search, on the host. Its derivatives come from JAX's own differentiation of the pure path
about the point that the search found. Under `jit` and `vmap` the search is a callback, whose shapes a search for the
plain atom tells in advance. Where the shapes follow the photon energy, the derivative is taken inside the callback.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ..._deferred import Deferred, concrete, is_pending
from ..._errors import InputError, collecting
from ..._numerics.arrays import Array
from ..._numerics.devices import on_host, resident
from ..._states.calculation import setting
from .atom import PARAMETERS, Parameters
from .plain import plain_values
from .response import WHOLE
from .searches import Fields, Search, register
from .staging import change_of

F = TypeVar("F", bound=Callable[..., Any])
_KEPT = 256
_UNTRACED = "label labels basis active core breit qed recoil multipole physical channels gauge state".split()
_UNTRACED += "J parity method ls_labels upper lower multipoles missing_decays".split()


class Rule(NamedTuple):
    fields: tuple[str, ...]
    shapes: Callable[..., Fields | None]  # from the arguments, if they tell without solving anything
    solve: Callable[..., tuple[Any, Callable[[tuple[str, ...]], Search]]]  # the result, and its search on request
    path: Callable[[Any, Array, Parameters], Fields]  # from a point, its token and the parameters
    foreseeable: Callable[[tuple[str, ...], dict[str, Any]], bool] = lambda *_: True  # whether the shapes are
    order: int = 2  # of the derivatives that the path has right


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


def _concrete(values: Parameters) -> Parameters | None:
    """The numbers behind the tracers, which there are none of under `jit` and `vmap`."""
    known = {name: concrete(x) for name, x in values.items()}
    return None if any(x is None for x in known.values()) else {name: np.asarray(x) for name, x in known.items()}


def _trace_state() -> object:
    """What tells one transformation from the next. Where JAX does not say, no two are taken for the same."""
    try:
        from jax.extend.core import get_opaque_trace_state
    except ImportError:
        return object()
    return get_opaque_trace_state()


def _layout(tree: Any) -> tuple[object, list[tuple[int, ...]]]:
    return jax.tree.structure(tree), list(map(np.shape, jax.tree.leaves(tree)))


def _in_callback(function: Callable[[Parameters], Any], template: Any, values: Parameters) -> Any:
    def call(values: Parameters) -> Any:
        with on_host():
            found = function({name: np.asarray(x) for name, x in values.items()})
        if _layout(found) != _layout(template):
            raise InputError(
                "These numbers give other shells or levels than the plain atom has: name the ion, as in "
                'Atom("Ti2+", Z=Z), or drop jit and vmap.'
            )
        return jax.tree.map(lambda x, like: np.asarray(x, like.dtype), found, shapes)

    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), np.result_type(x)), template)
    return jax.pure_callback(call, shapes, jax.lax.stop_gradient(values), vmap_method="sequential")


def _after(token: Array, values: Parameters) -> Parameters:
    """The same values, once the search is done: the callback for the fields then finds them remembered."""
    return {name: x + 0 * token for name, x in values.items()}


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _limited(values: Parameters, more: int, refusal: str) -> Parameters:
    """The same values, which may be differentiated so many `more` times."""
    return values


@_limited.defjvp
def _count(more: int, refusal: str, primals: tuple[Parameters], tangents: tuple[Parameters]) -> Any:
    if not more:
        raise InputError(f"{refusal}: take differences of those for the next.")
    return _limited(primals[0], more - 1, refusal), tangents[0]


def _linear(forward: Callable[..., Array], backward: Callable[..., Array], step: Array, like: Fields) -> Fields:
    """forward(step) on flat vectors, whose transpose is `backward`.

    It is posed as a triangular system, since a solve is the one callback that JAX can both transpose and batch.
    """
    (zeros, unravel), n = ravel_pytree(jax.tree.map(np.zeros_like, like)), step.size
    solvers = (lambda _, b: b.at[n:].add(forward(b[:n]))), (lambda _, b: b.at[:n].add(backward(b[n:])))
    return unravel(jax.lax.custom_linear_solve(lambda x: x, jnp.concatenate([step.ravel(), zeros]), *solvers)[n:])


def steps_of(tangents: dict[str, Any], allowed: tuple[str, ...]) -> Parameters:
    """Those that are not known to be zero."""
    steps = {name: x for name, x in tangents.items() if not isinstance(x, jax.custom_derivatives.SymbolicZero)}
    for name in steps.keys() - allowed:
        raise InputError(f"There is no derivative by {name}, only by {', '.join(allowed[:-1])} and {allowed[-1]}.")
    return steps


class Traced(Deferred):
    """Stands for the result. It is worked out when a field is read, so a ground state passed on costs nothing."""

    def __init__(
        self, function: Callable[..., Any], args: Any, kwargs: Any, names: tuple[str, ...], shapes: Callable[..., Any]
    ) -> None:
        """`names` are the fields with derivatives, and `shapes` is as in a `Rule`."""
        super().__init__(function, args, kwargs)
        self._names, self._shapes_of = names, shapes
        self._known, self._read = dict[Any, Fields](), tuple[Any, Any]((None, None))

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(
            cls, lambda traced: ((traced._fields(),), None), cast(Any, Values.tree_unflatten)
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._names:
            return self._field(name)
        if name in _UNTRACED and (values := _concrete(dict(self._tracers()))):
            return getattr(self._at(values), name)
        raise _NotTraced(f"{self} has no {name!r} here, only {', '.join(self._names)}: read it outside.")

    def _field(self, name: str) -> Any:
        return self._fields()[name]

    def _fields(self) -> Fields:
        """All at once, and once within each transformation."""
        if (trace := _trace_state()) != self._read[0]:
            self._read = trace, self._differentiable(dict(self._tracers()))
        return self._read[1]

    def _returned(self) -> Any:
        return self._field(WHOLE) if self._names == (WHOLE,) else self

    def _differentiable(self, values: Parameters) -> Fields:
        raise NotImplementedError

    def _fields_of(self, result: Any) -> Fields:
        fields = {name: result if name == WHOLE else getattr(result, name) for name in self._names}
        return jax.tree.map(lambda x: np.asarray(x, float), fields)

    def _evaluated(self, values: Parameters) -> Fields:
        return self._fields_of(self._at(values))

    def _remember(self, values: Parameters, fields: Fields) -> Fields:
        self._known = dict([*self._known.items(), (self._key(values), fields)][-_KEPT:])
        return fields

    def _plain(self, values: Parameters) -> Fields:
        return self._known.get(self._key(values)) or self._remember(values, self._evaluated(values))

    def _shapes(self) -> Fields:
        """Where the arguments do not tell them, the plain atom does."""
        if (shapes := self._shapes_of(**self._arguments)) is not None:
            return shapes
        values = {name: x + (name == "omega") for name, x in plain_values(self).items()}
        with collecting(), on_host(), jax.core.eval_context():
            return self._plain(values)

    def _value(self, values: Parameters) -> Fields:
        if known := _concrete(values):
            return jax.tree.map(jnp.asarray, self._plain(known))
        return _in_callback(self._plain, self._shapes(), values)

    def _refusal(self, order: int) -> str:
        orders = ("first", "first and second")[order - 1]
        return f"Only {orders} derivatives are available for {self._function.__name__.strip('_')}"

    def _chosen(self) -> Any:
        start = next(iter(self._arguments.values()))
        inherited = start._chosen() if isinstance(start, Traced) else getattr(start, "_device", None)
        return self._arguments.get("device") or inherited


class Implicit(Traced):
    """Its derivatives are those of the pure path of its rule."""

    def __init__(self, function: Callable[..., Any], rule: Rule, args: Any, kwargs: Any) -> None:
        super().__init__(function, args, kwargs, rule.fields, rule.shapes)
        self._rule, self._searched = rule, tuple[Any, Any]((None, None))

    def _differentiable(self, values: Parameters) -> Fields:
        value = jax.custom_jvp(self._value)
        value.defjvp(self._first_order, symbolic_zeros=True)
        return value(values)

    def _solve(self, values: Parameters, names: tuple[str, ...] = (), size: int | None = None) -> tuple[Fields, Any]:
        """The fields, and the search if there are `names` to differentiate by."""
        with setting(arguments := self._arguments_at(values)):
            options = {key: value for key, value in arguments.items() if key != "device"}
            result, search = self._rule.solve(size, **options)
            return self._fields_of(result), search(names) if names else None

    def _evaluated(self, values: Parameters) -> Fields:
        return self._solve(values)[0]

    def _search(self, names: tuple[str, ...], values: Parameters, size: int | None = None) -> tuple[Any, Array]:
        """The point and its token. With a `size`, the point is for a basis of that size."""
        if self._searched[0] != (key := (names, self._key(values), size)):
            fields, search = self._solve(values, names)
            self._remember(values, fields)
            if size := size if size != search.size else None:
                with collecting():
                    search = self._solve(values, names, size)[1]
            self._searched = key, (search.point, register(search, lambda: self._solve(values, names, size)[1]))
        return self._searched[1]

    def _first_order(self, primals: tuple[Parameters], tangents: tuple[Parameters]) -> tuple[Fields, Fields]:
        (values,), steps = primals, steps_of(tangents[0], (*PARAMETERS, "omega"))
        # The path takes every traced parameter, since an outer derivative may be by one that this is not.
        names = tuple(name for name in values if name in (*PARAMETERS, "omega"))
        if known := _concrete(values):
            point, token = self._search(names, known)
        elif self._rule.foreseeable(names, self._arguments):
            point, token = self._foreseen(names, values)
            values = _after(token, values)
        else:
            return self._inside_callback(values, steps)
        refusal = self._refusal(self._rule.order)
        given, fields = (
            _limited({name: values[name] + 0.0 for name in names}, self._rule.order - 1, refusal),
            self._differentiable(values),
        )
        with setting({"device": self._chosen()}):
            device = next(iter(resident()), None)
        return fields, change_of(self._rule.path, (point, token), given, steps, fields, device)

    def _foreseen(self, names: tuple[str, ...], values: Parameters) -> tuple[Any, Array]:
        with collecting(), on_host(), jax.core.eval_context():
            search = self._solve(plain_values(self), names)[1]
        return _in_callback(
            lambda known: self._search(names, known, search.size), (search.point, np.asarray(0)), values
        )

    def _inside_callback(self, values: Parameters, steps: Parameters) -> tuple[Fields, Fields]:
        numbers, shapes = {name: step for name, step in steps.items() if name != "potential"}, self._shapes()

        def with_slopes(known: Parameters) -> list[Fields]:
            found = []
            for name in numbers:  # each entry of a spectrum depends on its own frequency alone
                along = np.ones(known[name].shape) * (
                    np.where(known[name].imag != 0, 1j, 1) if np.iscomplexobj(known[name]) else 1
                )
                found.append(self._first_order((known,), ({name: along},))[1])
            return [self._plain(known), *found]

        values = _limited(values, 0, "Only first derivatives are available here under jit and vmap")
        fields, *slopes = _in_callback(with_slopes, [shapes] * (1 + len(numbers)), values)
        lengths = [jnp.where(values[name].imag != 0, step.imag, step.real) for name, step in numbers.items()]
        if "potential" in steps:
            slopes, lengths = (
                [*slopes, self._by_potential(values, steps["potential"], shapes)],
                [*lengths, jnp.ones(())],
            )
        return fields, jax.tree.map(lambda *each: sum(s * t for s, t in zip(each, lengths, strict=True)), *slopes)

    def _by_potential(self, values: Parameters, step: Array, shapes: Fields) -> Fields:
        """Both modes run on the host."""
        with jax.core.eval_context():
            flat, unravel = ravel_pytree(shapes)

        def forward(known: Parameters) -> Array:
            change = known.pop("step").reshape(step.shape)
            return ravel_pytree(self._first_order((known,), ({"potential": change},))[1])[0]

        def backward(known: Parameters) -> Array:
            cotangents = jax.tree.leaves(unravel(known.pop("step")))

            def product(potential: Array) -> Array:  # a field that is not read may be NaN
                fields = jax.tree.leaves(self._differentiable(known | {"potential": potential}))
                return sum(((x * y).sum() for x, y in zip(fields, cotangents, strict=True) if y.any()), 0.0)

            return jax.grad(product)(known["potential"]).ravel()

        return _linear(
            lambda x: _in_callback(forward, np.zeros(flat.size), values | {"step": x}),
            lambda x: _in_callback(backward, np.zeros(step.size), values | {"step": x}),
            step,
            shapes,
        )


def traceable(function: F, rule: Rule) -> F:
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not is_pending(*args, *kwargs.values()):
            return function(*args, **kwargs)
        return Implicit(function, rule, args, kwargs)._returned()

    call.__module__ = "bspline_rpa"
    return cast(F, call)
