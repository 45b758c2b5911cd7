import os

import pytest


def pytest_configure(config):
    """With a process on each core, further threads only get in the way. The workers inherit this."""
    if getattr(config.option, "numprocesses", None):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ.setdefault(name, "1")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name == "clocks.md":  # its example takes half a minute
            item.add_marker(pytest.mark.slow)
