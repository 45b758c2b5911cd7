"""Run notebooks and store them with their figures, and with nothing that tells of the machine or the moment.

python notebooks/store.py [NOTEBOOK ...]
"""

import re
import sys
from pathlib import Path

import nbclient
import nbformat

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
_PROGRESS = re.compile(r"\r(\[ *[0-9]+ s\] [^\r\n]*| +\r)")
_WARNING = re.compile(r"(?m)^\S.*?:[0-9]+: (\w*Warning: .*\n)(?:  .*\n)?")  # less its file and its line of code
_NOISE = re.compile(
    r"(?<![\w)\]<.:/])(?:~|\.\.)?/[A-Za-z_.][\w.-]+/\S*"  # a path
    r"|\b[A-Z]:\\\S+|ipykernel_[0-9]+|\bat 0x[0-9a-f]+|\[ *[0-9]+ s\]|Wall time"
)


def clean(book: nbformat.NotebookNode) -> None:
    book.metadata = nbformat.from_dict(METADATA)
    for cell in book.cells:
        cell.metadata.pop("execution", None)
        outputs = []
        for output in cell.get("outputs", ()):
            if output.output_type == "stream" and outputs and outputs[-1].get("name") == output.name:
                outputs[-1].text += output.text
            else:
                outputs.append(output)
        for output in outputs:
            if output.get("name") == "stderr":
                output.text = _WARNING.sub(r"\1", _PROGRESS.sub("", output.text))
        if cell.cell_type == "code":
            cell.outputs = [output for output in outputs if output.get("text", True)]


def noise(book: nbformat.NotebookNode) -> list[str]:
    """The paths, addresses and times in its output."""
    outputs = [output for cell in book.cells for output in cell.get("outputs", ())]
    texts = [output.get("text", "") for output in outputs]
    texts += [text for output in outputs for kind, text in output.get("data", {}).items() if kind.startswith("text/")]
    return _NOISE.findall("\n".join(texts))


def store(path: Path) -> None:
    book = nbclient.execute(nbformat.read(path, 4), cwd=path.parent, timeout=1800, record_timing=False)
    clean(book)
    if found := noise(book):
        sys.exit(f"{path.name} is left as it was, since its output has {', '.join(sorted(set(found)))}.")
    nbformat.write(book, path)
    print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    for notebook in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        store(notebook)
