"""Levels and lines as CHIANTI's .elvlc, .wgfa and .auto files."""

import itertools
import re
from pathlib import Path

import numpy as np

from ... import units
from ..._basis.multipoles import oscillator_strength
from ..._errors import USE_LEVELS, InputError, warn
from ..._io.files import FilePath, path_of, replace, writable
from ..._properties.autoionization import Autoionization
from ..._properties.decays import Transitions
from ..._properties.transitions import transitions, with_second_order
from ..._states.levels import Levels
from ..._states.lines import Lines, wavelength_nm
from ..._version import __version__
from .line_list import LineList, line_list

_SUFFIXES = ".elvlc", ".wgfa"
_SHELL = re.compile(r"(?:[0-9]+|n)[a-z](?:[0-9]+(?=[ (]|$))?")  # an occupation is followed by a space
_TERM = re.compile(r"([0-9]+)([A-Z])[0-9]+")
_UNOBSERVED = -1.0


def chianti_paths(name: object) -> tuple[Path, Path]:
    stem = path_of(name)
    if stem.is_dir():
        raise InputError(f"{name} is a folder: name the files in it without their ending, as in {stem / 'fe_25'}.")
    stem = stem.with_suffix("") if stem.suffix in _SUFFIXES else stem
    levels, lines = (writable(f"{stem}{suffix}") for suffix in _SUFFIXES)
    return levels, lines


def _fixed(value: float) -> str:
    """F15.3 with a space before it. Fortran reads a number that is too wide for that in exponent form as well."""
    return f"{value:15.3f}" if abs(value) < 9e8 else f"{value:15.6e}"


def _levels(listed: LineList) -> list[str]:
    """(I7, A30, A5, I5, A5, F5.1, 2F15.3)"""
    rows = []
    for i, (label, J, energy) in enumerate(zip(listed.labels, listed.J, listed.level_energy, strict=True), start=1):
        configuration, _, term = label.rpartition(" ")
        shells, (multiplicity, L) = _SHELL.findall(configuration), _TERM.findall(term)[0]
        while len(" ".join(shells)) > 29:
            shells.pop(0)
        if np.isnan(computed := listed.computed[i - 1]):
            energies = _fixed(_UNOBSERVED if i > 1 else 0.0) + _fixed(energy / units.inverse_cm)
        else:
            energies = _fixed(energy / units.inverse_cm) + _fixed(computed / units.inverse_cm)
        rows.append(f"{i:7d}{' '.join(shells):>30}{'':5}{multiplicity:>5}{L:>5}{J:5.1f}{energies}")
    return rows


def _second_order(result: Lines | Transitions, photons: int) -> dict[tuple[int, int], float]:
    """The rates, by the lower and the upper level as the files count them from 0."""
    if isinstance(result, Lines):
        return {}
    rates = result._second_order_rates(photons)[np.ix_(result.physical, result.physical)]
    return {(lower, upper): rates[upper, lower] for upper, lower in np.argwhere(rates).tolist()}


def _lines(result: Lines | Transitions, listed: LineList, c: float) -> list[str]:
    """(2I5, F15.3, 2E15.3). A negative wavelength marks one that is not observed, and zero two photons."""
    known, energy = ~np.isnan(listed.computed) | (listed.level_energy == 0), listed.level_energy
    pairs = zip(listed.lower.tolist(), listed.upper.tolist(), strict=True)
    lines = dict(zip(pairs, np.c_[listed.gf, listed.rate_per_s], strict=True))
    for (i, k), rate in _second_order(result, 1).items():
        gf = oscillator_strength((2 * listed.J[k] + 1) * rate / units.second, energy[k] - energy[i], c)
        lines[i, k] = lines.get((i, k), 0.0) + np.array([gf, rate])
    rows = [
        (i, k, (10 if known[i] and known[k] else -10) * wavelength_nm(energy[k] - energy[i]), gf, rate)
        for (i, k), (gf, rate) in lines.items()
        if min(gf, rate) > 1e-99
    ]
    rows += [(*pair, 0.0, 0.0, rate) for pair, rate in _second_order(result, 2).items()]
    return [
        f"{lower + 1:5d}{upper + 1:5d}{_fixed(wavelength)}{gf:15.3e}{rate:15.3e}"
        for lower, upper, wavelength, gf, rate in sorted(rows, key=lambda row: row[:2])
    ]


