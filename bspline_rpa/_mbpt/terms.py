"""The many-body terms of a matrix element, and the approximations that keep some of them.

The names "consistency" and "correlation (1)" and "(2)" are those of Andriessen et al. (1992), Tables II and III.
"""

from typing import NamedTuple

from .._numerics.arrays import Array

APPROXIMATIONS = "df", "df+rpa", "brueckner", "brueckner+rpa", "full"
PARTS = (
    LOWEST,
    POLARIZATION,
    CONSISTENCY,
    CENTRE,
    TOP_AND_BOTTOM,
    SCREENING,
    CLUSTER,
    ITERATED,
    NORMALIZATION,
    TAIL,
    NEGATIVE,
) = (
    "lowest order",
    "core polarization",
    "consistency",
    "correlation (1)",
    "correlation (2)",
    "screening",
    "all orders",
    "higher-order Brueckner",
    "normalization",
    "partial-wave tail",
    "negative energies",
)
Rows = dict[tuple[str, str, str], Array]  # by (part, shells, excitation)


class Sum(NamedTuple):
    rows: Rows
    error: float = 0.0


def is_polarized(approximation: str) -> bool:
    return approximation in ("df+rpa", "brueckner+rpa", "full")


def is_correlated(approximation: str) -> bool:
    return approximation in ("brueckner", "brueckner+rpa", "full")
