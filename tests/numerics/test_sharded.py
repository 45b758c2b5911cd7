"""One CI vector on several of the virtual CPU devices that conftest.py sets up."""

import jax
import numpy as np
import pytest
import scipy.sparse
from common import OFF
from traffic import Memory, Traffic

import bspline_rpa as br
from bspline_rpa._numerics import sharded
from bspline_rpa._numerics.blocks import Blocks, chain
from bspline_rpa._numerics.davidson import block_preconditioner, davidson, responses
from bspline_rpa._numerics.devices import using

SIZE = 101  # which no number of devices divides
ION, QUICK = br.Basis(30, 6, 10.0), br.CI(core="frozen", l_max=2, extrapolate=False)


def product(H, c):
    diagonal, coupling = H
    return diagonal[:, None] * c + coupling @ c + coupling.T @ c


def model(size=SIZE):
    """A chain of a sparse matrix and of blocks, one dense and one sparse, whose places are shuffled."""
    random = np.random.default_rng(0)
    rows, columns = random.permutation(SIZE), random.permutation(SIZE)
    dense, sparse = random.standard_normal((7, 10)), scipy.sparse.random_array((31, 20), density=0.03, rng=random)
    parts = (
        (rows[:35].reshape(7, 5), dense, columns[:50].reshape(10, 5)),
        (rows[35:97].reshape(31, 2), sparse.tocsr(), columns[50:90].reshape(20, 2)),
    )
    mixing = scipy.sparse.random_array((SIZE, SIZE), density=0.05, rng=random, format="csr")
    mixing.resize(size, size)
    return np.arange(size) / 2, chain(Blocks.of(parts, size, size), 0.2 * mixing)


def maps(H):
    diagonal, leading = H[0], np.array([4, 0, 2])
    block = product(H, np.eye(len(diagonal), 5))[np.ix_(leading, leading)]
    precondition, _ = block_preconditioner(diagonal, leading, block, lambda _: 0.05)
    return sharded.ShardedMatrix(product, H, len(diagonal)), precondition


@pytest.mark.parametrize(("device", "few"), [("all", 0), ("all", 10**6), ("cpu:1", 0)])
def test_the_shares_add_up_to_the_matrix(device, few, monkeypatch):
    monkeypatch.setattr(sharded, "_FEW", few)
    c = np.random.default_rng(1).standard_normal((SIZE, 6))
    with using(device):
        np.testing.assert_allclose(maps(H := model())[0](c), product(H, c), atol=1e-13)


@pytest.mark.parametrize("follow", [None, np.eye(8)[:, [7]]])
def test_davidson_finds_the_eigenvectors(follow):
    """The rough preconditioner makes it restart."""
    (energies, vectors), seen = np.linalg.eigh(product(H := model(), np.eye(SIZE))), []
    own = np.arange(5) if follow is None else np.flatnonzero(vectors[7] ** 2 > 0.3)[:1]
    with using("all"):
        multiply, precondition = maps(H)
        rough, guess = (lambda r, E: precondition(r, E - 300), np.eye(SIZE, 9))
        found = davidson(multiply, rough, guess, len(own), 1e-10, "", "", follow=follow, watch=seen.append)
    assert len(seen) > 17
    np.testing.assert_allclose(found.energies, energies[own], atol=1e-12)
    np.testing.assert_allclose(abs(found.vectors.T @ vectors[:, own]), np.eye(len(own)), atol=1e-7)
    assert {shard.data.shape for shard in found.residuals.panels[0].addressable_shards} == {(34, 4)}


def test_a_response_solves_its_equation():
    matrix, source, energies = product(H := model(), np.eye(SIZE)), np.cos(np.arange(SIZE)), np.array([-3.0, -1.0])
    known = np.linalg.eigh(matrix)[1][:, :1]
    with using("all"):
        solutions = responses(*maps(H), known, np.c_[source, source], energies, 1e-10)[2]
    outside = source - known @ (source @ known)
    np.testing.assert_allclose(matrix @ solutions - energies * solutions, np.c_[outside, outside], atol=1e-8)


def test_no_vector_moves_during_the_iteration():
    with using("all"):
        both = maps(model(size := 3000))
        with Traffic() as traffic:
            davidson(*both, np.eye(size, 2), 2, 1e-9, "", "")
    assert traffic.launches[sharded._image] > 10
    large = [[n // (8 * size) for n in moved if n > 128] for moved in (traffic.sent, traffic.fetched)]
    assert large == [[4, 1], [4]]  # the first panel and the diagonal, and the last panel


def test_nothing_fetches_sharded_vectors_in_silence():
    with using("all"):
        vectors = maps(model())[0].place(np.eye(SIZE, 2))
    for stray in (np.sum, np.sqrt, np.linalg.norm, np.asarray):
        with pytest.raises((TypeError, IndexError)):
            stray(vectors)


def oxygen(device, method=QUICK):
    return br.levels("O3+", 1, method, basis=ION, device=device, **OFF)


@pytest.mark.slow
def test_more_devices_give_the_same_level_in_less_memory_each():
    expected, peaks = oxygen(None, method := br.CI("2s 2p 3s 3p 3d", core="frozen", l_max=4)), []
    for count in (1, 2, 3):
        with Memory() as memory:
            found = oxygen(jax.devices()[:count], method)
        assert found.total_energy == pytest.approx(expected.total_energy, abs=1e-7)
        assert found.reference_weight == pytest.approx(expected.reference_weight, abs=1e-6)
        peaks.append(memory.peak)
    assert peaks[1] < 0.7 * peaks[0]
    assert peaks[2] < 0.85 * peaks[1]


@pytest.mark.slow
@pytest.mark.parametrize("external", [0, 1])
def test_a_vector_with_fewer_parts(external):
    method = br.CI(external=external, core="frozen", l_max=2, extrapolate=False)
    assert oxygen("all", method).total_energy == pytest.approx(oxygen(None, method).total_energy, abs=1e-7)


@pytest.mark.slow
def test_each_card_must_hold_its_share(monkeypatch):
    monkeypatch.setattr("bspline_rpa._numerics.memory._free_on", lambda device: 1e3 if device.id == 2 else 1e12)
    with pytest.raises(br.InputError, match=r"amplitudes needs about .* on cpu:2"):
        oxygen("all")
