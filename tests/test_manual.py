"""The notebooks and the commands of the manual run, and its reference is complete."""

import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest
from matplotlib.figure import Figure
from saved_examples import FOLDER, NAMES

import bspline_rpa as br
from bspline_rpa._tools import cli

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "tests" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path):
    book = nbclient.execute(nbformat.read(path, 4), cwd=path.parent, timeout=600)
    shown = {kind for cell in book.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"image/png", "text/html"} <= shown


@pytest.mark.slow
@pytest.mark.parametrize("line", re.findall(r"\| `bspline-rpa (.*?)`", (ROOT / "docs" / "command.md").read_text()))
def test_the_example_of_each_command(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "use_compilation_cache", lambda: None)
    br.write_grasp(br.ground_state("Be", "2s 2p"), "rwfn.out")
    assert cli.main(shlex.split(line)) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_commands(page):
    text = page.read_text()
    assert [link for link in re.findall(r"\]\(([\w./-]+)[#)]", text) if not (page.parent / link).exists()] == []
    for line in re.findall(r"^bspline-rpa (.*)", text, re.MULTILINE):
        cli.parser().parse_args(shlex.split(line, comments=True))


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_anchors(page):
    links = re.findall(r"\]\(([\w./-]*)#([^)]+)\)", page.read_text())
    assert [(name, to) for name, to in links if to not in anchors(page.parent / name if name else page)] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in br.__all__ if not re.search(rf"`{name}[`(]", text)] == []


@pytest.mark.parametrize("name", NAMES)
def test_every_result_shows_in_a_notebook(name):
    result = br.load(FOLDER / f"{name}.h5")
    frame = result.to_pandas()
    assert frame.to_csv(index=False).splitlines()[0] == result.to_csv().splitlines()[0]
    assert result._repr_html_().count("<tr>") == 1 + min(len(frame), 40)
    if hasattr(result, "plot"):
        ax = result.plot(ax=Figure().subplots())
        assert ax.get_xlabel()
        assert ax.has_data()
