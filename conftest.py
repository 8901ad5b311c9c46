"""Settings shared by the tests and the docstring examples."""

import gc
import os
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import settings

import gimbax

# For the tests of sharding. Everything else runs on the first.
jax.config.update("jax_num_cpu_devices", 4)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# Tracing makes millions of objects that JAX's caches keep, and searching them for cycles is slow.
gc.set_threshold(100_000, 50, 100)


@pytest.fixture(autouse=True)
def _precision(request):
    """Tests run with float64 available; examples, and tests marked `x32`, with JAX's defaults."""
    default = isinstance(request.node, pytest.DoctestItem) or request.node.get_closest_marker("x32")
    with jax.enable_x64(not default):
        yield


@pytest.fixture(autouse=True, scope="session")
def _example_names(doctest_namespace):
    doctest_namespace.update(gx=gimbax, jax=jax, jnp=jax.numpy, np=np)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and logs, which is not part of the repository."""
    folder = Path(os.environ.get("GIMBAX_DATA", Path(__file__).parent / "data"))
    if not folder.is_dir():
        pytest.skip("GIMBAX_DATA names no folder of real recordings; see docs/data.md")
    return folder


def pytest_configure(config):
    config.addinivalue_line("markers", "x32: run with jax_enable_x64 off, as JAX starts")
