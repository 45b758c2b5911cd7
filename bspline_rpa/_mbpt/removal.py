"""The energy of the valence electron, with the terms that are added to first order.

One is the frequency dependence of the Breit interaction. The other is the specific mass shift S in the self-energy,

    δ⟨v|Σ|v⟩ = 2 Σ ⟨vs|S|pq⟩ ρ_v(pq; s),

with the pair amplitudes of the Coulomb interaction, which are not screened.
"""

import functools

import numpy as np

from .._atom.shells import Shell
from .._basis.recoil import specific_modes
from .brueckner import Waves, brueckner
from .core import Core
from .fields import Orbitals, elements
from .second_order import Pairs, multipoles, pair_momenta


def removal_energy(core: Core, shell: Shell, waves: Waves | None) -> float:
    """Counted from the closed ion. Without `waves` there is no correlation."""
    retardation = core.retardation(own := core.orbital(shell)).item()
    if not waves:
        return own.energies.item() + retardation
    found = brueckner(core, shell, waves)
    return found.energy + retardation + recoil_of_pairs(core, found.orbital, waves)


def recoil_of_pairs(core: Core, v: Orbitals, waves: Waves) -> float:
    if not core.model.forces.recoil:
        return 0.0
    pairs, total = Pairs(core, waves.shells, waves.l_max), 0.0
    modes = specific_modes(core.atom, core.grid)
    leg = functools.cache(lambda x, bra, ket: elements(modes[x][1], bra, ket)[..., 0])
    for block in pairs.blocks(v.kappa):
        _, s, p, q = block
        if 1 in (ranks := multipoles(v.kappa, s.kappa, p.kappa, q.kappa))[0]:
            weights = (2 * pair_momenta(v.kappa, s.kappa) + 1) / (2 * abs(v.kappa)) * ranks[1][:, ranks[0].index(1)]
            rho = np.tensordot(weights, pairs.amplitude(v, block), 1)
            for x, (strength, _) in enumerate(modes):  # T† = −T
                total -= 2 * strength * np.einsum("spq,p,qs", rho, leg(x, p, v)[:, 0], leg(x, q, s))
    return float(total)
