"""The MCRRPA about a ground level of J > 0."""

import numpy as np
import pytest
from determinant_oracle import DeterminantOracle, positive_roots

import bspline_rpa as br
from bspline_rpa._basis.operators import scalar_potential
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._response.tensor.problem import Response, TensorProblem
from bspline_rpa._response.tensor.singles import OneElectronDensity
from bspline_rpa._response.tensor.sources import Sources
from bspline_rpa._response.tensor.term import GroundTerm

SMALL = br.Basis(30, 7, 30.0)


@pytest.mark.filterwarnings("ignore:.*coarse")
@pytest.mark.parametrize(
    ("ion", "active", "J", "kappas"),
    [
        ("Fe23+", "2s", None, (-2, -1, 1)),
        pytest.param("Fe21+", "2s 2p", "3/2", (-2, -1, 1, 2), marks=pytest.mark.slow),
        pytest.param("Fe21+", "2p", None, (-2, -1, 1), marks=pytest.mark.slow),
        pytest.param("Fe19+", "2p", None, (-2, -1, 1), marks=pytest.mark.slow),
    ],
)
def test_roots_and_strengths_are_those_of_determinants(ion, active, J, kappas):
    ground = br.ground_state(ion, active, basis=br.Basis(30, 7, 3.0), J=J)
    oracle, r = DeterminantOracle(ground._solution, kappas), ground._grid.r[:, None]
    response = Response(term := GroundTerm(ground._solution, ground._level))
    density, found = OneElectronDensity(term, frozenset(), with_singles=False), []
    # The M of 1/2 has every final J, also those that a dipole cannot reach.
    for twice_j in range(1, round(2 * term.J.max()) + 9, 2):
        problem = TensorProblem(response, Symmetry(twice_j / 2, not term.odd))
        v, f = problem.external.variables, Sources(problem, density, 1)(scalar_potential(1, r))
        places = zip(problem.external.kappa[v.alpha], v.p, strict=True)
        if (used := np.r_[np.ones(problem.first, bool), [place in oracle.chosen for place in places]]).any():
            units = np.zeros((len(used), used.sum()))
            units[used] = np.eye(used.sum())
            omega, S = positive_roots((problem @ units)[used], np.diag(problem.metric[used]), f[used])
            found += zip(omega, S / (twice_j + 1), strict=True)
    field = [oracle.basis.multipole(1, q, r)[..., 0] for q in (-1, 0, 1)]
    omega, strengths = oracle.dipole_roots(ground._level, 1, field)
    ours = np.array(sorted(found))
    assert ours[:, 0] == pytest.approx(omega, rel=1e-8)
    low = omega < 1e3  # above these lie the de-excitations into negative energies
    assert ours[low, 1] == pytest.approx(strengths[low], abs=1e-6 * strengths.max())
