"""A worker process that can be killed, whatever it is doing, and replaced."""

import importlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from bench.base import clock, cores
from bench.study.kinds import Outcome

DEFAULT_TIMEOUT = 600.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = "import sys; sys.path[:] = sys.argv[3:]; from bench.runner.process import serve; serve()"


class Lost(Exception):
    """The process was killed for taking too long, or died."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


def stopped(status: str, message: str) -> dict[str, Any]:
    """The outcome of a case that has nothing to show but why."""
    return vars(Outcome({"status": status, "message": message}))


class Worker:
    """Calls functions, named as "module:function", in a fresh interpreter that starts on first use.

    Nothing is forked, and the caller's `__main__` is not imported, so scripts and notebooks need no guard.
    """

    def __init__(self, core: int | None = None) -> None:
        self._core = core
        self.loaded: set[str] = set()  # what its caller knows this process to hold
        self._process: subprocess.Popen[bytes] | None = None

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, str(theirs.fileno()), str(self._core), *sys.path],
                stdin=subprocess.PIPE,
                stdout=2,  # what a plugin prints must not mix with results
                pass_fds=[theirs.fileno()],
                env=_ONE_THREAD | os.environ,
                process_group=0,  # Ctrl-C goes to the parent alone, which then stops this
            )
        self._connection = Connection(ours.detach())

    def call(self, function: str, *arguments: Any, timeout: float = DEFAULT_TIMEOUT) -> Any:
        """Starting up, compiling and references stay off the clock, within an allowance of their own."""
        if self._process is not None and self._process.poll() is not None:
            self.close()
        if self._process is None:
            self._start()
        process, connection = self._process, self._connection
        assert process
        left, pauses = {False: timeout, True: max(10 * timeout, 120)}, 1
        try:
            connection.send((function, arguments))
            while True:
                began = time.monotonic()
                if not connection.poll(min(max(left[pauses > 0], 0), 1e6)):
                    what = "compiling and the reference took too long" if pauses else "stopped"
                    self.close()
                    raise Lost(
                        "timeout", f"{what} at the time limit of {timeout:g} s; raise it with --timeout"
                    )
                left[pauses > 0] -= time.monotonic() - began
                kind, content = connection.recv()
                if kind == "done":
                    return content
                pauses += 1 if content else -1
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
            self.close()
            code = process.returncode
            how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with status {code}"
            raise Lost("error", f"the worker process {how}") from None

    def kill(self) -> None:
        """Safe from another thread: the call in progress then ends as a crash does."""
        process = self._process
        if process and process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
                os.killpg(process.pid, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        process, self._process, self.loaded = self._process, None, set()
        if process:
            process.communicate()
            self._connection.close()


def serve() -> None:
    connection = Connection(int(sys.argv[1]))
    if sys.argv[2] != "None":
        cores.pin(int(sys.argv[2]))
    threading.Thread(target=_follow_parent, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    clock.listeners.append(lambda paused: connection.send(("clock", paused)))
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        while True:
            name, arguments = connection.recv()
            module, _, function = name.partition(":")
            call = getattr(importlib.import_module(module), function)
            connection.send(("clock", False))
            result = call(*arguments)
            sys.stdout.flush()
            connection.send(("done", result))


def _follow_parent(pipe: int) -> None:
    """The pipe closes when the parent dies, even by kill -9. Kernels release the GIL, so this runs."""
    os.read(pipe, 1)
    os.killpg(0, signal.SIGKILL)
