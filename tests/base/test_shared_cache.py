"""A cache that is read-only, or was filled on another system."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bench.base import cache
from bench.codegen import jit, native
from bench.codegen.emit import Assembly
from helpers import BENCH, write

# Root passes every check of permissions, unless it gives up the capabilities that let it.
WITHOUT_PRIVILEGE = ["setpriv", "--bounding-set=-dac_override,-dac_read_search,-fowner"]
COUNTING = """
    import sys
    import numba.core.event
    import bench
    from bench.base import cache
    from bench.codegen import jit
    from bench.codegen import native

    def twice(x):
        return 2 * x

    compiled, plain = [], native._compile
    native._compile = lambda *arguments: compiled.append(1) or plain(*arguments)
    model = {"t_end": 1, "initial": {"y": 1}, "equations": {"y": sys.argv[1]}}
    print(bench.solve(model, "euler", step=1).y[-1, 0], len(compiled))
    with numba.core.event.install_recorder("numba:run_pass") as passes:
        print(jit.compiled(twice, [eval(sys.argv[2])])(2), bool(passes.buffer))
    print(cache.fetch_or_compute(sys.argv[1], lambda: sys.argv[3]))
"""


@pytest.fixture(autouse=True)
def own_cache(monkeypatch):
    monkeypatch.setenv("BENCH_CACHE", "own")
    Path("own").mkdir()


@pytest.fixture
def as_reader(tmp_path):
    """Run a command for which the cache is read-only, and check that it leaves nothing in the home folder."""
    prefix = WITHOUT_PRIVILEGE if os.geteuid() == 0 else []
    Path("closed").mkdir(mode=0o555)
    if prefix and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to be held to permissions")
    if subprocess.run([*prefix, "test", "!", "-w", "closed"]).returncode:
        pytest.skip("permissions do not bind this user")

    def run(*command):
        subprocess.run(["chmod", "-R", "a-w", "own"], check=True)
        home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
        done = subprocess.run([*prefix, *command], capture_output=True, text=True, env=os.environ | home)
        subprocess.run(["chmod", "-R", "u+w", "own"], check=True)
        assert not Path("home").exists()
        return done

    return run


def test_a_read_only_cache_gives_what_it_has_and_the_rest_is_computed(as_reader):
    script = [sys.executable, write("counting.py", COUNTING)]
    subprocess.run([*script, "-y/4", "1", "first"], check=True)
    files = sorted(Path("own").rglob("*"))
    assert as_reader(*script, "-y/4", "1", "second").stdout == "0.75 0\n4 False\nfirst\n"
    assert as_reader(*script, "y + y*y", "1.0", "third").stdout == "3.0 1\n4.0 True\nthird\n"
    assert sorted(Path("own").rglob("*")) == files


def test_a_command_names_the_setting_when_it_could_keep_nothing(as_reader):
    done = as_reader(*BENCH, "solve", "detest-a1", "--solver", "euler", "--step", "0.5", "--t-end", "1")
    assert done.returncode == 0 and done.stdout.splitlines()[-1] == "1.0,0.25"
    assert done.stderr.count("Set BENCH_CACHE") == 1


def test_clearing_says_what_it_could_not_remove(as_reader):
    for number in range(3):
        cache.store("cases", cache.digest(number), number)
    cache.store("figures", cache.digest(0), 0)
    Path("own/figures").chmod(0)
    done = as_reader(*BENCH, "cache", "--clear")
    Path("own/figures").chmod(0o755)
    assert done.returncode == 1
    assert f"3 of the entries in {cache.root() / 'cases'}: Permission denied" in done.stderr
    assert f"1 of the entries in {cache.root()}: Permission denied" in done.stderr


def test_no_kernel_of_another_system_is_loaded(monkeypatch):
    def halved(x):
        return x / 2

    class Stored(Exception):
        pass

    def engine():
        raise Stored

    monkeypatch.setattr(native, "_compile", lambda *_: [b"code"])
    monkeypatch.setattr(native, "_engine", engine)
    monkeypatch.setattr(jit, "_compile", lambda *_, **__: None)
    for triple in ("x86_64-apple-darwin23.0.0", "x86_64-unknown-linux-gnu", "x86_64-unknown-linux-gnu"):
        monkeypatch.setattr(native.llvm, "get_process_triple", lambda triple=triple: triple)
        monkeypatch.setattr(jit, "_results", {})
        jit.callback(halved, "key", dict, lasting=True)
        with pytest.raises(Stored):
            native._load(Assembly("text", "", main_lines=1, piece_operations=0, arguments={}, size=1))
    assert len(list(Path("own/kernels").glob("?" * 32))) == 2
    assert len(list(Path("own/kernels").glob("halved_" + "?" * 32))) == 2
