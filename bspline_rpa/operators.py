"""One-body operators for `matrix_element`: the usual ones, and those that you define.

Reduced elements follow Edmonds, Angular Momentum in Quantum Mechanics (recalled), for orbitals (P Ω_κ, iQ Ω_−κ)/r
with P > 0 near the origin. They are real: a factor i is left out where there is one.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from . import units
from ._atom.atom import Atom
from ._atom.nucleus import Fermi, Point, Uniform
from ._basis import multipoles
from ._basis import operators as radial
from ._basis.multipoles import LARGEST_RANK, multipole_name, parse_multipole
from ._basis.sampling import inverse_cube, inverse_square_at_point, momentum_squared, sampled
from ._basis.splines import Grid
from ._basis.symmetry import Symmetry, connects
from ._basis.wigner import j_of, reduced_c, sign
from ._errors import InputError, flag, integer, one_of
from ._mbpt.core_polarization import adjoint
from ._numerics.arrays import Array

__all__ = [
    "Operator",
    "Term",
    "custom",
    "electron_edm",
    "magnetic_hyperfine",
    "multipole",
    "potential",
    "power",
    "quadrupole_hyperfine",
    "weak",
]

_COMPONENTS = "pp+qq", "pq+qp", "pq-qp", "pp-qq"  # in the order of DIRAC
_MAGNETIZATIONS = "point", "ball", "outside"
_NUCLEAR_MAGNETON = 0.5 / 1836.152673426
_FERMI_CONSTANT = 1.1663787e-5 * 0.51099895069e-3**2 / units.c  # from GeV⁻²
_PSEUDOSCALAR = Symmetry(0, True)


@dataclass(frozen=True, eq=False)
class Operator:
    """A tensor operator of this `rank` and parity, made by one of the functions of this module.

    A `static` one is a term of the atom's own Hamiltonian, so the core is polarized at zero frequency.
    """

    name: str
    rank: int
    odd: bool
    unit: str
    _build: Callable[[Atom, Grid, float], radial.Operator] = field(repr=False)  # the last argument is the frequency
    static: bool = False


@dataclass(frozen=True)
class Term:
    """⟨a‖T‖b⟩ = angular(κ_a, κ_b) ∫ radial(r) components dr, where "PQ-QP" stands for P_a Q_b − Q_a P_b.

    `components` is "PP+QQ", "PP-QQ", "PQ+QP" or "PQ-QP". `angular` takes two integers and `radial` an array
    of radii in bohr. `edges` lists the radii at which `radial` has a step or a kink.
    """

    components: str
    angular: Callable[[int, int], float]
    radial: Callable[[Array], Array]
    edges: Sequence[float] = ()

    def __post_init__(self) -> None:
        one_of("components", self.components, _COMPONENTS)
        if not (callable(self.angular) and callable(self.radial)):
            raise InputError("A term needs two functions, angular(kappa_a, kappa_b) and radial(r).")
        edges = np.atleast_1d(self.edges)
        if edges.ndim != 1 or edges.dtype.kind not in "iuf" or not (edges > 0).all():
            raise InputError(f"edges must be positive radii in bohr, not {self.edges!r}.")
        object.__setattr__(self, "edges", tuple(edges.tolist()))


def _real(what: str, values: object, shape: tuple[int, ...]) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "iufb" or array.shape not in ((), shape) or not np.isfinite(array).all():
        raise InputError(f"The {what} function must give one real, finite number for each argument: correct it.")
    return np.broadcast_to(array.astype(float), shape)


def _hermitian_parts(term: Term, symmetry: Symmetry, grid: Grid) -> list[radial.Term]:
    """The Hermitian and the anti-Hermitian part, which polarize the core differently."""
    dirac = _COMPONENTS.index(term.components.lower())
    values = sampled(grid, lambda r: _real("radial", term.radial(r.copy()), r.shape), tuple(term.edges))[:, None]

    def half(eta: int) -> radial.Term:
        def one(a: int, b: int) -> float:
            if not connects(a, *symmetry, b):
                return 0.0
            forth, back = (_real("angular", term.angular(int(x), int(y)), ()) for x, y in ((a, b), (b, a)))
            return (forth + eta * (-1 if dirac == radial.RADIAL_CURRENT else 1) * sign(j_of(a) - j_of(b)) * back) / 2

        return radial.Term(dirac, np.vectorize(functools.cache(one), otypes=[float]), values, eta)

    return [half(1), half(-1)]


def custom(rank: int, odd: bool, terms: Sequence[Term], name: str = "custom operator", unit: str = "a.u.") -> Operator:
    """A sum of terms. It need not be Hermitian, and it is taken as zero where its rank and parity forbid it.

    >>> beta = custom(0, False, [Term("PP-QQ", lambda a, b: (2 * abs(a)) ** 0.5, lambda r: 1.0)], "beta")
    """
    symmetry = Symmetry(integer("rank", rank, 0, LARGEST_RANK), flag("odd", odd))
    if not isinstance(terms, list | tuple) or not terms or not all(isinstance(term, Term) for term in terms):
        raise InputError(f"terms must be a list of one or more Term, not {terms!r}.")
    terms = tuple(terms)

    def build(atom: Atom, grid: Grid, omega: float) -> radial.Operator:
        return radial.Operator(
            symmetry, tuple(half for term in terms for half in _hermitian_parts(term, symmetry, grid))
        )

    return Operator(str(name), *symmetry, str(unit), build)


def potential(function: Callable[[Array], Array], rank: int = 0, edges: Sequence[float] = ()) -> Operator:
    """f(r) C^k for k = `rank`. `edges` lists the radii at which f has a step or a kink."""
    k = integer("rank", rank, 0, LARGEST_RANK)
    term = Term("PP+QQ", lambda a, b: reduced_c(a, k, b), function, edges)
    return custom(k, k % 2 == 1, [term], f"f(r) C^{k}")


def power(rank: int) -> Operator:
    """r^k C^k for k = `rank`."""
    k = integer("rank", rank, 0, LARGEST_RANK)
    name, unit = f"r^{k} C^{k}", f"a0^{k}"
    return Operator(name, k, k % 2 == 1, unit, lambda _, grid, __: radial.scalar_potential(k, grid.r[:, None] ** k))


def multipole(name: str, gauge: str = "length") -> Operator:
    """The multipole "E1", "M1", "E2", ... with retardation, at the frequency of the transition.

    At long wavelength EJ tends to r^J C^J in either gauge, and M1 to L + 2S. With `qed` the magnetic ones have the
    anomalous moment.
    """
    symmetry, gauge = parse_multipole(name), one_of("gauge", gauge, ("length", "velocity"))
    J, electric = symmetry.J, multipoles.is_electric(symmetry)
    if J == 0:
        raise InputError("No single photon has J = 0: use a multipole of rank 1 or more, or potential().")

    def build(atom: Atom, grid: Grid, omega: float) -> radial.Operator:
        static = abs(omega) < 1e-9
        if static and electric and gauge == "velocity":
            raise InputError("The velocity gauge has no limit between states of one energy: use the length gauge.")
        k = np.array([1.0 if static else abs(omega) / atom.c])
        T = multipoles.multipole_in(atom, symmetry, grid.r, k, gauge, retarded=not static)
        scale = 1.0 if electric else -2 * atom.c
        T = T._replace(terms=tuple(term._replace(radial=scale * term.radial) for term in T.terms))
        return T if omega >= 0 else adjoint(T)

    label, unit = (f" ({gauge} gauge)", f"e a0^{J}") if electric else ("", "muB" + f" a0^{J - 1}" * (J > 1))
    return Operator(multipole_name(symmetry) + label, *symmetry, unit, build)


def _finite_nucleus(atom: Atom, what: str) -> Fermi | Uniform:
    if isinstance(atom.nucleus, Point):
        raise InputError(f"{what} needs a nucleus of finite size: give the atom a Fermi or a Uniform one.")
    return atom.nucleus


def _dipole_field(atom: Atom, grid: Grid, magnetization: str) -> Array:
    """F(r)/r², where F is the fraction of the nuclear moment inside r (the Bohr-Weisskopf effect)."""
    if magnetization != "point":
        edge = Uniform(_finite_nucleus(atom, f'The magnetization "{magnetization}"').rms_fm)._edge
        return sampled(grid, lambda r: np.where(r < edge, (magnetization == "ball") * r / edge**3, r**-2.0), (edge,))
    if not isinstance(atom.nucleus, Point):
        return grid.r**-2.0
    if (gamma := math.sqrt(1 - (atom.Z / atom.c) ** 2)) < 0.6:
        raise InputError("The hyperfine integral of a point nucleus diverges as Z nears 0.866 c: use a finite one.")
    return inverse_square_at_point(grid, gamma, atom._element)


def magnetic_hyperfine(magnetization: str = "point") -> Operator:
    """T in H = g I·T, where g is μ/I in nuclear magnetons.

    The moment is a "point", or fills a "ball" of the rms charge radius; "outside" drops the field inside that ball.
    """
    kind = one_of("magnetization", magnetization, _MAGNETIZATIONS)

    def build(atom: Atom, grid: Grid, omega: float) -> radial.Operator:
        # The field of the nucleus keeps its true strength when the atom's c is changed.
        strength = -math.sqrt(2) * _NUCLEAR_MAGNETON * atom.c / units.c**2
        return radial.magnetic_potential(1, strength * _dipole_field(atom, grid, kind)[:, None])

    return Operator(f"magnetic hyperfine ({kind})", 1, False, "hartree", build, static=True)


def quadrupole_hyperfine() -> Operator:
    """−C²/r³, which couples to the quadrupole moment of a point nucleus."""

    def build(atom: Atom, grid: Grid, omega: float) -> radial.Operator:
        return radial.scalar_potential(2, -inverse_cube(grid)[:, None])

    return Operator("quadrupole hyperfine", 2, False, "a0^-3", build, static=True)


def _pseudoscalar(a: Array, b: Array) -> Array:
    return (a == -b) * np.sqrt(2 * abs(a))


def weak() -> Operator:
    """G_F Q_W ρ(r) γ₅ / (2√2) without its factor i, for Q_W = −N and the density ρ of the nuclear charge."""

    def build(atom: Atom, grid: Grid, omega: float) -> radial.Operator:
        nucleus = _finite_nucleus(atom, "The weak interaction")
        strength = -_FERMI_CONSTANT * (atom.isotope - atom._element) / math.sqrt(8) * atom.c / units.c
        term = radial.Term(radial.RADIAL_CURRENT, _pseudoscalar, strength * nucleus._density(grid.r)[:, None], -1)
        return radial.Operator(_PSEUDOSCALAR, (term,))

    return Operator("weak interaction", *_PSEUDOSCALAR, "i (-Q_W/N) hartree", build, static=True)


def electron_edm() -> Operator:
    """2i c β γ₅ p², the energy of an electric dipole moment d_e = 1 e a₀ of the electron in the atom's own field."""

    def build(atom: Atom, grid: Grid, omega: float) -> radial.Operator:
        _finite_nucleus(atom, "The electron's dipole moment")
        strength = np.full((len(grid.r), 1), -2 * atom.c)
        term = radial.Term(radial.CURRENT, _pseudoscalar, strength, 1, momentum_squared(grid))
        return radial.Operator(_PSEUDOSCALAR, (term,))

    return Operator("electron EDM", *_PSEUDOSCALAR, "d_e hartree/(e a0)", build, static=True)
