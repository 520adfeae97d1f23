"""A worker process that can be killed, whatever it is doing, and replaced.

`Worker` is the parent's side and `serve` is the child's. They talk over a socket pair. The parent sends the
name of a function and its arguments. The child answers with any number of `(_CLOCK, paused)`, as it stops and
restarts the clock of the time limit, and then with `(_RESULT, value)`.
"""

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

DEFAULT_TIMEOUT = 600.0

# Work that is off the clock may take this many times the time limit, and at least this many seconds.
_ALLOWANCE_FACTOR, _MIN_ALLOWANCE = 10, 120
_MAX_POLL_SECONDS = 1e6  # a longer wait overflows the system call's argument
_EXIT_SECONDS = 2  # for a process that has closed its socket to end by itself, so that its status is its own

_CLOCK, _RESULT = "clock", "result"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_BOOTSTRAP = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import serve; serve()"


class WorkerLost(Exception):
    """The process was killed at the time limit, or died.

    Attributes:
        status: The status of the case that it was running: "timeout" or "error".
    """

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


class Worker:
    """Calls functions in a new interpreter, which starts on first use and again after it is lost.

    Nothing is forked, and the caller's `__main__` is not imported, so scripts and notebooks need no guard.

    Args:
        core: The core to pin the process to, if any.

    Attributes:
        loaded_models: The caller's note of the models that the process has compiled. `close` empties it.
    """

    def __init__(self, core: int | None = None) -> None:
        self._core = core
        self._process: subprocess.Popen[bytes] | None = None
        self.loaded_models: set[str] = set()

    def call(self, function: str, *arguments: Any, timeout: float = DEFAULT_TIMEOUT) -> Any:
        """Calls a function, named as "module:function", and returns its result.

        Starting up, compiling and reference solutions do not count towards the `timeout`. They have an
        allowance of their own.

        Raises:
            WorkerLost: The time ran out, or the process died.
        """
        if self._process is not None and self._process.poll() is not None:
            self.close()
        process = self._process or self._start()
        try:
            self._connection.send((function, arguments))
            return self._await_result(timeout)
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_SECONDS)
            self.close()
            raise WorkerLost("error", f"the worker process {_how_it_ended(process.returncode)}") from None

    def _start(self) -> subprocess.Popen[bytes]:
        parent_end, child_end = socket.socketpair()
        with child_end:
            self._process = process = subprocess.Popen(
                [sys.executable, "-c", _BOOTSTRAP, str(child_end.fileno()), str(self._core), *sys.path],
                stdin=subprocess.PIPE,  # see `_exit_with_parent`
                stdout=2,  # to standard error, so that what a plugin prints does not mix with results
                pass_fds=[child_end.fileno()],
                env=_ONE_THREAD | os.environ,
                process_group=0,  # Ctrl-C goes to the parent alone, which then stops the worker
            )
        self._connection = Connection(parent_end.detach())
        return process

    def _await_result(self, timeout: float) -> Any:
        time_left, allowance_left = timeout, max(_ALLOWANCE_FACTOR * timeout, _MIN_ALLOWANCE)
        pauses = 1  # they nest, and the clock stands until the worker has imported the function
        while True:
            start = time.monotonic()
            seconds = allowance_left if pauses else time_left
            if not self._connection.poll(min(max(seconds, 0), _MAX_POLL_SECONDS)):
                self.close()
                raise WorkerLost("timeout", _timeout_message(timeout, off_the_clock=pauses > 0))
            if pauses:
                allowance_left -= time.monotonic() - start
            else:
                time_left -= time.monotonic() - start
            kind, content = self._connection.recv()
            if kind == _RESULT:
                return content
            pauses += 1 if content else -1

    def kill(self) -> None:
        """Kills the process and its children. It is safe from another thread, whose call sees a crash."""
        process = self._process
        if process and process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
                os.killpg(process.pid, signal.SIGKILL)

    def close(self) -> None:
        """Kills the process and waits for it. The next call starts another."""
        self.kill()
        process, self._process = self._process, None
        self.loaded_models = set()
        if process:
            process.communicate()
            self._connection.close()


def _timeout_message(timeout: float, off_the_clock: bool) -> str:
    if off_the_clock:
        return (
            "compiling and the reference solution took longer than is allowed "
            f"at the time limit of {timeout:g} s; raise it with --timeout"
        )
    return f"stopped at the time limit of {timeout:g} s; raise it with --timeout"


def _how_it_ended(return_code: int) -> str:
    if return_code < 0:
        return f"was killed by {signal.Signals(-return_code).name}"
    return f"exited with status {return_code}"


def serve() -> None:
    """The main loop of a worker process. Its arguments are the socket's descriptor and the core."""
    descriptor, core = sys.argv[1:3]
    connection = Connection(int(descriptor))
    if core != "None":
        cores.pin(int(core))
    threading.Thread(target=_exit_with_parent, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # so that a plugin which reads its input does not hang
    clock.listeners.append(lambda paused: connection.send((_CLOCK, paused)))
    with suppress(EOFError, BrokenPipeError, ConnectionResetError):
        while True:
            qualified_name, arguments = connection.recv()
            module, _, name = qualified_name.partition(":")
            function = getattr(importlib.import_module(module), name)
            connection.send((_CLOCK, False))
            result = function(*arguments)
            sys.stdout.flush()
            connection.send((_RESULT, result))


def _exit_with_parent(pipe: int) -> None:
    """Kills this process group once a pipe from the parent closes, as it does even after kill -9.

    Kernels release the GIL, so this thread runs while one is busy.
    """
    os.read(pipe, 1)
    os.killpg(0, signal.SIGKILL)
