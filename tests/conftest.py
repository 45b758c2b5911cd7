import gc

import jax
import psutil
import pytest
from hypothesis import settings

jax.config.update("jax_num_cpu_devices", 3)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def _release_memory(request):
    """Two workers that kept every result and compiled kernel would leave too little for the largest CI."""
    yield
    if psutil.Process().memory_info().rss > 3e9:
        for value in vars(getattr(request, "module", None) or gc).values():
            if callable(getattr(value, "cache_clear", None)):
                value.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def direct_products(monkeypatch):
    """Small active spaces take the route of large ones, with no table of densities."""
    from bspline_rpa._ci import products

    monkeypatch.setattr(products, "_TABULATED", 0)
    products.products_of.cache_clear()
    yield
    products.products_of.cache_clear()