def _auger(result: Transitions) -> list[str]:
    """(2I7, E12.2, A30, 3X, A30): the level of the ion, counted from its lowest, and the level that decays to it."""
    numbers = np.cumsum(result.physical)
    return [
        f"{final:7d}{number:7d}{rate:12.2e}{name[-30:]:>30} - {label[-30:]:>30}"
        for final, (name, rates) in enumerate(result._auger or (), 1)
        for number, label, rate in zip(numbers, result.labels, rates, strict=True)
        if rate > 1e-99
    ]


def _gaps(result: Lines | Transitions) -> list[str]:
    """What the files lack."""
    is_level = result._is_level if isinstance(result, Lines) else np.ones(len(result.labels), bool)
    remarks = []
    if left_out := int((~is_level).sum()):
        remarks.append(f"{left_out} pseudo-states of the box are left out of the CHIANTI files.")
    if doubtful := ", ".join(itertools.compress(result.labels, is_level & ~result.physical)):
        remarks.append(f"The CHIANTI files leave out {doubtful}, which this theory cannot give. {USE_LEVELS}")
    if lost := len(result.irregular) if isinstance(result, Lines) else result.levels._theory.lost:
        remarks.append(f"The CHIANTI files may lack {lost} of the lowest levels, which an unstable reference loses.")
    return remarks


def write_chianti(result: Lines | Transitions | Levels | Autoionization, name: FilePath) -> tuple[Path, Path]:
    """Write `name`.elvlc and `name`.wgfa, and return their paths. Strengths are those of the length gauge.

    Where some level has an Auger rate, `name`.auto is written beside them. Hyperfine-induced decay counts as a line,
    and two-photon decay has a row of its own with the wavelength 0.

    >>> import pathlib, tempfile
    >>> from bspline_rpa import excitations, ground_state
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     levels, lines = write_chianti(excitations(ground_state("Fe24+"), count=2), pathlib.Path(folder, "fe_25"))
    ...     print(lines.read_text().splitlines()[1].split()[:3])
    ['1', '3', '-1.848']
    """
    if isinstance(result, Autoionization):
        rates = tuple((name, tuple(own.tolist())) for name, own in result.partial_rate_per_s.items())
        result = with_second_order(result.levels, rates)
    result = transitions(result) if isinstance(result, Levels) else result
    if not isinstance(result, Lines | Transitions):
        raise InputError(f"write_chianti takes a result of transitions or excitations, not {type(result).__name__}.")
    paths, listed = chianti_paths(name), line_list(result)
    for remark in (remarks := _gaps(result)):
        warn(remark)
    what = f"{result.multipole} lines to the ground level only" if isinstance(result, Lines) else "radiative decays"
    lacking = zip(result.labels, result.missing_decays, strict=True) if isinstance(result, Transitions) else ()
    remarks += [f"{label} lacks {missing}" for label, missing in lacking if missing]
    remarks += map(result._in_words, result.second_order) if isinstance(result, Transitions) else []
    comments = [
        f"%{line}" for line in (*result._request.heading(what), *remarks, f"computed by bspline-rpa {__version__}")
    ]
    tables = dict(zip(paths, (_levels(listed), _lines(result, listed, result.ground.atom.c)), strict=True))
    if isinstance(result, Transitions) and (auger := _auger(result)):
        tables[writable(paths[0].with_suffix(".auto"))] = auger
    texts = {
        path: "\n".join([*rows, " -1", f"%filename: {path.name}", *comments, " -1", ""])
        for path, rows in tables.items()
    }
    replace({path: text.encode("ascii", "replace") for path, text in texts.items()})
    return paths
