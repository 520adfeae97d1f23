import os

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_cache_and_folder(request, tmp_path, monkeypatch):
    """Each test starts with no cached result, in a folder of its own. Only compiled kernels are shared."""
    cache = tmp_path / ".cache"
    cache.mkdir()
    (cache / "kernels").symlink_to(request.config.cache.mkdir("kernels"))
    monkeypatch.setenv("BENCH_CACHE", str(cache))
    monkeypatch.chdir(tmp_path)
