"""Other systems, as far as their rules can be imitated here."""

import os
import subprocess
import sys
import tomllib

import pytest

from bench.runner.pool import LocalPool
from helpers import ROOT


def test_a_pool_closes_where_signalling_zombies_is_refused(monkeypatch):
    killpg = os.killpg

    def as_on_macos(group, signal):
        killpg(group, signal)
        raise PermissionError

    monkeypatch.setattr(os, "killpg", as_on_macos)
    pool = LocalPool(1)
    (pid,) = pool.map("os:getpid", [()])
    pool.close()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_windows_gets_one_sentence():
    script = "import sys; from bench.cli.main import main; sys.platform = 'win32'; main()"
    done = subprocess.run([sys.executable, "-c", script, "list"], capture_output=True, text=True)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1 and "WSL" in done.stderr


def test_the_command_has_a_second_name():
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    assert scripts["stepbench"] == scripts["bench"]
