"""Fixtures for every test: its own folder and cache, and a pool that starts no worker processes."""

import gc
import os
import sys

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from bench.base import cores

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Hypothesis also draws constants from whichever of our modules are loaded, so its examples would depend on
# the tests that ran before. It has no setting for that.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants

# Expression graphs are many small objects, which the collector would otherwise keep walking through.
gc.set_threshold(50_000, 20, 100)

# Tests that run side by side each keep to one core, or every run would start a worker on them all.
EVERY_CORE = cores.AVAILABLE
if runner := os.environ.get("PYTEST_XDIST_WORKER"):
    cores.AVAILABLE = [EVERY_CORE[int(runner.removeprefix("gw")) % len(EVERY_CORE)]]
    cores.pin(*cores.AVAILABLE)


@pytest.fixture(scope="session", autouse=True)
def cases_run_in_process():
    """Starting a worker takes seconds, so `bench.run` and `command` do without. See `workers`."""
    from helpers import InProcess  # NumPy must load after OPENBLAS_NUM_THREADS is set

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bench.api.LocalPool", InProcess)
        yield


@pytest.fixture
def workers(monkeypatch):
    """Gives `bench.run` and `command` real worker processes, and with them time limits and timing."""
    from bench.runner.pool import LocalPool

    monkeypatch.setattr("bench.api.LocalPool", LocalPool)


@pytest.fixture
def no_figures(monkeypatch):
    """Draws every figure blank in this process. Drawing is most of the cost of a small run."""
    blank = {"svg": b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"></svg>', "pdf": b""}
    monkeypatch.setattr("bench.report.figures.draw", lambda *_: blank)


@pytest.fixture
def every_core(monkeypatch):
    """Lets a test use all of the machine's cores, and skips it if there is only one."""
    if len(EVERY_CORE) < 2:
        pytest.skip("needs two cores")
    own = cores.AVAILABLE
    monkeypatch.setattr(cores, "AVAILABLE", EVERY_CORE)
    cores.pin(*EVERY_CORE)
    yield
    cores.pin(*own)


@pytest.fixture(scope="session")
def references(tmp_path_factory):
    """The part of the cache that holds reference solutions, and whatever else cases compute between them."""
    return tmp_path_factory.mktemp("references")


@pytest.fixture(autouse=True)
def own_cache_and_folder(request, tmp_path, references):
    """Starts each test in a folder of its own, with no cached case or figure.

    Compiled kernels are shared, even between sessions. Reference solutions are shared within a session,
    except with a test that uses `monkeypatch`, since that could change how they are computed.
    """
    cache = tmp_path / ".cache"
    cache.mkdir()
    (cache / "kernels").symlink_to(request.config.cache.mkdir("kernels"))
    if "monkeypatch" not in request.fixturenames:
        (cache / "shared").symlink_to(references)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BENCH_CACHE", str(cache))
        patch.chdir(tmp_path)
        patch.setattr(sys, "path", list(sys.path))  # a local plugin adds its folder
        yield
