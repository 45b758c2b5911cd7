"""The correlation orbitals of a valence electron v, as in the many-body MCDF of Andriessen et al. (1992).

An excitation takes v and one core orbital s into two κ. Its pair equation, their Eq. 50, is

    [ε_v + ε_s − F(1) − F(2)] U_J = V |(vs − sv)J⟩,

and it gets n pairs of orbitals of its own, orthogonal to the core and to v. Where an electron ends in the shell of v,
only one new orbital is needed for each J. Those excitations are solved exactly, as single ones are by their Eq. 41.
"""

from collections.abc import Iterator

import numpy as np

from .._atom.shells import Shell
from .._numerics.arrays import Array
from .._numerics.progress import report
from .core import place
from .fields import Orbitals
from .second_order import Block, PairAmplitudes, pair_momenta
from .variational import Correlating, Excited, optimized


def _others(pairs: PairAmplitudes, shell: Shell, states: Orbitals) -> Array:
    """The places in a set of empty states of all but v."""
    return np.flatnonzero((pairs.rows[False][states.kappa] != place(shell)) | (states.kappa != shell.kappa))


def _excited(pairs: PairAmplitudes, shell: Shell, v: Orbitals, block: Block, count: int) -> Iterator[Excited]:
    """With equal κ the n pairs are 2n orbitals, and either electron may enter any of them."""
    _, s, p, q = block
    rows, columns, shared = _others(pairs, shell, p), _others(pairs, shell, q), p is q
    weight = np.sqrt(2 * pair_momenta(v.kappa, s.kappa) + 1)[:, None, None]
    sources = pairs.interaction(v, block)[:, :, rows[:, None], columns]
    for hole, source in zip(s.energies, sources.swapaxes(0, 1), strict=True):
        mean = (v.energies[0] + hole) / 2
        a, b = p.energies[rows] - mean, q.energies[columns] - mean
        phi, chi = optimized(weight * source, a, b, count * (1 + shared), shared)
        phi, chi = (x._replace(energies=x.energies + mean - hole / 2) for x in (phi, chi))
        yield Excited(phi, chi, rows, columns)


def correlation_orbitals(pairs: PairAmplitudes, shell: Shell, count: int) -> Correlating:
    """`count` pairs for each excitation, optimized for the Dirac-Fock orbital."""
    v, found = pairs.core.orbital(shell), {}
    try:
        for block in filter(lambda block: block.share and not block.from_core, pairs.blocks(shell.kappa)):
            _, s, p, q = block
            report(f"correlation orbitals of {shell}: κ = {s.kappa} into {p.kappa}, {q.kappa}")
            pairs.gap(v, block)
            found[s.kappa, p.kappa, q.kappa] = excited = list(_excited(pairs, shell, v, block, count))
            found[s.kappa, q.kappa, p.kappa] = [Excited(chi, phi, j, i) for phi, chi, i, j in excited]
    finally:
        pairs.forget({v})
    return found
