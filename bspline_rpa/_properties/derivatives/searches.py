"""The converged calculations that JAX differentiates implicitly: F(x, p) = 0 gives dx/dp = −(∂F/∂x)⁻¹ ∂F/∂p.

A search converges the basis and the vectors in NumPy, and is not differentiated. Its point holds the arrays about which
the traced equations are expanded. It also keeps its matrices, and solves the linear equations for the derivatives.
Traced code refers to a search by a number, its token, so that one compiled function serves all searches of one shape.
"""

import collections
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from ..._errors import InputError, collecting
from ..._numerics.arrays import Array
from ..._numerics.devices import on_host
from ..._numerics.threads import one_pool

Fields = dict[str, Any]
_KNOWN, _KEPT = 4096, 4  # searches that can be repeated, and those whose matrices are kept
_tokens = itertools.count(1)
_recipes = collections.OrderedDict[int, Callable[[], "Search"]]()
_recent = collections.OrderedDict[int, "Search"]()


class Search(NamedTuple):
    point: Any  # a pytree
    solvers: dict[str, Callable[[Any, bool], Any]]  # from a right-hand side, and whether the matrix is transposed
    size: int  # of the basis


def _keep(store: collections.OrderedDict[int, Any], token: int, value: Any, most: int) -> None:
    store[token] = value
    store.move_to_end(token)
    while len(store) > most:
        store.popitem(last=False)


def register(search: Search, recipe: Callable[[], Search] | None) -> Array:
    """The token of a search. The `recipe` repeats it, if it may be needed after its matrices have gone."""
    token = next(_tokens)
    if recipe:
        _keep(_recipes, token, recipe, _KNOWN)
    _keep(_recent, token, search, _KEPT)
    return np.asarray(token)


def _solve(name: str, transposed: bool, token: Array, right: Any) -> Any:
    right = jax.tree.map(np.asarray, right)
    if not any(part.any() for part in jax.tree.leaves(right)):
        return right
    with on_host(), one_pool():
        if (search := _recent.get(token := int(token))) is None:
            if token not in _recipes:
                raise InputError(f"A derivative may span {_KNOWN} calculations at most: take it in parts.")
            with collecting():  # its warnings have been given
                search = _recipes[token]()
        _keep(_recent, token, search, _KEPT)
        return search.solvers[name](right, transposed)


@functools.cache
def _callback(name: str, transposed: bool) -> Callable[[Array, Any], Any]:
    return functools.partial(_solve, name, transposed)


def solved(token: Array, name: str, matrix: Callable[[Any], Any], right: Any) -> Any:
    """x with matrix(x) = right, by the search's solver of this name. JAX differentiates the matrix, to any order."""

    def on_the_host(transposed: bool, _: Any, b: Array) -> Array:
        parts, callback = unravel(b), _callback(name, transposed)
        found = jax.pure_callback(callback, jax.eval_shape(lambda: parts), token, parts, vmap_method="sequential")
        return ravel_pytree(found)[0]

    # As one vector, since JAX cannot transpose a solve in which only some parts of the right-hand side vary.
    b, unravel = ravel_pytree(right)
    solvers = (functools.partial(on_the_host, transposed) for transposed in (False, True))
    return unravel(jax.lax.custom_linear_solve(lambda x: ravel_pytree(matrix(unravel(x)))[0], b, *solvers))


def root(token: Array, name: str, equations: Callable[[Any], Any], found: Any) -> Any:
    """`found`, which solves the equations, with the derivatives that the implicit function theorem gives it."""
    return jax.lax.custom_root(equations, found, lambda _, x: x, functools.partial(solved, token, name))


def newton_step(token: Array, name: str, equations: Callable[[Any], Any], found: Any) -> Any:
    """As `root`, for first derivatives alone. These need no matrix from JAX, which then has far less to trace."""
    change = solved(token, name, lambda x: x, jax.tree.map(change_in, equations(found)))
    return jax.tree.map(lambda x, dx: x - dx, found, change)


def change_in(x: Array) -> Array:
    """Zero, with the derivatives of x."""
    return x - jax.lax.stop_gradient(x)
