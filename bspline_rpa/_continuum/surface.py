"""Free-free integrals to infinity, as surface terms.

Outside the atom a channel is a Dirac-Coulomb wave, y′ = A y with y = (P, Q). Let the 2 × 2 matrix W be the solution of

    W′ + A_fᵀ W + W A_i = −T

that does not oscillate. Then ∫ y_fᵀ T y_i from r to ∞ is y_fᵀ W y_i at r, for any two waves, open or closed, with the
limit taken as for a field that dies away slowly. W is found by collocation (Levin, Math. Comp. 38, 531 (1982);
recalled). The surface is smeared over the window: the integral inside carries a smooth cutoff χ, and this is the rest.
"""

import functools

import numpy as np
import scipy.special
from jaxtyping import Complex, Float
from numpy.polynomial import chebyshev

from .._basis.multipoles import multipole
from .._basis.operators import DIRAC
from .._errors import ConvergenceError
from .._mcdf.two_photon_tables import DIPOLE
from .._numerics.arrays import Array, by_parts
from .box import WINDOW, Box

_SMOOTH = 5  # −χ′ goes as x⁴(1 − x)⁴ across the window
_DEGREES = 12, 18, 28, 44, 70  # of W. No more than is needed: a high one also holds a closed channel's own solutions.
_TOLERANCE = 1e-7


def _across(r: Array, radius: float) -> Array:
    return np.clip((r / radius - WINDOW[0]) / (WINDOW[1] - WINDOW[0]), 0, 1)


def cutoff(r: Float[Array, " r"], radius: float) -> Float[Array, " r"]:
    """χ."""
    return scipy.special.betaincc(_SMOOTH, _SMOOTH, _across(r, radius))


def _dipole(gauge: str, final: int, initial: int, c: float, r: Array) -> Float[Array, "r 2 2"]:
    """For a photon of one hartree, between the κ of two waves."""
    terms = multipole(DIPOLE, r, np.array([1 / c]), gauge, retarded=False).terms
    return sum(term.angular(final, initial) * term.radial[..., None] * DIRAC[term.dirac] for term in terms)


def _radial_equation(epsilon: Array, kappa: int, z: float, c: float, r: Array) -> Float[Array, "w r 2 2"]:
    """A for (P, cQ), whose two parts are of one size."""
    kinetic = epsilon[:, None] + z / r
    rows = np.broadcast_arrays(-kappa / r, 2 + kinetic / c**2, -kinetic, kappa / r)
    return np.stack(rows, axis=-1).reshape(*kinetic.shape, 2, 2)


def antiderivative(
    gauge: str, kappas: tuple[int, int], energies: Float[Array, "2 w"], z: float, c: float, r: Float[Array, " r"]
) -> Float[Array, "w r 2 2"]:
    """W of the dipole. The final wave comes first in `kappas` and `energies`.

    W = V/x, where V is a polynomial in x = r₀/r.
    """
    found, live = np.empty((energies.shape[1], len(r), 2, 2)), np.arange(energies.shape[1])
    small = np.outer([1, 1 / c], [1, 1 / c])
    for n in _DEGREES:
        t = chebyshev.chebpts1(n)
        x, values = (t + 1) / 2, chebyshev.chebvander(t, n - 1)
        slopes = 2 * values[:, :-1] @ chebyshev.chebder(np.eye(n))
        A_f, A_i = (
            _radial_equation(e, kappa, z, c, r[0] / x) for e, kappa in zip(energies[:, live], kappas, strict=True)
        )
        L = np.einsum("wxca,bd->wxabcd", A_f, np.eye(2)) + np.einsum("wxdb,ac->wxabcd", A_i, np.eye(2))
        derivative = np.kron(x[:, None] * (values - x[:, None] * slopes) / r[0], np.eye(4))
        system = (L.reshape(-1, n, 4, 1, 4) * values[:, None, :, None]).reshape(-1, 4 * n, 4 * n) + derivative
        source = -x[:, None, None] * _dipole(gauge, *kappas, c, r[0] / x) * small
        V = np.linalg.solve(system, source.reshape(1, -1, 1)).reshape(-1, n, 4)
        is_done = abs(V[:, -2:]).max((1, 2)) <= _TOLERANCE * abs(V).max((1, 2))
        W = chebyshev.chebvander(2 * r[0] / r - 1, n - 1) * (r / r[0])[:, None] @ V[is_done]
        found[live[is_done]] = W.reshape(-1, len(r), 2, 2) / small
        if not len(live := live[~is_done]):
            return found
    raise ConvergenceError(
        f"A photon of {abs(np.subtract(*energies[:, live[0]])):.2g} hartree is too soft for its free-free integral: "
        "use a harder one, or a larger box."
    )


class Surface:
    """The outer part of ⟨final‖T‖intermediate⟩, for waves of the energies `before` and `after` a photon.

    T is the dipole of a photon of one hartree. Each box may be of any symmetry, but all have one radius.
    """

    def __init__(
        self, gauge: str, r: Float[Array, " r"], before: Float[Array, " w"], after: Float[Array, " w"]
    ) -> None:
        self.gauge, self.r, self.before, self.after = gauge, r, before, after
        self._antiderivative = functools.cache(self._solved)

    def _reached(self, box: Box, final: float, initial: float) -> Array:
        """The energies at which both waves reach the window, from the thresholds of their channels."""
        return np.flatnonzero(box.reaches(np.minimum(self.after - final, self.before - initial), WINDOW[0]))

    def _solved(self, z: float, c: float, kappas: tuple[int, int], threshold: float, used: tuple[int, ...]) -> Array:
        return antiderivative(
            self.gauge, kappas, np.array([self.after, self.before])[:, used] - threshold, z, c, self.r
        )

    def source(
        self,
        final: Box,
        first: Box,
        modal: Complex[Array, "w mode"],
        electron: Float[Array, "final first"],
        ion: Float[Array, "*w final first"],
    ) -> Complex[Array, "w mode"]:
        """On the modes of the final box, from the intermediate wave in those of the `first`.

        `electron` has the angular factors of the photon on the free electron. `ion` has its elements on the ion, while
        that electron looks on: there T = 1 and W is that of the Wronskian.
        """
        y, x = by_parts(lambda part: first.radial(self.r) @ part, modal.T), _across(self.r, final.radius)
        y = np.moveaxis(y, -1, 1) * (weights := (x * (1 - x)) ** (_SMOOTH - 1)) / weights.sum()
        found = np.zeros((len(modal), len(final.channels.kappa), 2, len(self.r)), complex)
        ion = np.broadcast_to(ion, (len(modal), *electron.shape))
        for f, i in zip(*np.nonzero((electron != 0) | ion.any(0)), strict=True):
            limits = final.channels.threshold[f], first.channels.threshold[i]
            if not len(used := self._reached(final, *limits)):
                continue
            if electron[f, i]:
                kappas = int(final.channels.kappa[f]), int(first.channels.kappa[i])
                W = self._antiderivative(final.z, final.c, kappas, limits[0], tuple(used.tolist()))
                found[used, f] += electron[f, i] * np.einsum("wrab,wbr->war", W, y[i, used])
            else:
                gap = (self.after - self.before)[used] - (limits[0] - limits[1])
                found[used, f] += (final.c * ion[used, f, i] / gap)[:, None, None] * y[i, used, ::-1] * [[-1], [1]]
        return by_parts(lambda part: np.tensordot(part, final.radial(self.r), 3), found)
