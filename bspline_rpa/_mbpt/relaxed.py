"""The valence orbital with the core relaxed around it: E = E_core + ⟨v|F|v⟩, stationary in every orbital.

The core sees F + G, where G is the spherical potential of the valence electron, and that electron sees F.
One effective Fock matrix for each κ joins the two, as in restricted open-shell Hartree-Fock (Roothaan, Rev. Mod. Phys.
32, 179 (1960); recalled). Unlike a minimization, this reaches excited states too.
"""

import numpy as np

from .._atom.shells import Shell
from .._errors import ConvergenceError
from .._numerics.arrays import Array
from .._numerics.extrapolation import Diis
from .._numerics.progress import report
from .core import Core, eigenstates, place
from .fields import MeanField, spherical

_TOLERANCE = 1e-9
_MOST_STEPS = 60


def relaxed_orbital(core: Core, shell: Shell) -> tuple[Array, Array]:
    """The orbital in the eigenstates of the frozen core, and its diagonal Lagrange multiplier."""
    kappas = sorted({other.kappa for other in (*core.shells, shell)})
    energies = {kappa: core.spectrum(kappa).states.energies for kappa in kappas}
    vectors, own = {kappa: np.eye(len(e)) for kappa, e in energies.items()}, place(shell)
    if not core.shells:
        return vectors[shell.kappa][own], energies[shell.kappa][own]
    diis, ends = Diis(), np.cumsum([len(energies[kappa]) ** 2 for kappa in kappas])
    for step in range(1, _MOST_STEPS + 1):
        report(f"relaxing the core around {shell}: step {step}")
        fock, error = _effective_fock(core, shell, vectors)
        if abs(error).max() < _TOLERANCE:
            v = vectors[shell.kappa][own]
            return np.sign(v[own]) * v, v @ fock[shell.kappa] @ v
        mixed = np.split(diis(np.concatenate([fock[kappa].ravel() for kappa in kappas]), error), ends[:-1])
        vectors = {k: eigenstates(F.reshape(fock[k].shape), core.atom.c)[1] for k, F in zip(kappas, mixed, strict=True)}
    raise ConvergenceError(f"The core of {core.atom.name} did not relax around {shell}: keep it frozen.")


def _field(core: Core, shells: tuple[Shell, ...], electrons: list[int], vectors: dict[int, Array]) -> MeanField:
    values = [np.tensordot(vectors[s.kappa][place(s)], core.spectrum(s.kappa).states.values, 1) for s in shells]
    return MeanField(core.grid, spherical(np.array([s.kappa for s in shells]), np.array(values), np.array(electrons)))


def _effective_fock(core: Core, shell: Shell, vectors: dict[int, Array]) -> tuple[dict[int, Array], Array]:
    """The matrices, and their commutators with the density, which vanish at the solution."""
    closed = _field(core, core.shells, [s.size for s in core.shells], vectors)
    valence, fock, errors = _field(core, (shell,), [1], vectors), {}, []
    for kappa, rows in vectors.items():
        states, h, _ = core.spectrum(kappa)
        inner, outer = rows[: core.occupied(kappa)], rows[[place(shell)] if kappa == shell.kappa else []]
        C, V = inner.T @ inner, outer.T @ outer
        # Turning a core orbital into the valence orbital moves 2j of its 2j + 1 electrons.
        half = C @ valence.scalar(states) @ (np.eye(len(h)) - C / 2 + V / (shell.size - 1))
        fock[kappa] = F = h + closed.scalar(states) + half + half.T
        scale, product = 1 + abs(states.energies), F @ (C + V / 2)
        errors.append(((product - product.T) / (scale + scale[:, None])).ravel())
    return fock, np.concatenate(errors)
