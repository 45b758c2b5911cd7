"""Reference tables, and ground states that several tests share."""

import csv
import functools
import warnings
from decimal import Decimal
from pathlib import Path

import pytest

import bspline_rpa as br

OFF = {"breit": False, "qed": False, "recoil": False}


def rows(name):
    with (Path(__file__).parent / "reference" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def grouped(name, *keys, where=lambda row: True):
    """Parametrize a test over the groups of rows that share these columns."""
    groups = {}
    for row in filter(where, rows(name)):
        groups.setdefault(" ".join(filter(None, (row[key] for key in keys))), []).append(row)
    return pytest.mark.parametrize("group", groups.values(), ids=groups.keys())


def atom_of(row):
    return br.Atom(row["ion"], nucleus=br.Fermi(float(row["rms_fm"])) if row["rms_fm"] else br.Point())


@functools.cache
def ground(atom, active=None, **options):
    return br.ground_state(atom, active, **options)


def ground_of(row):
    return ground(atom_of(row), row.get("active") or None)


def last_digit(text):
    return 10.0 ** Decimal(text).as_tuple().exponent


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.PhysicsWarning)
        return function(*args, **kwargs)


def told(function, *args, **kwargs):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", br.PhysicsWarning)
        return function(*args, **kwargs), "\n".join(str(one.message) for one in caught)
