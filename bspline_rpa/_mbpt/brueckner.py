"""Brueckner orbitals, [F + Σ] φ = ε φ (Johnson, Atomic Structure Theory, Ch. 7; recalled).

The second order of Σ is summed over the whole basis, at the Dirac-Fock energy of the state. What all orders add to it
is that of the effective Hamiltonian. The screened Σ is taken at ε_DF + ⟨Σ⟩, close to the pole of Dyson's equation.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._atom.shells import Shell
from .._errors import USE_FROZEN_CORE, ConvergenceError
from .._numerics.arrays import Array
from .._numerics.davidson import davidson
from .._numerics.progress import report
from .core import Core, place
from .correlation_orbitals import correlation_orbitals
from .effective_hamiltonian import effective
from .fields import Orbitals
from .partial_waves import ALL_ORDER, SCREENED, PartialWaves
from .screened import Screened, emissions
from .second_order import ByExcitation, pairs_of, recoil_of_pairs, require_pairs
from .variational import Restricted

_TOLERANCE = 1e-5  # on the last change of the orbital, which leaves about a tenth of itself undone


@dataclass(frozen=True, eq=False)
class Brueckner:
    energy: float
    vector: Array  # in the positive-energy eigenstates of F
    orbital: Orbitals  # it keeps the Dirac-Fock energy, at which the terms of second order are taken
    sigma: ByExcitation  # ⟨i|Σ|v⟩ for the Dirac-Fock orbital v, in second order
    higher_orders: Array  # what they add to it


_solved = weakref.WeakKeyDictionary[Core, dict[tuple[Shell, PartialWaves], Brueckner]]()


def brueckner(core: Core, shell: Shell, waves: PartialWaves) -> Brueckner:
    """It is remembered for as long as its core lives."""
    if (shell, waves) not in (known := _solved.setdefault(core, {})):
        known[shell, waves] = _brueckner(core, shell, waves)
    return known[shell, waves]


def removal_energy(core: Core, shell: Shell, waves: PartialWaves | None) -> float:
    """Counted from the closed ion, with retardation and the recoil in Σ to first order. No `waves`, no correlation."""
    retardation = core.retardation(own := core.orbital(shell)).item()
    if not waves:
        return own.energies.item() + retardation
    found = brueckner(core, shell, waves)
    return found.energy + retardation + recoil_of_pairs(core, found.orbital, waves.shells, waves.l_max)


def _higher_orders(core: Core, shell: Shell, waves: PartialWaves) -> Callable[[float], Callable[[Array], Array]]:
    """For each energy, the product with a vector of what they add to Σ."""
    if waves.order == SCREENED:
        return Screened(core, shell, emissions(core, waves.shells, shell, waves.l_max)).at
    if waves.order == ALL_ORDER:
        whole, second = (sigma.one for sigma in effective(core, waves).orders)
        if shell.kappa in whole:  # a higher l stays outside the core
            return lambda _: (whole[shell.kappa] - second[shell.kappa]).dot
    return lambda _: np.zeros_like


def _brueckner(core: Core, shell: Shell, waves: PartialWaves) -> Brueckner:
    """Davidson's method needs Σ on a few vectors only, and never its matrix."""
    report(f"Brueckner orbital {shell}")
    require_pairs(core, waves.shells, waves.l_max, shell.size)
    pairs, spectrum, own = pairs_of(core, waves.shells, waves.l_max), core.spectrum(shell.kappa), place(shell)
    states = spectrum.states[: spectrum.positive]
    epsilon, unit = states.energies, np.eye(len(states))[own]
    correlating = waves.orbitals and correlation_orbitals(pairs, shell, waves.orbitals)
    higher, is_screened = _higher_orders(core, shell, waves), waves.order == SCREENED

    def orbital(vector: Array, energy: float) -> Orbitals:
        v = states.combined(vector[None], np.array([energy]))
        return Restricted(v.kappa, v.energies, v.values, correlating) if correlating else v

    def times(vector: Array) -> Array:
        second = pairs.self_energy(shell, orbital(vector, at), states, itemized=False)
        return epsilon * vector + waves.total(second) + rest(vector)

    sigma, added = pairs.self_energy(shell, orbital(unit, epsilon[own]), states), higher(epsilon[own])(unit)
    first = waves.total(sigma) + added
    rest = higher(at := epsilon[own] + is_screened * first[own])
    gaps = core.gaps(shell)[:, None]
    found = davidson(
        lambda vectors: np.reshape([times(vector) for vector in vectors.T], vectors.T.shape).T,
        lambda residuals, _: residuals / gaps,  # Σ shifts the neighbouring levels much as it does this one
        unit[:, None] + first[:, None] / gaps,
        1,
        _TOLERANCE,
        f"Brueckner orbital {shell} of {core.atom.name}",
        USE_FROZEN_CORE,
        follow=own,
        known=None if is_screened else (unit[:, None], (epsilon * unit + first)[:, None]),
    )
    # The last correction is at hand, and is taken to first order.
    energy = (found.energies + found.residuals.T @ found.corrections).item()
    vector = (found.vectors + found.corrections)[:, 0]
    vector *= np.sign(vector[own]) / np.linalg.norm(vector)
    _check_identity(core, shell, vector[own] ** 2)
    return Brueckner(energy, vector, orbital(vector, epsilon[own]), sigma, added)


def _check_identity(core: Core, shell: Shell, weight: float) -> None:
    if weight < 0.5:
        raise ConvergenceError(
            f"Correlation mixes {shell} of {core.atom.name} with its neighbours so that no orbital keeps half of it "
            f"(weight {weight:.2f}): {USE_FROZEN_CORE}."
        )
