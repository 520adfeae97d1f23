"""Compiles a procedure with LLVM, keeps the machine code on disk, and calls it."""

import ctypes
import functools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from bench.algebra.expr import Expr, evaluate
from bench.base import cache
from bench.base.clock import off_the_clock
from bench.codegen.code import CONTEXT, HOST, Code
from bench.codegen.emit import NAME, Text, emit

PACKED = 9_000
"""Lines up to which LLVM also looks for like operations to pack into SIMD instructions, which is slow."""

TRANSLATED = 60_000
"""Operations beyond which LLVM takes its quick path: a fifth of the time, for code half as fast."""

Entry = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class Kernel:
    """A procedure, compiled when it is first needed. It holds no values, so models may share it."""

    def __init__(self, code: Code) -> None:
        self.code = code

    @functools.cached_property
    def text(self) -> Text:
        with off_the_clock():
            return emit(self.code)

    @functools.cached_property
    def address(self) -> int:
        return _loaded(self.text.main, self.text.pieces, self.text.operations)

    @functools.cached_property
    def entry(self) -> Any:
        return Entry(self.address)

    def work(self, values: Mapping[Expr, Any], constants: Mapping[str, Any] | None = None) -> np.ndarray:
        """The memory for a call, with the parameters' values and the named constants in it."""
        work = np.zeros(self.text.size)
        work[list(self.text.arguments.values())] = evaluate(list(self.text.arguments), values)
        for name, place in self.code.constants.items():
            work[place] = (constants or {})[name]
        return work


def _address(array: np.ndarray) -> int:
    """Several times quicker than `array.ctypes.data`, which shows in a short solve."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))


class Session:
    """A kernel with memory of its own. Its hosts are made from that memory and the `arguments`."""

    def __init__(self, kernel: Kernel, work: np.ndarray, *arguments: Any) -> None:
        self.work, self.pointer = work, _address(work)
        self.address, self._entry = kernel.address, kernel.entry
        self._makers, self._arguments = kernel.code.hosts, arguments
        self._hosts: dict[int, Callable[[], None]] = {}
        self.kept: dict[object, Any] = {}  # what its hosts share
        self.error: BaseException | None = None
        self.forgiven: tuple[type[Exception], ...] = ()  # exceptions that cost only the host's own result
        self.patience = np.inf  # calls that are left of a host that only stands in for generated code
        if self._makers:
            work.view(np.int64)[[HOST, CONTEXT]] = _HOST_ADDRESS, id(self)

    def __call__(self, x: float, first: np.ndarray, second: np.ndarray | None = None) -> None:
        self._entry(x, _address(first), None if second is None else second.ctypes.data, self.pointer)

    def serve(self, index: int) -> None:
        """An exception cannot pass through machine code, so the first is kept for `check`."""
        try:
            if index not in self._hosts:
                self._hosts[index] = self._makers[index](self, *self._arguments)
            self._hosts[index]()
        except self.forgiven:
            pass
        except BaseException as error:
            self.error = self.error or error

    def check(self) -> None:
        error, self.error = self.error, None
        if error:
            raise error


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.py_object, ctypes.c_int64)
def _host(work: int, session: Session, index: int) -> None:
    session.serve(index)


_HOST_ADDRESS = ctypes.cast(_host, ctypes.c_void_p).value or 0
_addresses: dict[str, int] = {}


def _machine(level: int) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    system = llvm.Target.from_triple(llvm.get_process_triple())
    return system.create_target_machine(*_processor(), opt=level, jit=True)


@functools.cache
def _processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system lists its features
        return llvm.get_host_cpu_name(), ""


def target() -> tuple[object, ...]:
    """Return what stored machine code must share with this process: the target triple, processor and LLVM."""
    return llvm.get_process_triple(), _processor(), llvm.llvm_version_info


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(2))


def _loaded(main: str, pieces: str, operations: tuple[int, int]) -> int:
    options = (operations[0] <= PACKED, operations[1] <= TRANSLATED)
    key = cache.digest(main, pieces, options, target(), cache.source_digest("codegen"))
    if key not in _addresses:
        with cache.locked("kernels", key):
            objects = cache.fetch("kernels", key)
            if objects is None:
                objects = _compile(main.replace(NAME, f"@k{key}"), pieces.replace(NAME, f"@k{key}"), *options)
                with suppress(OSError):  # a full disk must not cost the kernel
                    cache.store("kernels", key, objects)
        for each in objects:
            _engine().add_object_file(llvm.ObjectFileRef.from_data(each))
        _engine().finalize_object()
        _addresses[key] = _engine().get_function_address(f"k{key}")
    return _addresses[key]


def _compile(main: str, pieces: str, packed: bool, careful: bool) -> list[bytes]:
    def parsed(text: str, machine: Any) -> Any:
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        return module

    machine = _machine(2)
    module, tuning = parsed(main, machine), llvm.create_pipeline_tuning_options(speed_level=2)
    module.verify()
    tuning.loop_vectorization, tuning.slp_vectorization = True, packed
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    objects = [machine.emit_object(module)]
    if pieces:
        machine = _machine(int(careful))
        objects.append(machine.emit_object(parsed(pieces, machine)))
    return objects
