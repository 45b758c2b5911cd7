"""The tensor equations of motion by brute force: every operator is a matrix among all determinants of a tiny basis.

Nothing is coupled to a J, and no commutator is worked out. With E the excitation operators and i the states E|s⟩,

    P = ⟨i|H − E₀|j⟩,    Q = −⟨i|E†(H − E_s)|s⟩,    D = ⟨r|E′†(H − E_r − E_s + E₀)E|s⟩,    N = ⟨r|E′†E|s⟩.
"""

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse
from oracle import tiny_basis


def _removals(determinants, size, count):
    """⟨rest|a_q (a_p)|determinant⟩ as a matrix [(rest, removed), determinant]."""
    removed = {one: n for n, one in enumerate(itertools.combinations(range(size), count))}
    rests, entries = {}, []
    for n, determinant in enumerate(determinants):
        for places in itertools.combinations(range(len(determinant)), count):
            rest = rests.setdefault(tuple(x for i, x in enumerate(determinant) if i not in places), len(rests))
            entries.append((rest * len(removed) + removed[tuple(determinant[i] for i in places)], n, sum(places)))
    rows, columns, swaps = np.transpose(entries)
    return scipy.sparse.csr_array(((-1.0) ** swaps, (rows, columns)), (len(rests) * len(removed), len(determinants)))


def _lifted(removal, matrix):
    """The operator of one or two electrons with this matrix, as a function of sparse vectors."""
    inner = scipy.sparse.csr_array(np.where(abs(matrix) > 1e-13, matrix, 0))
    whole = scipy.sparse.kron(scipy.sparse.eye_array(removal.shape[0] // len(matrix)), inner, "csr")
    return lambda vectors: removal.T @ (whole @ (removal @ vectors))


def _independent(metric):
    norms, vectors = np.linalg.eigh(metric)
    return vectors[:, abs(norms) > 1e-4] / np.sqrt(abs(norms[abs(norms) > 1e-4]))


class DeterminantOracle:
    def __init__(self, solution, kappas):
        self.basis, self.chosen = basis, _ = tiny_basis(solution, kappas)
        size, self.solution = len(basis.m), solution
        self.determinants = np.array(list(itertools.combinations(range(size), solution.model.atom.electrons)))
        self.one, two = (_removals(self.determinants.tolist(), size, count) for count in (1, 2))
        V, (p, r) = np.einsum("xqp,xrs->prqs", basis.factors, basis.factors, optimize=True), np.triu_indices(size, 1)
        h, v = _lifted(self.one, basis.h), _lifted(two, (V - V.swapaxes(2, 3))[p, r][:, p, r])
        self.H = lambda vectors: h(vectors) + v(vectors)
        self.twice_m, self.odd = basis.m[self.determinants].sum(1), basis.odd[self.determinants].sum(1) % 2
        self.inside = (self.determinants < basis.occupied).all(1) & (
            (self.determinants < basis.core).sum(1) == basis.core
        )
        self.references = list(self._references())

    def _units(self, chosen):
        return scipy.sparse.eye_array(len(chosen), format="csc")[:, np.flatnonzero(chosen)]

    def _references(self):
        """(level, 2M, vector): the eigenstates in the active space that have the energies of the package's levels."""
        for n, ((symmetry, _), energy) in enumerate(
            zip(self.solution.model.levels, self.solution.energies, strict=True)
        ):
            for twice_m in range(-round(2 * symmetry.J), round(2 * symmetry.J) + 1, 2):
                units = self._units(self.inside & (self.twice_m == twice_m) & (self.odd == symmetry.odd))
                energies, vectors = np.linalg.eigh((units.T @ self.H(units)).toarray())
                assert abs(energies - energy).min() < 1e-9
                yield n, twice_m, units @ scipy.sparse.csc_array(vectors[:, [abs(energies - energy).argmin()]])

    def _excitations(self):
        """(particle, hole): outwards among core, active and empty, and from an active s to an active p."""
        basis = self.basis
        group = np.searchsorted([basis.core, basis.occupied], np.arange(len(basis.m)), side="right")
        within = (group[:, None] == 1) & (group == 1) & (basis.odd[:, None] > basis.odd)
        return zip(*np.nonzero((group[:, None] > group) | within), strict=True)

    def dipole_roots(self, level, twice_m, field):
        """The positive roots of this final M, and Σ_M₀q |⟨n|T_q|level M₀⟩|² for the matrices `field`[q]."""
        basis, size, energies = self.basis, len(self.basis.m), self.solution.energies
        levels, ms, vectors = zip(*self.references, strict=True)
        refs, E_s, E_0, ms = scipy.sparse.hstack(vectors, "csc"), energies[list(levels)], energies[level], np.array(ms)
        odd, rests = not self.solution.model.levels[0][0].odd, np.arange(0, self.one.shape[0], size)
        forward, backward, operators, tied = (
            [self._units(self.inside & (self.twice_m == twice_m) & (self.odd == odd))],
            [],
            [],
            [],
        )
        for p, a in self._excitations():
            if basis.odd[p] != basis.odd[a]:
                E = self.one[rests + p].T @ self.one[rests + a]
                forward.append((E @ refs)[:, np.flatnonzero(ms + basis.m[p] - basis.m[a] == twice_m)])
                for s in np.flatnonzero(ms - basis.m[p] + basis.m[a] == twice_m):
                    backward.append(E @ refs), operators.append(E), tied.append(s)
        states, excited, count = scipy.sparse.hstack(forward, "csc"), scipy.sparse.hstack(backward, "csc"), len(ms)
        overlap, tied, rows = (states.T @ states).toarray(), np.array(tied), np.arange(len(tied))[:, None] * count
        P = (states.T @ self.H(states)).toarray() - E_0 * overlap
        residual = (self.H(refs) - refs * E_s).tocsc()
        Q = -(states.T @ scipy.sparse.hstack([E.T @ residual[:, [s]] for E, s in zip(operators, tied, strict=True)]))
        N, D = ((excited.T @ x).toarray()[rows + tied, (rows + tied).T] for x in (excited, self.H(excited)))
        D -= (E_s[tied][:, None] + E_s[tied] - E_0) * N
        mixing = scipy.linalg.block_diag(_independent(overlap), _independent(N))
        M = mixing.T @ np.block([[P, Q.toarray()], [Q.toarray().T, D]]) @ mixing
        sources = []
        for T, s in itertools.product((_lifted(self.one, T) for T in field), np.flatnonzero(np.array(levels) == level)):
            back = (refs.T @ T(excited[:, rows[:, 0] + s])).toarray()[tied, np.arange(len(tied))]
            sources.append(np.r_[(states.T @ T(refs[:, [s]])).toarray()[:, 0], -back])
        return positive_roots(
            M, mixing.T @ scipy.linalg.block_diag(overlap, -N) @ mixing, mixing.T @ np.transpose(sources)
        )


def positive_roots(M, S, sources):
    """ω and the summed squares of the amplitudes."""
    omega, x = scipy.linalg.eig(M, S)
    kept = np.flatnonzero((omega.real > 0) & (omega.imag == 0))
    kept = kept[np.argsort(omega.real[kept])]
    x = x[:, kept].real
    return omega.real[kept], ((sources.T @ x) ** 2).sum(0) / (x * (S @ x)).sum(0)
