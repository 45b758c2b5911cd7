"""A reduced matrix element of one valence electron, as a sum of the named parts of `terms`:

    ⟨w‖T‖v⟩ = ⟨w_Br‖T + δV‖v_Br⟩ + structure radiation + normalization,

with Brueckner orbitals and the core's RPA δV (Dzuba, Flambaum, Silvestrov and Sushkov, J. Phys. B 20, 1399; recalled).
"""

from collections import defaultdict

import numpy as np

from .._atom.shells import Shell
from .._basis.symmetry import connects
from .._errors import warn
from .._numerics.arrays import Array
from .brueckner import Brueckner, brueckner
from .core import Core, place
from .core_polarization import Vertex
from .partial_waves import ALL_ORDER, SECOND_ORDER, PartialWaves
from .second_order import ByExcitation, PairAmplitudes, pairs_of, require_pairs
from .structure_radiation import ExternalLine, Insertion, centre, combine, energy_derivative, top_and_bottom
from .terms import (
    CENTRE,
    CLUSTER,
    CONSISTENCY,
    ITERATED,
    LOWEST,
    NORMALIZATION,
    POLARIZATION,
    TAIL,
    TOP_AND_BOTTOM,
    Rows,
    Sum,
)

_LARGEST_PAIR_WEIGHT = 0.25


def by_excitation(part: str, tally: ByExcitation) -> Rows:
    rows: Rows = defaultdict(float)
    for excitation, value in tally.items():
        rows[part, excitation.shells, excitation.into] += value
    return dict(rows)


def mean_field(vertex: Vertex, bra: Shell, ket: Shell) -> Rows:
    w, v = vertex.core.orbital(bra), vertex.core.orbital(ket)
    rows: Rows = {(LOWEST, "", ""): vertex.bare(w, v)[0, 0]}
    if vertex.polarized:
        rows |= {(POLARIZATION, *name): value for name, value in vertex.first_order(w, v).items()}
        rows[CONSISTENCY, "", ""] = vertex(w, v)[0, 0] - sum(rows.values())
    return rows


def _into_core(core: Core, shell: Shell, v: Brueckner, waves: PartialWaves) -> Array:
    """What all orders add to ⟨c|Σ|v⟩, for c in the core: the same share of second order as to ⟨v|Σ|v⟩.

    The cluster equations give Σ outside the core alone. But the core's orbitals are large at the nucleus, and without
    their part the change of v has the wrong shape there.
    """
    second, own = waves.total(v.sigma), place(shell)
    return v.higher_orders[own] / second[own] * second * (np.arange(len(second)) < core.occupied(shell.kappa))


def correlated(vertex: Vertex, bra: Shell, ket: Shell, waves: PartialWaves, full: bool) -> Sum:
    core, rows = vertex.core, mean_field(vertex, bra, ket)
    w, v = brueckner(core, bra, waves), brueckner(core, ket, waves)
    t = vertex.matrices({(bra.kappa, ket.kappa)})[bra.kappa, ket.kappa]
    element = w.vector @ t @ v.vector
    left, right = t[:, place(ket)] / core.gaps(bra), t[place(bra)] / core.gaps(ket)
    linear, higher = combine((left, w.sigma), (right, v.sigma)), left @ w.higher_orders + right @ v.higher_orders
    iterated = element - t[place(bra), place(ket)] - waves.total(linear) - higher
    tallies = _inside_sigma(vertex, bra, w, ket, v, waves, element) if full else {}
    tallies[TOP_AND_BOTTOM] = combine((1.0, linear), (1.0, tallies.get(TOP_AND_BOTTOM, {})))
    for part, tally in tallies.items():
        rows |= by_excitation(part, tally)
    everything = combine(*((1.0, tally) for tally in tallies.values()))
    rows[ITERATED, "", ""] = iterated
    if waves.order != SECOND_ORDER:
        rows[waves.higher_part, "", ""] = higher
    if waves.order == ALL_ORDER:
        rows[CLUSTER, "", ""] += left @ _into_core(core, bra, w, waves) + right @ _into_core(core, ket, v, waves)
    if waves.extrapolate:
        rows[TAIL, "", ""] = waves.tail(everything)
    return Sum(rows, waves.error(everything))


def _inside_sigma(
    vertex: Vertex, bra: Shell, w: Brueckner, ket: Shell, v: Brueckner, waves: PartialWaves, element: float
) -> dict[str, ByExcitation]:
    """Structure radiation and normalization, between the Brueckner orbitals."""
    require_pairs(vertex.core, waves.shells, waves.l_max, max(bra.size, ket.size), vertex.symmetry.J)
    pairs = pairs_of(vertex.core, waves.shells, waves.l_max)
    kappas = {kappa for sets in pairs.sets for kappa in sets}
    matrices = vertex.matrices({(a, b) for a in kappas for b in kappas if connects(a, *vertex.symmetry, b)})
    t = Insertion(vertex.symmetry, lambda a, b: matrices[a, b])
    left, right = ExternalLine(bra, w.orbital), ExternalLine(ket, v.orbital)
    try:
        slopes = {line: _energy_slope(pairs, line) for line in {left, right}}
        return {
            CENTRE: centre(pairs, t, left, right),
            TOP_AND_BOTTOM: top_and_bottom(pairs, t, left, right, vertex.is_hermitian and vertex.omega == 0),
            NORMALIZATION: combine((element / 2, slopes[left]), (element / 2, slopes[right])),
        }
    finally:
        pairs.forget({w.orbital, v.orbital})


def _energy_slope(pairs: PairAmplitudes, line: ExternalLine) -> ByExcitation:
    slope = energy_derivative(pairs, line)
    if (weight := -sum(slope.values())) > _LARGEST_PAIR_WEIGHT:
        warn(f"Pair excitations have the weight {weight:.2f} in {line.shell}, too much for second order to hold.")
    return slope
