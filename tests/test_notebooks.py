"""The notebooks are stored run, with `python notebooks/store.py`, and tell nothing of the machine that ran them."""

from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook, new_output

from notebooks import store


@pytest.mark.parametrize("path", sorted(Path(store.__file__).parent.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_stored_notebook_has_its_output_and_no_noise(path):
    book = nbformat.read(path, 4)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", ()) for cell in cells for output in cell.outputs)
    assert [output for cell in cells for output in cell.outputs if output.output_type == "error"] == []
    assert (store.noise(book), book.metadata) == ([], store.METADATA)
    assert [cell.metadata for cell in cells if "execution" in cell.metadata] == []


def book_of(*texts):
    return new_notebook(cells=[new_code_cell(outputs=[new_output("stream", name="stderr", text=t) for t in texts])])


def test_progress_and_the_place_of_a_warning_are_removed():
    book = book_of(
        "\r[   2 s] scan: 1 of 3  ", "\r    \r", "/tmp/ipykernel_7/1.py:2: PhysicsWarning: Unstable.\n  f()\n"
    )
    store.clean(book)
    assert [output.text for output in book.cells[0].outputs] == ["PhysicsWarning: Unstable.\n"]


@pytest.mark.parametrize("text", ["against /home/me/rwfn.out", r"C:\Users\me", "<Axes at 0x7f3a>", "Wall time: 3 s"])
def test_noise_is_found(text):
    assert store.noise(book_of(text))
    assert not store.noise(book_of("2p3/2 -> d5/2 [1/s] <td>MHz/barn</td></tr>"))
