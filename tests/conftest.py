import os

import pytest
from hypothesis import settings

from bench.base import cores

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# Tests that run side by side each keep to one core, or every run would start a worker on them all.
EVERY_CORE = cores.AVAILABLE
if runner := os.environ.get("PYTEST_XDIST_WORKER"):
    cores.AVAILABLE = [EVERY_CORE[int(runner.removeprefix("gw")) % len(EVERY_CORE)]]
    cores.pin(*cores.AVAILABLE)


@pytest.fixture
def every_core(monkeypatch):
    if len(EVERY_CORE) < 2:
        pytest.skip("needs two cores")
    own = cores.AVAILABLE
    monkeypatch.setattr(cores, "AVAILABLE", EVERY_CORE)
    cores.pin(*EVERY_CORE)
    yield
    cores.pin(*own)


@pytest.fixture(autouse=True)
def own_cache_and_folder(request, tmp_path, monkeypatch):
    """Each test starts with no cached result, in a folder of its own. Only compiled kernels are shared."""
    cache = tmp_path / ".cache"
    cache.mkdir()
    (cache / "kernels").symlink_to(request.config.cache.mkdir("kernels"))
    monkeypatch.setenv("BENCH_CACHE", str(cache))
    monkeypatch.chdir(tmp_path)
