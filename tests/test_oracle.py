"""P + Q and P − Q against the autodiff Hessian of the brute-force energy."""

import numpy as np
import pytest
from oracle import Oracle

import bspline_rpa as br
from bspline_rpa._angular.states import Symmetry
from bspline_rpa._ground.matrices import apply, assemble
from bspline_rpa._ground.variables import position
from bspline_rpa._response.problem import Problem

KAPPAS = [-2, -1, 1, 2]
BASIS = br.Basis(size=24, order=6, radius=6.0)


def tiny_basis(solution):
    """For each κ the occupied orbitals, one more of positive energy and, for s, one of negative energy."""
    space, spinors = solution.model.space, solution.framed(np.array(KAPPAS))
    chosen = list(zip(space.kappa, position(space), strict=True))
    chosen += [(kappa, (space.kappa == kappa).sum() + 2) for kappa in KAPPAS] + [(-1, spinors.h.shape[1] // 2 + 4)]
    kappas, states = np.array(chosen).T
    rows = spinors.row(kappas)
    h = spinors.h[rows[:, None], states[:, None], states]
    return Oracle(solution.model, kappas, spinors.values[rows, states], h), set(chosen)


def our_spectra(solution, chosen, odd):
    """The eigenvalues of P ± Q in the tiny basis, for all J together, as the M = 0 space holds them."""
    spectra = [[], []]
    for J in range(5):
        problem = Problem(solution, Symmetry(J, odd))
        v = problem.H.variables
        inside = [place in chosen for place in zip(problem.channels.kappa[v.channel[0]], v.state[0], strict=True)]
        kept = np.r_[np.ones(len(problem.H.ci), bool), inside]
        for spectrum, matrix in zip(spectra, assemble(problem.H, negative=True), strict=True):
            spectrum += list(np.linalg.eigvalsh(matrix[np.ix_(kept, kept)]))
    return np.sort(spectra)


@pytest.mark.parametrize(
    ("ion", "active"),
    [("O4+", None), ("O4+", "2s 2p"), ("Ne4+", "2s 2p"), ("O6+", "1s 2s 2p1/2")],
    ids=["one configuration", "two electrons", "four electrons", "two orbitals of one kappa"],
)
def test_hessian_of_every_rank_and_parity(ion, active):
    """Both parities and all J: electric and magnetic blocks, and J=0."""
    solution = br.ground_state(ion, active, basis=BASIS)._solution
    oracle, chosen = tiny_basis(solution)
    ci = oracle.ground()
    assert oracle.energy(np.eye(len(oracle.m))[:, : oracle.occupied], ci) == pytest.approx(
        solution.state.energy, abs=1e-10
    )
    for odd in (False, True):
        expected = np.linalg.eigvalsh(oracle.matrices(ci, 0, odd))
        np.testing.assert_allclose(our_spectra(solution, chosen, odd), expected, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize("breit", [False, True])
def test_product_equals_the_assembled_matrix(breit):
    problem = Problem(br.ground_state("Ne4+", "2s 2p", breit, BASIS)._solution, Symmetry(1, True))
    matrices = assemble(problem.H, signs=(1, -1, 0), negative=True)
    vectors = np.random.default_rng(0).standard_normal((len(matrices[0]), 3)) / abs(np.diag(matrices[0]))[:, None]
    for sign, matrix in zip((1, -1, 0), matrices, strict=True):
        np.testing.assert_allclose(apply(problem.H, sign, vectors), matrix @ vectors, atol=1e-10)
