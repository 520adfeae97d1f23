"""The cache's size limit, and the command that shows and clears it."""

import os
from pathlib import Path

import pytest

import bench
from bench.base import cache, eviction
from helpers import command, write


@pytest.fixture(autouse=True)
def no_shared_kernels(monkeypatch):
    monkeypatch.setenv("BENCH_CACHE", "own")


def surviving(count):
    return [k for k in range(count) if Path("own/cases", cache.digest(k)).exists()]


def test_what_was_used_longest_ago_goes_first(monkeypatch):
    monkeypatch.setenv("BENCH_CACHE_LIMIT", "0.45 MB")
    for k in range(4):
        cache.store("cases", cache.digest(k), bytes(100_000))
        os.utime(Path("own/cases", cache.digest(k)), (k, k))
    assert cache.fetch("cases", cache.digest(0))
    for k in (4, 5):
        cache.store("cases", cache.digest(k), bytes(100_000))
    assert surviving(6) == [0, 3, 4, 5]


@pytest.mark.parametrize(("text", "size"), [("1000", 1000), ("1.5g", 1_500_000_000), (" 2 GiB", 2**31)])
def test_a_limit_in_any_unit(text, size, monkeypatch):
    monkeypatch.setenv("BENCH_CACHE_LIMIT", text)
    assert eviction.limit() == size


def test_the_command_shows_and_clears_only_what_is_ours():
    cache.store("cases", cache.digest(0), bytes(3_000_000))
    others = [write(name, "mine") for name in ("own/notes.txt", "own/figures/mine.svg")]
    assert "3.0 MB of at most 2,000 MB" in command("cache").stdout
    command("cache", "--clear")
    assert surviving(1) == [] and all(file.exists() for file in others)


def test_a_run_survives_a_cache_that_keeps_nothing(monkeypatch, no_figures):
    suite = {
        "model": "sir",
        "study": [{"solvers": ["rk4"], "steps": [1, 2], "metrics": ["accuracy", "runtime"]}],
    }
    monkeypatch.setenv("BENCH_CACHE_LIMIT", "0")
    assert list(bench.run(suite).status) == ["ok", "ok"] and not list(Path("own/cases").iterdir())
    monkeypatch.setenv("BENCH_CACHE_LIMIT", "lots")
    with pytest.raises(bench.InputError, match="such as 500MB"):
        bench.run(suite)
