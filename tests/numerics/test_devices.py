"""There may be no GPU, so these tests use virtual CPU devices, and lower the kernels for CUDA without running them."""

import dataclasses
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from common import OFF, ground, quietly
from traffic import Traffic

import bspline_rpa as br
from bspline_rpa._ci import amplitudes, eigenstates, products
from bspline_rpa._mcdf import energy, factors, hessian, matrices, room
from bspline_rpa._mcdf.space import space_of
from bspline_rpa._mcdf.two_photon_tables import DIPOLE
from bspline_rpa._numerics import devices as _devices
from bspline_rpa._numerics import kernels, memory
from bspline_rpa._response import problem, spectrum

SMALL, WIDE, TINY = br.Basis(30, 6, 6.0), br.Basis(70, 8, 22.0), br.Basis(24, 6, 5.0)


class Watch:
    """Records every compiled call and every array that is fetched, and forbids the host its own large work."""

    def __init__(self, monkeypatch):
        self.calls, self.fetched, get = [], [], jax.device_get
        for module in (kernels, factors):
            monkeypatch.setattr(module, "launch", self.launch)
        monkeypatch.setattr(
            jax, "device_get", lambda x: self.fetched.extend(map(np.shape, jax.tree.leaves(x))) or get(x)
        )
        monkeypatch.setattr(factors, "lapack", None)
        for module, name in (
            (hessian, "accumulate"),
            (matrices, "accumulate"),
            (products, "gather"),
            (energy, "transpose"),
        ):
            monkeypatch.setattr(module, name, self.compiled_only(getattr(module, name)))

    def launch(self, compiled, *args, **kwargs):
        self.calls.append((compiled, args, kwargs))
        return compiled(*args, **kwargs)

    @staticmethod
    def compiled_only(function):
        def checked(first, *rest):
            assert isinstance(first, jax.core.Tracer), f"{function.__name__} ran on the host"
            return function(first, *rest)

        return checked

    @property
    def devices(self):
        return {device for _, args, _ in self.calls for leaf in jax.tree.leaves(args) for device in leaf.devices()}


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


@pytest.mark.slow
@pytest.mark.parametrize("device", ["cpu:1", "all"])
@pytest.mark.parametrize("name", list(CALCULATIONS)[:4])
def test_devices_do_the_work_and_give_the_result_of_the_host(name, device, monkeypatch):
    expected, watch = CALCULATIONS[name](None), Watch(monkeypatch)
    np.testing.assert_allclose(CALCULATIONS[name](device), expected, rtol=1e-6)
    assert watch.devices == set(_devices.resolve(device))
    if name != "photoionization":  # whose matching reads every mode
        assert not [shape for shape in watch.fetched if len(shape) == 2 and shape[0] == shape[1] > 100]


def test_the_watch_notices_work_on_the_host_and_a_fetched_matrix(monkeypatch):
    one, watch = problem.Problem(correlated()._solution, DIPOLE), Watch(monkeypatch)
    with pytest.raises(AssertionError, match="on the host"):
        CALCULATIONS["lines"](None)
    with _devices.using("cpu:1"):
        H = one.H
    matrices.dense(H, (1, -1))  # with no device the matrices come back
    assert (H.order, H.order) in watch.fetched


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
    Watch(monkeypatch)
    found = quietly(br.excitations, expected.ground, count=1, device="cpu:1")
    np.testing.assert_allclose([found.energy, found.imaginary], [expected.energy, expected.imaginary], rtol=1e-9)


def test_energies_are_shared_out():
    @kernels.offloaded()
    def whose(large, batch):
        return batch + large * jax.lax.axis_index("batch")

    with _devices.using("all"):
        assert whose(kernels.put(np.array(10.0)), np.arange(5.0)).tolist() == [0, 1, 12, 13, 24]


@pytest.mark.slow
def test_the_ground_state_passes_its_device_on(monkeypatch):
    used, eigenpairs = [], spectrum.eigenpairs
    monkeypatch.setattr(spectrum, "eigenpairs", lambda F: used.append(F.A.triangle.devices()) or eigenpairs(F))
    br.excitations(br.ground_state("Ne6+", "2s 2p", basis=SMALL, device="cpu:1"), count=3)
    assert used == [{jax.devices()[1]}]


def assert_lowers_for_cuda(calls):
    for compiled, (args, kwargs) in {compiled: rest for compiled, *rest in calls}.items():
        text = jax.export.export(compiled, platforms=["cuda"])(*args, **kwargs).mlir_module()
        assert "lapack" not in text
        assert "callback" not in text


@pytest.mark.slow
def test_the_kernels_of_a_response_lower_for_cuda(monkeypatch):
    correlated(), ground("Be", basis=WIDE), ground("He", basis=WIDE)
    watch = Watch(monkeypatch)
    for name in list(CALCULATIONS)[:4]:
        CALCULATIONS[name]("cpu:1")
    assert_lowers_for_cuda(watch.calls)


