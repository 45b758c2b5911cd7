"""P + Q and P − Q against the autodiff Hessian of the brute-force energy."""

import jax
import numpy as np
import pytest
from oracle import inside, tiny_basis

import bspline_rpa as br
from bspline_rpa._basis.operators import scalar_potential
from bspline_rpa._basis.symmetry import SCALAR, Symmetry
from bspline_rpa._mcdf.matrices import apply, assemble
from bspline_rpa._response.between import ExcitedPair, ExcitedState
from bspline_rpa._response.problem import Problem

BASIS = br.Basis(size=24, order=6, radius=6.0)


def our_spectra(solution, chosen, odd):
    """The eigenvalues of P ± Q in the tiny basis, for all J together, as the M = 0 space holds them."""
    spectra = [[], []]
    for J in range(5):
        problem = Problem(solution, Symmetry(J, odd))
        kept = inside(problem, chosen)
        for spectrum, matrix in zip(spectra, assemble(problem.H, negative=True), strict=True):
            spectrum += list(np.linalg.eigvalsh(matrix[np.ix_(kept, kept)]))
    return np.sort(spectra)


@pytest.mark.parametrize(
    ("ion", "active"),
    [("O4+", None), ("O4+", "2s 2p"), ("Ne4+", "2s 2p"), ("Ne4+", "1s 2s 2p"), ("O6+", "1s 2s 2p1/2")],
    ids=["one configuration", "two electrons", "four electrons", "six electrons", "two orbitals of one kappa"],
)
@pytest.mark.slow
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
        np.testing.assert_allclose(apply(problem.H, vectors, sign=sign), matrix @ vectors, atol=1e-10)


@pytest.mark.parametrize("phase", [1, 1j], ids=["real", "imaginary"])
@pytest.mark.slow
def test_element_between_two_oscillations(phase):
    """It is the mixed second derivative of ⟨T⟩ along the two, here for random vectors."""
    solution, random = br.ground_state("O4+", "2s 2p", basis=BASIS)._solution, np.random.default_rng(1)
    (oracle, chosen), r = tiny_basis(solution), solution.model.grid.r[:, None]
    ci, oscillations, steps = oracle.from_package(SCALAR, solution.state.ci), [], []
    for problem in (Problem(solution, Symmetry(1, True)), Problem(solution, Symmetry(2, False))):
        x = inside(problem, chosen) * random.standard_normal(len(problem.metric))
        oscillations.append(ExcitedState(problem, 2 * x * (phase == 1), 2 * x * (phase == 1j)))
        steps.append(oracle.displacement(problem, chosen, ci, x))
    directions = [np.concatenate(parts, axis=-1) for parts in zip(steps[0][0], steps[1][0], strict=True)]
    (f, f_ci), (i, i_ci) = (np.split(x, [len(d[0])]) for d, x in steps)

    def dipole(a, b):
        x = phase * jax.numpy.concatenate([a * f, b * i, a * f_ci, b * i_ci])
        return oracle.displaced(ci, directions, x, oracle.multipole(1, 0, r)[..., 0]) - oracle.displaced(
            ci, directions, x
        )

    expected = jax.jacfwd(jax.jacfwd(dipole, 0), 1)(0.0, 0.0) / -np.sqrt(2 / 15)  # (−1)^J (1 1 2; 0 0 0)
    assert ExcitedPair(*oscillations).element(scalar_potential(1, r)) == pytest.approx(float(expected), rel=1e-7)
