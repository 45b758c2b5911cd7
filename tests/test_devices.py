"""There may be no GPU, so these tests use virtual CPU devices, and lower the kernels for CUDA without running them."""

import jax
import numpy as np
import pytest
from common import ground, quietly

import bspline_rpa as br
from bspline_rpa._continuum.box import Box, project
from bspline_rpa._couplings.second_order import DIPOLE
from bspline_rpa._ground import factors
from bspline_rpa._ground.matrices import apply, assemble
from bspline_rpa._machine import devices as _devices
from bspline_rpa._machine import kernels
from bspline_rpa._response import problem, spectrum

SMALL, WIDE = br.Basis(30, 6, 6.0), br.Basis(70, 8, 22.0)


def correlated():
    return ground("Ne6+", "2s 2p", basis=SMALL)


CALCULATIONS = {
    "lines": lambda device: br.excitations(correlated(), count=3, device=device).f_velocity,
    "unstable": lambda device: quietly(br.excitations, ground("Be", basis=WIDE), count=1, device=device).imaginary,
    "polarizability": lambda device: br.polarizability(correlated(), [0, 0.2, 0.3, 2j], device=device),
    "photoionization": lambda device: (
        br.photoionization(ground("He", basis=WIDE), np.linspace(1, 2, 7), device=device).length_mb
    ),
    "blocks": lambda device: br.transitions(ground("Ne8+", basis=SMALL), 4, device=device).rate_per_s,
    "two-photon": lambda device: (
        quietly(br.two_photon_ionization, ground("He", basis=WIDE), [0.5, 0.6], device=device).linear_cm4s
    ),
}


@pytest.mark.parametrize("device", ["cpu:1", pytest.param("all", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", list(CALCULATIONS)[:4])
def test_devices_give_the_result_of_the_host_with_no_hidden_transfer(name, device):
    expected = CALCULATIONS[name](None)
    with jax.transfer_guard("disallow"):
        np.testing.assert_allclose(CALCULATIONS[name](device), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blocks", "two-photon"])
def test_symmetry_blocks_go_to_different_devices(name, monkeypatch):
    expected, used, factorize = CALCULATIONS[name](None), set(), problem.factorize
    monkeypatch.setattr(problem, "factorize", lambda matrix: used.add(frozenset(matrix.devices())) or factorize(matrix))
    np.testing.assert_allclose(CALCULATIONS[name]("all"), expected, rtol=1e-6)
    assert used == {frozenset([device]) for device in jax.devices()}


@pytest.mark.slow
def test_lanczos_on_a_device(monkeypatch):
    expected = quietly(br.excitations, ground("Be", basis=br.Basis(120, 6, 30.0)), count=1)
    monkeypatch.setattr(problem, "_FEW_ROOTS_FROM", 0)
    monkeypatch.setattr(problem, "all_roots", None)
    with jax.transfer_guard("disallow"):
        found = quietly(br.excitations, expected.ground, count=1, device="cpu:1")
    np.testing.assert_allclose([found.energy, found.imaginary], [expected.energy, expected.imaginary], rtol=1e-9)


def test_energies_are_shared_out():
    @kernels.offloaded()
    def whose(large, batch):
        return batch + large * jax.lax.axis_index("batch")

    with _devices.using("all"):
        assert whose(kernels.put(np.array(10.0)), np.arange(5.0)).tolist() == [0, 1, 12, 13, 24]


def test_the_ground_state_passes_its_device_on(monkeypatch):
    used, eigenpairs = [], spectrum.eigenpairs
    monkeypatch.setattr(spectrum, "eigenpairs", lambda F: used.append(F.A.triangle.devices()) or eigenpairs(F))
    br.excitations(br.ground_state("Ne6+", "2s 2p", basis=SMALL, device="cpu:1"), count=3)
    assert used == [{jax.devices()[1]}]


def test_every_kernel_lowers_for_cuda():
    box = Box(one := problem.Problem(correlated()._solution, DIPOLE), 10.0)
    F, x, s = box.spectrum.factors, np.ones((one.H.order, 2)), np.ones(2)
    unstable = F._replace(B=factors.factorize(-np.eye(F.order)))
    waves = np.ones((2, 2, *box._projected[0].shape[:2]))
    kernels = [
        (assemble, one.H),
        (lambda H, x: apply(H, x, sign=-1), one.H, np.ones((len(one.metric), 2))),
        (factors.device_cholesky, F.A.triangle),
        (jax.scipy.linalg.lu_factor, F.A.triangle),
        *((factors.device_eigenpairs, both) for both in (F, unstable)),
        (factors.Factors.C, F, x),
        (spectrum.resolvent, (F, box.spectrum.vectors, box.spectrum.values), x, x, s, s),
        (project, box._projected, s, waves, np.ones((2, F.order, 0))),
    ]
    for kernel, *arguments in kernels:
        text = jax.export.export(jax.jit(kernel), platforms=["cuda"])(*arguments).mlir_module()
        assert "lapack" not in text
        assert "callback" not in text


@pytest.mark.parametrize("device", ["tpu", "cpu:7", "abacus", 0, [], ""])
def test_an_absent_device_is_an_error(device):
    with pytest.raises(br.InputError, match="device"):
        br.ground_state("He", device=device)
