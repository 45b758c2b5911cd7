"""Imports point one way: from each folder to those before it in this list, as CONTRIBUTING.md shows them."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = re.findall(r"^\| `([\w/]+)(?:\.py)?` \|", (ROOT / "CONTRIBUTING.md").read_text(), re.MULTILINE)
MODULES = sorted(
    path
    for path in (ROOT / "bspline_rpa").rglob("*.py")
    if not path.name.startswith("__") or path.parent.name not in ("bspline_rpa", "_tools")
)


def layer_of(parts):
    return max(
        (i for i, name in enumerate(LAYERS) if tuple(name.split("/")) == parts[: name.count("/") + 1]), default=None
    )


def imported(path, parts):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = (*parts[: len(parts) - node.level], *(node.module.split(".") if node.module else ()))
            yield from ((*module, alias.name) for alias in node.names)


@pytest.mark.parametrize("folder", sorted({path.relative_to(ROOT / "bspline_rpa").parts[0] for path in MODULES}))
def test_no_import_runs_upward(folder):
    for path in MODULES:
        if (relative := path.relative_to(ROOT / "bspline_rpa")).parts[0] == folder:
            assert (own := layer_of(parts := relative.with_suffix("").parts)) is not None, f"{relative} has no layer"
            assert [".".join(name) for name in imported(path, parts) if layer_of(name) > own] == [], relative
