"""Lets numba compile the very functions that the live loop runs, so that they exist only once."""

import hashlib
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.errors import NumbaIRAssumptionWarning
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from actuator_node.pendulum import observer, swing_up
from plant_drivers import linear, pendulum, twin
from runtime.model import arithmetic, channel_filter, silence
from runtime.model.arrays import Array
from runtime.model.buffer import phi, plan
from runtime.model.link import chain

CACHE_LINE = 64  # bytes
Function = TypeVar("Function", bound=Callable[..., object])
_DIGEST_LETTERS = 12  # enough to tell versions apart, and short enough for a path on Windows
_Intrinsic = tuple[object, Callable[..., object]] | None  # a signature, and what builds its code

_SHARED: tuple[Callable[..., object], ...] = (
    arithmetic.dot, arithmetic.saturate, arithmetic.clamp, arithmetic.quadratic, arithmetic.outside,
    linear.next_entry, silence.count_silence,
    phi.input_on_drop, plan.plan_step, chain.pick, channel_filter.follow, channel_filter.weigh, channel_filter.move,
    pendulum.accelerations, pendulum.integrate, pendulum.with_friction, pendulum.volts_for, pendulum.wrap,
    pendulum.effective_volts, pendulum.sine_cosine,
    twin.moved, twin.encoder_counts, twin.disturbed, twin.with_draw, twin.next_jitter,
    swing_up.accelerating, swing_up.is_unsettled,
    observer.angles, observer.corrected, observer.prediction_steps, observer.stepped, observer.motor_volts,
)  # fmt: skip

# No fast maths: the twin must agree with the live loop to the bit.
# Nothing here allocates or is called from C, so reference counts and C wrappers would only slow the compiler.
NUMBA_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Inlining a function with a running total sets off one of numba's self-checks. The tests check the result.
warnings.filterwarnings("ignore", "variable '.*' is not in scope", NumbaIRAssumptionWarning)
for _function in _SHARED:
    # Loops over a size must be inlined before they are optimised, or they never unroll and vectorise.
    _inline_early = "size" in (_names := inspect.signature(_function).parameters) or "n" in _names
    register_jitable(inline="always" if _inline_early else "never", forceinline=True, **NUMBA_OPTIONS)(
        _function
    )


def _taking_constants(typer: Callable[..., _Intrinsic]) -> Callable[..., Array]:
    """Make a function that exists only inside kernels, and whose arguments are compile-time constants."""
    return cast(Callable[..., Array], intrinsic(prefer_literal=True)(typer))


def _on_stack(context: BaseContext, builder: object, size: int) -> object:
    memory = cgutils.alloca_once(builder, context.get_data_type(types.float64), size=size)
    memory.align = CACHE_LINE
    return memory


@_taking_constants
def stack(typing_context: object, size: types.Type) -> _Intrinsic:
    """A pointer to scratch floats on the stack. The compiler knows that nothing aliases them, and vectorises."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def build(context: BaseContext, builder: object, signature: object, arguments: object) -> object:
        return _on_stack(context, builder, size.literal_value)

    return types.CPointer(types.float64)(size), build


@_taking_constants
def stack_matrix(typing_context: object, rows: types.Type, columns: types.Type) -> _Intrinsic:
    """A scratch matrix of floats on the stack. `numba.carray` could make one, but is slow to compile."""
    if not isinstance(rows, types.IntegerLiteral) or not isinstance(columns, types.IntegerLiteral):
        return None
    kind, height, width = types.float64[:, ::1], rows.literal_value, columns.literal_value

    def build(context: BaseContext, builder: object, signature: object, arguments: object) -> object:
        matrix = context.make_array(kind)(context, builder)
        shape, strides = (
            [cgutils.intp_t(each) for each in pair] for pair in ((height, width), (8 * width, 8))
        )
        populate_array(matrix, _on_stack(context, builder, height * width), shape, strides, 8, None)
        return matrix._getvalue()

    return kind(rows, columns), build


def kernel(*callees: Callable[..., object], **options: Any) -> Callable[[Function], Function]:
    """Compile a function at its first call, and keep it on disk. List the `callees` from files that are not shared.

    numba's cache watches only the function's own file, and it unpickles an old index before it checks even that.
    So the name under which a kernel is kept has a digest of its sources, and an upgrade never opens an old one.
    """

    def compile_later(function: Function) -> Function:
        files = sorted({__file__, inspect.getfile(function), *map(inspect.getfile, callees + _SHARED)})
        digest = hashlib.sha256(b"".join(Path(name).read_bytes() for name in files)).hexdigest()
        function.__qualname__ += f"_{digest[:_DIGEST_LETTERS]}"
        return cast(Function, numba.njit(cache=True, **options)(function))

    return compile_later
