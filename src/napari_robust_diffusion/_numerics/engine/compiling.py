"""How kernels are compiled, and the processor state they run in."""

import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, overload

F = TypeVar("F", bound=Callable[..., Any])

# numba widens float32 * Python float to float64, which halves the vector speed. These constants
# keep float32 as it is and widen exactly when they meet float64.
ZERO, HALF, ONE, TWO, INF = (np.float32(x) for x in (0, 0.5, 1, 2, np.inf))

# No fast-math. It would assume that there is no NaN, which is how blocks say "no data". It would
# also fuse multiply-adds differently in a loop's vector body and in its tail, so that the last bit
# of a pixel would depend on where its tile begins. Kernels fuse explicitly, with `mul_add`.
OPTIONS: Any = {"error_model": "numpy"}


class _TolerantCache(FunctionCache):
    """A cache only saves time, so a damaged file or a full disk must not stop a run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()  # or the index might name a file with older code

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def kernel(function: F) -> F:
    """Compile a loop that releases the GIL, cached on disk if any folder is writable."""
    compiled = numba.njit(nogil=True, **OPTIONS)(function)
    with suppress(RuntimeError):
        compiled._cache = _TolerantCache(function)  # what `cache=True` sets; numba has no hook
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile a per-pixel function into its callers, so that their loops still vectorise."""
    options: Any = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**options, **OPTIONS)(function))


def mul_add(a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""
    return a * b + c


@intrinsic
def _fused(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    kind = typing_context.unify_types(a, b, c)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        function = builder.module.declare_intrinsic(
            "llvm.fmuladd", [real], ir.FunctionType(real, [real] * 3)
        )
        return builder.call(function, arguments)

    return kind(kind, kind, kind), generate


@overload(mul_add, jit_options={"forceinline": True}, strict=False)
def _compile_mul_add(a: Any, b: Any, c: Any) -> Any:
    return lambda a, b, c: _fused(a, b, c)  # type: ignore[call-arg]


_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_TO_ZERO = 0x8040  # the FTZ and DAZ bits of the MXCSR register


@intrinsic
def _exchange_mxcsr(typing_context: Any, keep: Any, add: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        slot = cgutils.alloca_once(builder, ir.IntType(32))
        pointer = builder.bitcast(slot, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        store, load = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(store, [pointer])
        old = builder.load(slot)
        builder.store(builder.or_(builder.and_(old, arguments[0]), arguments[1]), slot)
        builder.call(load, [pointer])
        return old

    return types.uint32(types.uint32, types.uint32), generate


@kernel
def _set_control_bits(keep: int, add: int) -> int:
    return _exchange_mxcsr(np.uint32(keep), np.uint32(add))  # type: ignore[call-arg]


@contextmanager
def denormals_flushed() -> Iterator[None]:
    """Treat denormal numbers as zero in this thread.

    Diffusion into empty regions decays through them, and x86 processors handle them slowly.
    """
    if not _IS_X86 or numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        yield
        return
    before = _set_control_bits(0xFFFFFFFF, _FLUSH_TO_ZERO)
    try:
        yield
    finally:
        _set_control_bits(0, before)


def is_compiling() -> bool:
    """Whether some thread is compiling a kernel, as against loading it from the cache."""
    return _COMPILER.depth > 0


class _Compiler(event.Listener):
    depth = 0

    def on_start(self, _: Any) -> None:
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1


_COMPILER = _Compiler()
event.register("numba:compile", _COMPILER)
