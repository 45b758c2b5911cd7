"""The CSFs of shells up to f, against counting, sum rules and the terms of the textbooks."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bspline_rpa._atom.shells import LETTERS, subshells
from bspline_rpa._ci.configurations import Configurations
from bspline_rpa._ci.coupling import Product
from bspline_rpa._ci.parentage import Sector
from bspline_rpa._ci.spin_and_orbit import squares

SHELLS = (*subshells(4, 0), *subshells(4, 1), *subshells(4, 2), *subshells(4, 3))
FILLINGS = st.tuples(
    st.integers(0, 2), st.sampled_from([0, 1, 5, 6]), st.sampled_from([0, 1, 2, 9]), st.sampled_from([0, 1, 13])
)


def sector_of(filling):
    return Sector(Configurations(SHELLS, np.array([filling])))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(FILLINGS)
def test_the_parentage_counts_the_electrons_of_each_subshell(filling):
    sector = sector_of(filling)
    assert (2 * sector.J + 1).sum() == sector.configurations.determinants.sum()
    for symmetry, own in sector.by_symmetry.items():
        beta, (_, subshell) = (
            sector.parentage(sector.below, symmetry),
            Product(sector.below, sector.electrons, symmetry).indices,
        )
        for i, electrons in enumerate(sector.subshell_occupations[sector.jj[own]].T):
            part = beta[np.flatnonzero(subshell == i)]
            np.testing.assert_allclose((part.T @ part).toarray(), np.diag(electrons), atol=1e-11)


@pytest.mark.parametrize(
    ("filling", "terms"),
    [
        ((0, 0, 4, 0), "1S 1S 1D 1D 1F 1G 1G 1I 3P 3P 3D 3F 3F 3G 3H 5D"),
        ((0, 0, 0, 3), "2P 2D 2D 2F 2F 2G 2G 2H 2H 2I 2K 2L 4S 4D 4F 4G 4I"),
        ((2, 6, 10, 11), "2P 2D 2D 2F 2F 2G 2G 2H 2H 2I 2K 2L 4S 4D 4F 4G 4I"),
        ((1, 5, 0, 1), "2D 2D 2F 2F 2G 2G 4D 4F 4G"),
    ],
)
def test_the_terms_of_a_configuration(filling, terms):
    """S² and L² have these eigenvalues only if every phase and 6j symbol is right."""
    sector, found, expected = sector_of(filling), Counter(), Counter()
    for symmetry, own in sector.by_symmetry.items():
        spin, orbit = squares(sector, symmetry, np.eye(len(own)))
        found.update((symmetry.J, round(value, 6) + 0.0) for value in np.linalg.eigvalsh(400 * spin + orbit))
    for term in terms.split():
        S, L = (int(term[0]) - 1) / 2, LETTERS.index(term[1].lower())
        expected.update((J, 400 * S * (S + 1) + L * (L + 1)) for J in np.arange(abs(L - S), L + S + 1))
    assert found == expected
