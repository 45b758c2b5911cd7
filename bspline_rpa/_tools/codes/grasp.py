"""GRASP's radial wavefunction files.

They are Fortran sequential records, each between two copies of its length. The first is "G92RWF". Each orbital
has three: (n, κ, binding energy, M), then (leading coefficient, P[M], Q[M]), then r[M].
"""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._atom.nucleus import Point
from ..._atom.shells import LETTERS, Shell, parse_shells
from ..._errors import InputError
from ..._io.files import FilePath, readable, replace
from ..._numerics.arrays import Array
from ..._states.ground import GroundState
from ..._states.levels import Levels

LARGEST_MB = 200
_NAME = b"G92RWF"
_FEWEST_POINTS = 8


class RadialOrbital(NamedTuple):
    """An orbital on a grid. `energy` is negative if it is bound, and `origin` is GRASP's leading coefficient."""

    n: int
    kappa: int
    energy: float
    origin: float
    r: Array
    P: Array
    Q: Array

    def __repr__(self) -> str:
        return f"<{Shell(self.n, self.kappa)}: {self.energy:.8f} hartree, {len(self.r)} points>"


def is_grasp(path: object) -> bool:
    with readable(path, LARGEST_MB).open("rb") as file:
        start = file.read(16)
    return _NAME in start and b"\0" in start


def _records(data: bytes, order: str) -> Iterator[bytes]:
    """A length is only ever compared with what the file holds, so a wrong one allocates nothing."""
    start = 0
    while start < len(data):
        marker = data[start : start + 4]
        end = start + 4 + struct.unpack(f"{order}I", marker.ljust(4, b"\xff"))[0]
        if data[end : end + 4] != marker:
            raise ValueError(f"the record at byte {start:,} is cut short or has a wrong length")
        yield data[start + 4 : end]
        start = end + 4


def _orbital(header: bytes, values: bytes, radii: bytes, order: str) -> RadialOrbital:
    if len(header) != 20:
        raise ValueError(f"an orbital's header has {len(header):,} bytes in place of 20")
    n, kappa, binding, M = struct.unpack(f"{order}iidi", header)
    if not kappa or not (shell := Shell(n, kappa)).l < min(n, len(LETTERS)):
        raise ValueError(f"there is no orbital with n = {n} and κ = {kappa}")
    if M < _FEWEST_POINTS or (len(values), len(radii)) != (8 + 16 * M, 8 * M):
        raise ValueError(f"the records of {shell} do not hold a grid of {M:,} points")
    numbers, r = (np.frombuffer(record, f"{order}f8").astype(float) for record in (values, radii))
    if not (abs(np.r_[binding, numbers, r]) < 1e100).all() or not numbers[1:].any():
        raise ValueError(f"{shell} is zero or holds numbers that are not finite")
    if r[0] < 0 or not (np.diff(r) > 0).all():
        raise ValueError(f"the radii of {shell} do not rise from zero")
    return RadialOrbital(n, kappa, -binding, float(numbers[0]), r, numbers[1 : M + 1], numbers[M + 1 :])


def read_grasp(path: FilePath) -> dict[str, RadialOrbital]:
    """The orbitals of a file such as rwfn.out, keyed "1s1/2", "2p1/2", ..., each with `energy`, `r`, `P` and `Q`."""
    data = readable(path, LARGEST_MB).read_bytes()
    order = next((order for order in "<>" if data.startswith(_record(_NAME, order))), None)
    if order is None:
        raise InputError(f"{path} does not start with the record G92RWF: name a GRASP radial file, such as rwfn.out.")
    records, orbitals = _records(data, order), {}
    try:
        next(records)
        for header in records:
            orbital = _orbital(header, next(records, b""), next(records, b""), order)
            if (name := str(Shell(orbital.n, orbital.kappa))) in orbitals:
                raise ValueError(f"{name} is there twice")
            orbitals[name] = orbital
        if not orbitals:
            raise ValueError("it holds no orbital")
    except ValueError as error:
        raise InputError(f"Cannot read the GRASP file {path}: {error}. Copy it again, or write it anew.") from None
    return orbitals


def _record(content: bytes, order: str = "<") -> bytes:
    marker = struct.pack(f"{order}I", len(content))
    return marker + content + marker


def _default_grid(ground: GroundState | Levels) -> Array:
    """GRASP's own for this nucleus, so that it need not interpolate, as far as the box reaches."""
    point = isinstance(ground.atom.nucleus, Point)
    scale, step, points = (math.exp(-65 / 16), 1 / 16, 220) if point else (2e-6, 0.05, 590)
    r = scale / ground.atom.Z * np.expm1(step * np.arange(points - 1))
    return r[: np.searchsorted(r, ground.basis.radius) + 1]


def _tabulated(ground: GroundState | Levels, shell: Shell, r: Array) -> RadialOrbital:
    """Next to the origin the orbital is continued by its power law.

    The small error of the splines outweighs the orbital there, and GRASP, which integrates outwards, would amplify it.
    """
    atom, kappa, point = ground.atom, shell.kappa, isinstance(ground.atom.nucleus, Point)
    gamma = math.sqrt(kappa**2 - point * (atom.Z / atom.c) ** 2)
    inside = abs(kappa) == 1 and not point  # of the nucleus, where one component rises with a higher power
    inner = ground._grid.points[1] if inside else max(0.01 * (kappa**2 - 1) / atom.Z, r[1])
    values = ground.orbitals(np.r_[inner, np.maximum(r, inner)])[str(shell)]
    powers = gamma + inside * np.array([[kappa > 0], [kappa < 0]])
    P, Q = values[:, 1:] * np.minimum(r / inner, 1) ** powers
    # For κ > 0 it is Q that leads, and GRASP scales it by the ratio P/Q of a point nucleus.
    leading = values[0, 0] if kappa < 0 else values[1, 0] * atom.Z / atom.c / (gamma + kappa)
    return RadialOrbital(*shell, ground.orbital_energies[str(shell)], leading / inner**gamma, r, P, Q)


def write_grasp(orbitals: GroundState | Levels | Mapping[str, RadialOrbital], path: FilePath) -> None:
    """Write the orbitals of a ground state, of levels or from `read_grasp` as a file that GRASP can start from.

    >>> import pathlib, tempfile
    >>> from bspline_rpa import ground_state
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_grasp(ground_state("He"), pathlib.Path(folder, "rwfn.inp"))
    ...     print(f"{read_grasp(pathlib.Path(folder, 'rwfn.inp'))['1s1/2'].energy:.6f}")
    -0.917991
    """
    if isinstance(orbitals, GroundState | Levels):
        listed = [
            _tabulated(orbitals, shell, _default_grid(orbitals))
            for shell in parse_shells(list(orbitals.orbital_energies), "orbitals")
        ]
    else:
        listed = list(orbitals.values()) if isinstance(orbitals, Mapping) else []
    if not listed or not all(isinstance(one, RadialOrbital) for one in listed):
        raise InputError("write_grasp takes a ground state, levels or orbitals from read_grasp, and then a file name.")
    records = [_NAME]
    for one in listed:
        records.append(struct.pack("<iidi", one.n, one.kappa, -one.energy, len(one.r)))
        records += [np.asarray(array, "<f8").tobytes() for array in (np.r_[one.origin, one.P, one.Q], one.r)]
    replace({path: b"".join(map(_record, records))})
