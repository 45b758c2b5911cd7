"""Crowded pictures stay legible: no text leaves the figure or overprints another, and no curve goes unnamed."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from saved_examples import FOLDER, NAMES

import bspline_rpa as br
from bspline_rpa._basis.symmetry import Symmetry
from bspline_rpa._ci.labels import Label
from bspline_rpa._io import plots
from bspline_rpa._states.grotrian import grotrian
from bspline_rpa._states.naming import Name
from bspline_rpa._tools.scan import task

TITLE = "Sr: MCRRPA one-photon transitions among the lowest 9 levels, 1s 2s 2p 3s 3p 3d 4s 4p frozen"


@pytest.fixture
def ax():
    return Figure((7.5, 4.6), layout="constrained").subplots()


def assert_legible(ax):
    ax.figure.draw_without_rendering()
    ticks = [label for child in ax.child_axes for label in child.get_xticklabels()]
    boxes = [one.get_window_extent() for one in (ax.title, *ax.texts, *ticks, ax.get_legend()) if one]
    boxes = [box for box in boxes if box.width]
    page = ax.figure.bbox.padded(1)
    assert [box for box in boxes if not (page.contains(*box.p0) and page.contains(*box.p1))] == []
    assert [pair for pair in itertools.combinations(boxes, 2) if pair[0].overlaps(pair[1])] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_kind(name, ax):
    if hasattr(result := br.load(FOLDER / f"{name}.h5"), "plot"):
        assert_legible(result.plot(ax=ax))


def test_many_sticks_under_a_long_title(ax):
    x, decades = np.random.default_rng(1).uniform([[1], [-12]], 9, (2, 150))
    plots.sticks(plots.axes(ax, TITLE, "x", "y"), x, 10**decades, 150 * ["2s2p3 1P1 → 2s2 2p+2 J=2"])
    assert_legible(ax)
    assert len(ax.texts) > 8
    assert max(text.get_window_extent().y1 for text in ax.texts) < ax.bbox.y1


@pytest.mark.parametrize(
    ("count", "name", "named"), [(26, "{}p3/2", 26), (30, "2s2p2 J=1/2 #{} → 2s2 2p J=1/2 #1", 11)]
)
def test_many_curves(count, name, named, ax):
    curves = {name.format(i): i + np.arange(30.0) for i in range(count)}
    plots.thresholds(
        plots.curves(plots.axes(ax, TITLE[: 100 if named == count else 20], "x", "y"), np.arange(30.0), curves),
        {f"{n}p": n / 40 for n in range(30)},
    )
    assert_legible(ax)
    lines = ax.get_legend().get_lines()
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == len(lines) == named


def test_no_part_hides_the_total(ax):
    x = np.arange(30.0)
    total, *parts = plots.curves(ax, x, {"3s": x, "3p": 0 * x}, total=x).lines
    assert total.get_label() == "total"
    assert total.zorder > max(part.zorder for part in parts)
    assert br.load(FOLDER / "photoionization.h5").plot(Figure().subplots()).lines[0].get_label() == "total"


def test_a_rydberg_series_in_a_grotrian_diagram(ax):
    n = np.arange(3, 25)
    names = [Name(*2 * [Label(f"{k}s", "2S1/2", 1.0)]) for k in n]
    assert_legible(grotrian(ax, "Na", 0.2 - 0.5 / (n - 1.35) ** 2, names, len(n) * [Symmetry(0.5, False)]))
    assert (ax.texts[0].get_text(), ax.texts[-1].get_text().split()[0]) == ("3s", "24s")


def test_a_scan_of_many_frequencies_has_a_curve_for_each_ion(ax, monkeypatch):
    def rows_of(_, atom, options, device):
        return [{"omega_hartree": w, "omega_imaginary_hartree": 0.0, "alpha_au": atom.Z + w} for w in options["omega"]]

    monkeypatch.setattr(task, "rows_of", rows_of)
    scan = br.scan(["He", "Li+"], "polarizability", omega=(omega := np.linspace(0, 0.5, 50)))
    assert [line.get_label() for line in scan.plot(ax=ax).lines] == ["He", "Li+"]
    np.testing.assert_allclose(ax.lines[1].get_data(), [omega, 3 + omega])
    with pytest.raises(br.InputError, match="holds text"):
        scan.plot("ion")
