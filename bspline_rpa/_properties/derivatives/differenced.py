"""Derivatives of levels that have no pure path, behind a rule of JAX.

A few parameters go by central differences of the whole calculation, so that Σ and the orbitals follow. Each costs two
calculations. Where the function of a potential closes over more numbers, CI has the reverse mode of `perturbed`.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._atom.atom import Atom
from ..._atom.potential import MESH, Potential, on_mesh
from ..._basis.surroundings import projection
from ..._deferred import is_tracer
from ..._errors import InputError, collecting, warn
from ..._numerics.arrays import Array
from ..._states.calculation import setting
from ..._states.correlated import Correlated
from ..._states.levels import Level, Levels
from ..._states.moved import levels_in
from ..differences import STEPS, Direction, along, difference
from .atom import PARAMETERS, Parameters
from .linear import Linear, flattened, unflattened
from .plain import traced_atom
from .quantities import Quantities
from .searches import Fields
from .tracing import Traced, _concrete, _in_callback, _limited, _linear, steps_of

FEW, _MOST = 6, 1000  # parameters of a potential
_SHORTER = 1, 1 / 8, 1 / 64
_STRAIGHT, _ROUGH = 0.005, 0.03  # the second difference over the first: as aimed for, and from which it warns
_NOISE = 1e-7  # of a value
_HIGHEST = 0.1  # the largest change of a potential anywhere, over the binding energy


class Smooth(NamedTuple):
    """For fields that bend sharply where levels cross: what is differenced instead, and how they follow from that."""

    read: Callable[[Any, Any], Fields]  # from a result, and that at the centre
    fields: Callable[[Any, Fields], Fields]  # from the result at the centre, and what was read


def _closure(potential: Any) -> tuple[dict[str, Array], Callable[[Parameters], Array]]:
    """The traced arrays that a function of the radius closes over, and its values on the mesh for others."""
    try:
        closed = jax.make_jaxpr(lambda: potential(MESH.flatten()) + np.zeros(MESH.size))()
    except Exception:
        raise InputError(
            "These derivatives need a potential that JAX can trace as a whole: write it with jax.numpy alone."
        ) from None
    numbers = {f"number {i}": x for i, x in enumerate(closed.consts) if is_tracer(x)}
    jaxpr, constants = closed.jaxpr, [None if is_tracer(x) else x for x in closed.consts]

    def values(given: Parameters) -> Array:
        now = [given.get(f"number {i}", x) for i, x in enumerate(constants)]
        return on_mesh(lambda _: jax.core.eval_jaxpr(jaxpr, now)[0])

    return numbers, values


def _potential_slopes(values: Callable[[Parameters], Array], known: Parameters, varied: list[str]) -> Iterator[Array]:
    """By each entry of these numbers."""
    for name in varied:
        found, slope = jax.linearize(lambda x, name=name: values(known | {name: x}), known[name])
        if not np.allclose(found, known["potential"], 1e-9, 1e-12, equal_nan=True):
            raise InputError("The function of the potential has changed since its Atom was made: make that anew.")
        for unit in np.eye(known[name].size, dtype=known[name].dtype):
            yield np.nan_to_num(slope(unit.reshape(known[name].shape)))


def _along_potential(found: Levels, slope: Array) -> Direction | None:
    """None if the potential does not move within the box."""
    theory, atom = found._theory, found.atom
    grid, binding = theory.grid, abs(theory.radial.energies).min()
    V, densities = projection(grid)(slope), (theory.radial.at(grid.r) ** 2).sum(1) * grid.w
    if not (size := (densities @ abs(V) / abs(theory.radial.energies)).max()):
        return None
    step = min(STEPS["potential"] / size, _HIGHEST * binding / max(abs(V[grid.r > theory.mean_radius]).max(), 1e-300))
    # Far beyond the box it may grow without end, and either sign of that must leave the electrons bound.
    slope, start = np.clip(slope, -abs(V).max() * 2, abs(V).max() * 2), atom.potential
    assert start
    return Direction(
        "potential", step, lambda t: dataclasses.replace(atom, potential=Potential.of(start.values + t * slope))
    )


def _roughness(above: Fields, centre: Fields, below: Fields) -> float:
    """The second difference over the first, which bounds the error from a jump or a bend between the sides."""

    def of(a: Array, x: Array, b: Array) -> float:
        a, x, b = (np.where(np.isfinite(a + x + b), one, 0.0) for one in (a, x, b))
        bend = abs(a + b - 2 * x).max() - _NOISE * abs(x).max()
        return bend / max(abs(a - b).max(), bend) if bend > 0 else 0.0

    return max(jax.tree.leaves(jax.tree.map(of, above, centre, below)))


class Differenced(Traced):
    """A function whose first argument is a set of levels, or one of them."""

    def __init__(
        self, *call: Any, smooth: Smooth | None = None, quantities: Callable[..., Quantities] | None = None
    ) -> None:
        """`quantities` gives what `smooth` reads, or else the fields, for CI in reverse mode."""
        super().__init__(*call)
        self._smooth, self._quantities, self._last = smooth, quantities, tuple[Any, Any]((None, None))

    def _differentiable(self, values: Parameters) -> Fields:
        numbers, potential = dict[str, Array](), None
        if "potential" in values and (atom := traced_atom(self)):
            numbers, potential = _closure(atom._unprepared["potential"])
        value = jax.custom_jvp(lambda values, _: self._value(values))
        value.defjvp(functools.partial(self._first_order, potential), symbolic_zeros=True)
        return value(values, numbers)

    def _first_order(self, potential: Any, primals: tuple[Parameters, ...], tangents: Any) -> tuple[Fields, Fields]:
        values, steps = _limited(primals[0] | primals[1], 0, self._refusal(1)), steps_of(tangents[0], PARAMETERS)
        varied = steps_of(tangents[1], tuple(tangents[1])) if steps.pop("potential", None) is not None else {}
        if (count := sum(map(np.size, varied.values()))) > _MOST:
            raise InputError(
                f"These derivatives reach {_MOST} numbers of a potential, not {count}: use fewer, or MCDF."
            )
        names, step = list(steps), jnp.concatenate([jnp.ravel(x) for x in (steps | varied).values()])

        def linearized(known: Parameters) -> Linear:
            if self._last[0] != (key := (names, list(varied), self._key(known))):
                with jax.core.eval_context():
                    changes = list(_potential_slopes(potential, known, list(varied)))
                self._last = key, self._linearized(known, names, changes)
            return self._last[1]

        if self._quantities and count > FEW:
            return self._by_products(linearized, values, step)

        def with_slopes(known: Parameters) -> list[Fields]:
            slopes = map(linearized(known).forward, np.eye(step.size))
            return [self._plain(known), jax.tree.map(lambda *each: np.stack(each), *slopes)]

        if known := _concrete(values):
            fields, slopes = with_slopes(known)
        else:
            stacked = jax.tree.map(lambda x: np.zeros((step.size, *np.shape(x))), shapes := self._shapes())
            fields, slopes = _in_callback(with_slopes, [shapes, stacked], values)
        return jax.tree.map(jnp.asarray, fields), jax.tree.map(lambda x: jnp.tensordot(step, x, 1), slopes)

    def _by_products(
        self, linearized: Callable[[Parameters], Linear], values: Parameters, step: Array
    ) -> tuple[Fields, Fields]:
        """Without the Jacobian. Both modes run on the host."""
        fields = self._value(values)
        if known := _concrete(values):
            linearized(known)  # whose warnings a callback would lose
        like = jax.tree.map(lambda x: np.zeros(x.shape), fields)

        def forward(known: Parameters) -> Array:
            change = known.pop("step")
            return flattened(linearized(known).forward(change))

        def backward(known: Parameters) -> Array:
            weights = unflattened(known.pop("step"), like)
            return linearized(known).backward(weights)

        return fields, _linear(
            lambda x: _in_callback(forward, flattened(like), values | {"step": x}),
            lambda x: _in_callback(backward, np.zeros(step.size), values | {"step": x}),
            step,
            like,
        )

    def _linearized(self, known: Parameters, names: list[str], potentials: list[Array]) -> Linear:
        """By each of these names, and along each of these changes of the potential."""
        arguments, result = self._arguments_at(known), self._at(known)
        found, held = getattr(subject := next(iter(arguments.values())), "levels", subject), None
        with setting(arguments):
            centres = [self._sampled(result, result, found)]
            can_answer = isinstance(found._theory, Correlated) and found._theory.options.external > 0
            if self._quantities and can_answer and sum(x.any() for x in potentials) > FEW:
                warn(
                    f"With so many parameters in the potential, these slopes of {found.atom.name} hold Σ and the "
                    "effective operators fixed. They err by up to tens of percent, and by more where terms cancel, as "
                    "in A: vary fewer at a time to follow them."
                )
                V = np.transpose([projection(found._grid)(change) for change in potentials])
                held, potentials = self._quantities(result, V, **arguments), []
            directions = [along(found.atom, name) for name in names] + [_along_potential(found, x) for x in potentials]
            side = functools.partial(self._side, arguments, result)
            slopes = [self._along(one, side, centres) for one in directions]
        derived = self._smooth and functools.partial(self._smooth.fields, result)
        return Linear(centres[0]["own"], derived, slopes, held, lambda: setting(arguments))

    def _is_energy(self, found: Levels) -> bool:
        return self._names == ("energy", "total_energy") and isinstance(found._theory, Correlated)

    def _sampled(self, result: Any, centre: Any, found: Levels) -> Fields:
        own = self._smooth.read(result, centre) if self._smooth else self._fields_of(result)
        return {"own": own, "levels": found.energy}

    def _side(self, arguments: dict[str, Any], centre: Any, atom: Atom) -> Fields:
        first, subject = next(iter(arguments.items()))
        found = getattr(subject, "levels", subject)
        with collecting():  # the centre has given its warnings
            if self._is_energy(found):
                moved = dataclasses.replace(found, total_energy=found._theory.moved(atom))
            else:
                moved = levels_in(found, atom)
            result = self._function(
                **arguments | {first: moved[subject.number] if isinstance(subject, Level) else moved}
            )
        sampled = self._sampled(result, centre, moved)
        if self._smooth is None:  # a spectrum lists the levels of the ion that it reaches
            expected = self._fields_of(centre)
            for name, own in expected.items():
                if isinstance(own, dict):
                    sampled["own"][name] = {key: sampled["own"][name].get(key, x * np.nan) for key, x in own.items()}
        return sampled

    def _along(self, direction: Direction | None, side: Callable[[Atom], Fields], centres: list[Fields]) -> Fields:
        """The step shrinks if the sides do not lie on a line with the centre, as near an avoided crossing."""
        if direction is None:
            return jax.tree.map(np.zeros_like, centres[0]["own"])
        tried, straight = [], max(_STRAIGHT, STEPS[direction.name])
        for share in _SHORTER:
            above, below, _ = found = difference(side, direction, share)
            with np.errstate(invalid="ignore"):
                if _roughness(above, centres[-1], below) > straight and len(centres) == 1:
                    centres.append(side(direction.atom(0.0)))  # the search was less converged than the sides are
                tried.append((_roughness(above, centres[-1], below), found.slope(centres[-1])["own"]))
            if tried[-1][0] <= straight:
                break
        roughness, slope = min(tried, key=lambda one: one[0])
        if roughness > _ROUGH:
            warn(
                f"The derivative by {direction.name} may err by {roughness:.0%}, since the calculation bends or jumps "
                "within every step that was tried: move the parameter a little, or use MCDF."
            )
        return slope
