import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name == "clocks.md":  # its example takes half a minute
            item.add_marker(pytest.mark.slow)
