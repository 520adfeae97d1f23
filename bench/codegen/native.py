"""Compiles a procedure with LLVM, caches the machine code on disk, and calls it.

A `Kernel` is the machine code. A `Session` is a kernel together with the memory of one run.
"""

import ctypes
import functools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import ArrayLike

from bench.algebra.expr import Expr, evaluate
from bench.base import cache
from bench.base.clock import off_the_clock
from bench.codegen.code import CALLBACK, CONTEXT, Code
from bench.codegen.emit import KERNEL_NAME, Assembly, emit

MAX_SLP_LINES = 9_000
"""The longest main function that LLVM's SLP vectoriser, which is slow, packs into SIMD instructions."""

MAX_OPTIMISED_OPERATIONS = 60_000
"""Beyond this, pieces take LLVM's quick path: a fifth of the time to compile, for code half as fast."""

Entry = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
"""The C type of every procedure."""


class Kernel:
    """A procedure, compiled when it is first needed. It holds no values, so models may share it."""

    def __init__(self, code: Code) -> None:
        self.code = code

    @functools.cached_property
    def text(self) -> Assembly:
        """The procedure as LLVM IR."""
        with off_the_clock():
            return emit(self.code)

    @functools.cached_property
    def address(self) -> int:
        """The address of the machine code."""
        return _load(self.text)

    @functools.cached_property
    def entry(self) -> Any:
        """The machine code as a ctypes function of the type `Entry`."""
        return Entry(self.address)

    def work(
        self, values: Mapping[Expr, Any], constants: Mapping[str, ArrayLike] | None = None
    ) -> np.ndarray:
        """Returns new memory for the procedure, with the parameters' values and the constants filled in."""
        work, arguments = np.zeros(self.text.size), self.text.arguments
        work[list(arguments.values())] = evaluate(list(arguments), values)
        for name, place in self.code.constants.items():
            work[place] = (constants or {})[name]
        return work


class Session:
    """A kernel with memory of its own, which serves the kernel's callbacks into Python.

    An exception cannot pass through machine code. So the first that a callback raises is stored, the
    procedure runs on, and the caller has to call `check` afterwards.

    Args:
        kernel: The procedure.
        work: Its memory, from `Kernel.work`.
        *arguments: What each callback's factory is given after the session. See `Code.call_back`.

    Attributes:
        address: The address of the machine code.
        pointer: The address of `work`.
        error: The first exception that a callback has raised since the last `check`.
        ignored_errors: The exceptions that are not stored, and only cost the callback its own result.
        objects: Objects that the callbacks share, such as a factorisation.
        fallbacks_left: How many more times a callback may stand in for generated code that has failed.
    """

    def __init__(self, kernel: Kernel, work: np.ndarray, *arguments: object) -> None:
        self.work, self.pointer = work, _address_of(work)
        self.address, self._entry = kernel.address, kernel.entry
        self.error: BaseException | None = None
        self.ignored_errors: tuple[type[Exception], ...] = ()
        self.objects: dict[object, Any] = {}
        self.fallbacks_left = np.inf
        self._factories, self._arguments = kernel.code.callbacks, arguments
        self._callbacks: dict[int, Callable[[], None]] = {}
        if self._factories:
            work.view(np.int64)[[CALLBACK, CONTEXT]] = _DISPATCH_ADDRESS, id(self)

    def __call__(self, x: float, first: np.ndarray, second: np.ndarray | None = None) -> None:
        """Runs the procedure on contiguous arrays of floats, whose lengths are not checked."""
        self._entry(x, _address_of(first), None if second is None else second.ctypes.data, self.pointer)

    def serve(self, index: int) -> None:
        """Runs one of the callbacks, which is made when it is first needed."""
        try:
            if index not in self._callbacks:
                self._callbacks[index] = self._factories[index](self, *self._arguments)
            self._callbacks[index]()
        except self.ignored_errors:
            pass
        except BaseException as error:
            self.error = self.error or error

    def check(self) -> None:
        """Raises the stored exception, if there is one, and forgets it."""
        error, self.error = self.error, None
        if error:
            raise error


def _address_of(array: np.ndarray) -> int:
    """Returns `array.ctypes.data` several times more quickly, which shows in a short solve."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.py_object, ctypes.c_int64)
def _dispatch(work: int, session: Session, index: int) -> None:
    """Is the one C function through which every procedure calls Python."""
    session.serve(index)


_DISPATCH_ADDRESS = ctypes.cast(_dispatch, ctypes.c_void_p).value or 0
_addresses: dict[str, int] = {}  # of the kernels that this process has loaded, by their keys in the cache


def target() -> tuple[object, ...]:
    """Returns what cached machine code must share with this process: the system, processor and LLVM."""
    return llvm.get_process_triple(), _processor(), llvm.llvm_version_info


@functools.cache
def _processor() -> tuple[str, str]:
    """Returns the processor's name and its features."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system lists its features
        return llvm.get_host_cpu_name(), ""


def _target_machine(optimisation_level: int) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    system = llvm.Target.from_triple(llvm.get_process_triple())
    return system.create_target_machine(*_processor(), opt=optimisation_level, jit=True)


@functools.cache
def _engine() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(2))


def _load(assembly: Assembly) -> int:
    """Returns the address of a procedure's machine code, which comes from the cache or is compiled."""
    vectorise = assembly.main_lines <= MAX_SLP_LINES
    optimise_pieces = assembly.piece_operations <= MAX_OPTIMISED_OPERATIONS
    # The IR itself is in the key, so of our source only that which compiles it has to be.
    key = cache.digest(
        assembly.main, assembly.pieces, vectorise, optimise_pieces, target(), cache.source_digest("codegen")
    )
    if key not in _addresses:
        name = f"k{key}"
        with cache.locked("kernels", key):
            object_files = cache.fetch("kernels", key)
            if object_files is None:
                main, pieces = (
                    ir.replace(KERNEL_NAME, f"@{name}") for ir in (assembly.main, assembly.pieces)
                )
                object_files = _compile(main, pieces, vectorise, optimise_pieces)
                with suppress(OSError):  # a full disk must not cost the kernel
                    cache.store("kernels", key, object_files)
        for object_file in object_files:
            _engine().add_object_file(llvm.ObjectFileRef.from_data(object_file))
        _engine().finalize_object()
        _addresses[key] = _engine().get_function_address(name)
    return _addresses[key]


def _compile(main: str, pieces: str, vectorise: bool, optimise_pieces: bool) -> list[bytes]:
    """Returns an object file for the main function, at -O2, and one for the pieces if there are any."""
    machine = _target_machine(2)
    module = _parse(main, machine)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.slp_vectorization = True, vectorise
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    object_files = [machine.emit_object(module)]
    if pieces:
        machine = _target_machine(1 if optimise_pieces else 0)
        object_files.append(machine.emit_object(_parse(pieces, machine)))
    return object_files


def _parse(ir: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_assembly(ir)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return module
