"""A tree of dictionaries, arrays and JSON values in an HDF5 file.

The file opens with a line of text, in the block that HDF5 leaves to its user. It holds the length and the
SHA-256 of all that follows, so damage is found before the HDF5 library, which trusts its input, reads any data.
"""

import hashlib
import io
import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ..._errors import InputError
from ..._io.files import readable, replace
from ..._numerics.memory import require
from ..._version import __version__

FORMAT = 1
LARGEST_MB = 20_000
_BLOCK = 512
_SEAL = re.compile(rb"bspline-rpa result, ([0-9]{1,15}) bytes, sha256 ([0-9a-f]{64})\n\0*")
_CURE = "restore it from a copy, or compute the result again"


def write(path: object, tree: dict[str, Any]) -> None:
    import h5py

    # In memory, since the HDF5 library does not survive a write that fails.
    with h5py.File(image := io.BytesIO(), "w", libver="v108", userblock_size=_BLOCK, track_order=True) as file:
        file.attrs.update(format="bspline-rpa", format_version=FORMAT, package_version=__version__)
        _fill(file, tree)
    if len(data := image.getbuffer()) > 1e6 * LARGEST_MB:
        raise InputError(f"The result is above the limit of {LARGEST_MB:,} MB for a file: ask for fewer roots.")
    data[:_BLOCK] = seal(data)
    replace({path: data})


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(_BLOCK)
        return hashlib.file_digest(file, "sha256").hexdigest()


def seal(data: bytes | memoryview) -> bytes:
    """The first block of a file with this content."""
    line = f"bspline-rpa result, {len(data)} bytes, sha256 {hashlib.sha256(data[_BLOCK:]).hexdigest()}\n"
    return line.encode().ljust(_BLOCK, b"\0")


def _holds_array(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_array, value.values() if isinstance(value, dict) else value))
    return isinstance(value, np.ndarray)


def _fill(group: Any, tree: dict[str, Any]) -> None:
    """Keys that start with @ are attributes. What holds no array is one dataset: a number, or JSON text."""
    for key, value in tree.items():
        name = quote(key, safe=" ")
        if key.startswith("@"):
            group.attrs[key[1:]] = value
        elif isinstance(value, np.ndarray | float | int):
            group[name] = value
        elif not _holds_array(value):
            group[name] = np.bytes_(json.dumps(value))
        else:
            items = value if isinstance(value, dict) else {"@kind": "list"} | {str(i): v for i, v in enumerate(value)}
            _fill(group.create_group(name, track_order=True), items)


def read(path: object, name: str) -> Any:
    """The part of the tree under this name."""
    import h5py

    source = readable(path, LARGEST_MB)
    with source.open("rb") as stream:
        sealed, size = _SEAL.fullmatch(stream.read(_BLOCK)), source.stat().st_size
    if (version := _version(source)) is not None and version > FORMAT:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT} that bspline-rpa {__version__} reads: "
            "upgrade the package."
        )
    if not sealed and version is None:
        raise InputError(f"{path} is not a saved result of bspline-rpa, or is cut short: name a file from br.save.")
    if sealed and size < int(sealed[1]):
        raise InputError(f"{path} is truncated, with {size:,} of its {int(sealed[1]):,} bytes: {_CURE}.")
    if not sealed or size > int(sealed[1]) or _digest(source) != sealed[2].decode() or version != FORMAT:
        raise InputError(f"{path} was damaged or changed after it was saved, so its checksum fails: {_CURE}.")
    require(size, f"Loading {path}", "use a larger machine, or read its table with h5py")
    with h5py.File(source, "r", locking=False) as file:
        return _member(file, name, set())


def _version(source: Path) -> int | None:
    """HDF5 guards this much with checksums of its own."""
    import h5py

    try:
        with h5py.File(source, "r", locking=False) as file:
            attributes = file.attrs
            if "package_version" in attributes and "result" in file:
                return int(attributes["format_version"])
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        pass
    return None


def _member(group: Any, name: str, seen: set[Any]) -> Any:
    """Only what `_fill` writes is read: no links, and no data that lies elsewhere or unpacks to a larger size."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink) or (node := group[name]) in seen:
        raise ValueError(f"{name} is missing or a link")
    seen.add(node)
    if isinstance(node, h5py.Group):
        tree = {f"@{key}": value for key, value in node.attrs.items()}
        tree |= {unquote(key): _member(node, key, seen) for key in node}
        return [tree[str(i)] for i in range(len(node))] if tree.get("@kind") == "list" else tree
    if node.dtype.kind not in "biufcS" or node.chunks or node.external or node.nbytes != node.id.get_storage_size():
        raise ValueError(f"{name} is not a plain array")
    return json.loads(node[()]) if node.dtype.kind == "S" else node[()] if node.ndim else node[()].item()