FROZEN = br.CI(core="frozen", l_max=1, extrapolate=False)
# Beside the MCRRPA and its continuum above, with some of the kernels that each must reach
JOBS = {
    "MCDF": (
        lambda device: (
            br.transitions(br.levels("Ne7+", 2, br.MCDF("2s 2p"), basis=TINY, device=device), 1, False).rate_per_s
        ),
        "_gradient assemble device_cholesky density",
    ),
    "CI": (
        lambda device: br.levels("O3+", 1, FROZEN, basis=TINY, device=device, **OFF).total_energy,
        "_image _corrections _overlaps _plus",
    ),
    "CI of two electrons": (
        lambda device: br.levels("Ne8+", 1, br.CI(l_max=3), basis=TINY, device=device, **OFF).total_energy,
        "_image _corrections _overlaps _plus",
    ),
    "close coupling": (
        lambda device: br.photoionization(br.levels("H", 1, **OFF)[0], [0.6, 0.7], device=device).length_mb,
        "_eigh project",
    ),
}


class Recorded(Traffic):
    def __init__(self):
        super().__init__()
        self.calls = []

    def launch(self, compiled, *args, **kwargs):
        self.calls.append((compiled, args, kwargs))
        return super().launch(compiled, *args, **kwargs)


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_each_method_lowers_for_cuda_and_moves_nothing_in_silence(name):
    (job, reached), expected = JOBS[name], JOBS[name][0](None)
    with Recorded() as traffic:
        np.testing.assert_allclose(job("all" if name == "CI" else "cpu:1"), expected, rtol=1e-5)
    assert set(reached.split()) <= {compiled.__name__ for compiled in traffic.launches}
    assert_lowers_for_cuda(traffic.calls)


@pytest.mark.slow
@pytest.mark.usefixtures("direct_products")
def test_an_active_space_is_split_among_devices(monkeypatch):
    """With the limits lowered so far that a small space takes every path of a large one."""

    def calculate(device):
        state = br.ground_state("Ne4+", "2s 2p 3s 3p", basis=TINY, device=device)
        lines = quietly(br.excitations, state, count=1)
        return np.r_[state.energy, lines.energy, lines.f_length, br.polarizability(state)]

    expected = calculate(None)
    monkeypatch.setattr(room, "DENSE_STATES", 0)
    monkeypatch.setattr(eigenstates, "_SMALL", (0, 5))
    monkeypatch.setitem(amplitudes._CHUNK, "cpu", 16)
    watch = Watch(monkeypatch)
    np.testing.assert_allclose(calculate("all"), expected, rtol=1e-6)
    leaves = jax.tree.leaves([args for _, args, _ in watch.calls], is_leaf=lambda x: isinstance(x, amplitudes.Removal))
    tables = [table for leaf in leaves if isinstance(leaf, amplitudes.Removal) for table in leaf.sources.values()]
    assert {(len(table.devices()), len(table) / len(table.addressable_shards[0].data)) for table in tables} == {(3, 3)}
    assert_lowers_for_cuda(watch.calls)


def test_a_card_is_asked_for_its_own_memory(monkeypatch):
    card = SimpleNamespace(platform="gpu", id=1, memory_stats=lambda: {"bytes_limit": 3e8, "bytes_in_use": 1e8})
    model = dataclasses.replace(ground("He")._solution.model, basis=br.Basis(900))
    monkeypatch.setattr(room, "resident", lambda: (card,))
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    with pytest.raises(br.InputError, match=r"on gpu:1, and 0\.2 GB is free"):
        room.require_memory(model, DIPOLE, frozenset(), 9)
    card.memory_stats = lambda: {"bytes_limit": 1e10}
    room.require_memory(model, DIPOLE, frozenset(), 9)  # the host need not hold the matrices


def test_an_order_beyond_the_eigensolvers_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e15)
    model = dataclasses.replace(ground("He")._solution.model, basis=br.Basis(1000))
    with pytest.raises(br.InputError, match="eigensolvers end at 32,766"):
        room.require_memory(dataclasses.replace(model, space=space_of(br.Atom("Xe"), None)), DIPOLE, frozenset(), 9)


@pytest.mark.parametrize("device", ["tpu", "cpu:7", "abacus", 0, [], ""])
def test_an_absent_device_is_an_error(device):
    with pytest.raises(br.InputError, match="device"):
        br.ground_state("He", device=device)


def test_a_device_finds_a_ground_state_from_scratch():
    found = br.ground_state("Ne8+", basis=TINY, device="cpu")
    assert found.energy == pytest.approx(br.ground_state("Ne8+", basis=TINY).energy, rel=1e-12)
