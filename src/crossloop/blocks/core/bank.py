"""The loops that run a bank: all the instances of one kind that can run together, side by side in the image.

A runner copies the bank's wires in, runs each record, and copies wires out. Our kinds' runners are compiled, once per
kind. A user's kind runs through the same code in the interpreter, where an exception can be caught.
"""

import inspect
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from crossloop.blocks.core.compiler import borrowed, compile_function
from crossloop.blocks.core.declaration import Array, Kind, compiled, layout_of, per_kind
from crossloop.blocks.core.foreign import interpreted
from crossloop.blocks.core.function import Block, admit, heed_downstream, publish, tell_upstream

Phase = Literal["back", "step"]
Wires = NDArray[np.uint32]
"""Rows of (source, target), each an index into the image."""
Runner = Callable[[Array, int, int, Wires, Wires, float], None]
"""(image, start, stop, wires in, wires out, dt)"""

_SIGNATURE = "void(float64[::1], int64, int64, uint32[:, ::1], uint32[:, ::1], float64)"


@per_kind
def runner(kind: type[Kind], phase: Phase) -> Runner:
    ours = kind.__module__.startswith("crossloop.")

    def method(name: str) -> Callable[..., Any]:
        return compiled(getattr(kind, name)) if ours else interpreted(kind, name)

    if not issubclass(kind, Block):
        run = _plain(kind, method(phase))
    elif phase == "step":
        run = _guarded(kind, method("preset"), method("step"))
    else:
        run = _inverse(kind, method("invert"))
    return compile_function(run, _SIGNATURE, f"{kind.__name__}_{phase}") if ours else run


@compiled
def _copy(image: Array, wires: Wires) -> None:
    for i in range(len(wires)):
        image[wires[i, 1]] = image[wires[i, 0]]


@compiled
def _memory(image: Array, block: Kind) -> Array:
    return image[int(block.memory_start) : int(block.memory_end)]


def _takes_memory(function: Callable[..., None]) -> bool:
    return "memory" in inspect.signature(function).parameters


def _plain(kind: type[Kind], act: Callable[..., None]) -> Runner:
    dtype, takes_memory = layout_of(kind).dtype, _takes_memory(act)

    def run(image: Array, start: int, stop: int, wires_in: Wires, wires_out: Wires, dt: float) -> None:
        image = borrowed(image)
        _copy(image, wires_in)
        for block in image[start:stop].view(dtype):
            if takes_memory:
                act(block, dt, _memory(image, block))
            else:
                act(block, dt)
        _copy(image, wires_out)

    return run


def _guarded(kind: type[Block], preset: Callable[..., None], step: Callable[..., None]) -> Runner:
    dtype, takes_memory, tolerant = layout_of(kind).dtype, _takes_memory(step), kind.tolerant

    def run(image: Array, start: int, stop: int, wires_in: Wires, wires_out: Wires, dt: float) -> None:
        image = borrowed(image)
        _copy(image, wires_in)
        for block in image[start:stop].view(dtype):
            if admit(block, tolerant):
                if not block.is_initialised:
                    preset(block)
                if takes_memory:
                    step(block, dt, _memory(image, block))
                else:
                    step(block, dt)
                publish(block, dt)
        _copy(image, wires_out)

    return run


def _inverse(kind: type[Block], invert: Callable[..., float]) -> Runner:
    dtype, limiting = layout_of(kind).dtype, kind.limiting

    def run(image: Array, start: int, stop: int, wires_in: Wires, wires_out: Wires, dt: float) -> None:
        image = borrowed(image)
        _copy(image, wires_in)
        for block in image[start:stop].view(dtype):
            state = heed_downstream(block)
            for index in range(len(block.all_inputs)):
                tell_upstream(block, index, invert(block, index), state, limiting)
        _copy(image, wires_out)

    return run
