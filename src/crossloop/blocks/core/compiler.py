"""Machine code for plain Python functions, kept in numba's cache."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from crossloop.blocks.core.declaration import COMPILED, Array, F

# A division by zero does not raise. It gives a value that is not finite, which the blocks look for.
_OPTIONS = {"error_model": "numpy"}
_BLAS = "scipy.linalg.cython_blas"
_registered: set[Callable[..., Any]] = set()
_may_compile = ContextVar("may_compile", default=True)


class NotCached(Exception):
    """A function has to be compiled, and could then be kept in the cache."""


@contextmanager
def only_from_cache() -> Iterator[None]:
    """Inside the block, `compile_function` raises NotCached where it would fill the cache."""
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


def part_of(array: Array, start: float, stop: float) -> Array:
    """`array[start:stop]`, for bounds within it. In machine code it costs no checks and no counted reference."""
    return array[int(start) : int(stop)]


def compile_function(function: F, signature: str, name: str = "") -> F:
    """`function` as machine code. It may call those that are marked `compiled`.

    `name` tells apart the closures that one piece of source makes.
    """
    import numba
    from numba.extending import register_jitable

    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    _load_without_blas()
    _extend_numba()
    for helper in {*COMPILED} - _registered:
        # Inlining also keeps out of the cache any symbol that two records' versions of a helper might share.
        register_jitable(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(helper)
        _registered.add(helper)
    # Numba watches only the function's own file, and names the cache entry after the function.
    folders = Path(__file__).parent.parent, Path(inspect.getfile(function)).parent
    function.__qualname__ = f"{function.__name__}_{name}_{_fingerprint(folders)}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        with _sealed(Path(dispatcher.stats.cache_path), function.__qualname__):
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return cast(F, dispatcher)
    except (RuntimeError, OSError):  # There is no writable folder, or the disk is full.
        return cast(F, numba.njit(signature, **_OPTIONS)(function))


@contextmanager
def _sealed(folder: Path, name: str) -> Iterator[None]:
    """Discard a function's cache files unless they are as they were left, and seal those that the block leaves.

    Numba neither syncs nor checks them, so after a power cut it would fail on them, or run damaged machine code.
    """
    seal = folder / f"{name}.sha256"

    def files() -> list[Path]:
        return sorted(folder.glob(f"*.{name}-*.nb[ic]"))

    def checksum() -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in files())).hexdigest().encode()

    sealed = seal.read_bytes() if seal.exists() else None
    if checksum() != sealed:
        for file in files():
            file.unlink(missing_ok=True)
    if not (files() or _may_compile.get()):
        raise NotCached
    yield
    with suppress(OSError):
        if (now := checksum()) != sealed:
            seal.write_bytes(now)


@cache
def _load_without_blas() -> None:
    """Numba would import SciPy's linear algebra to speed up `np.convolve`, which no block needs, at a cost of 13 MB."""
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]  # This makes its import fail.
        try:
            import numba.np.arraymath  # noqa: F401
        finally:
            del sys.modules[_BLAS]


@cache
def _extend_numba() -> None:
    """Teach numba `part_of`, and to use a member of an IntEnum as the float that a field holds."""
    from numba.core import types
    from numba.extending import lower_builtin, lower_cast, type_callable

    def unowned_part(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(signature.return_type)(context, builder, arguments[0])
        start, stop = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2))
        view.data, view.nitems = builder.gep(view.data, [start]), builder.sub(stop, start)
        view.shape, view.meminfo = builder.insert_value(view.shape, view.nitems, 0), view.meminfo.type(None)
        return view._getvalue()

    def as_float(context: Any, builder: Any, enum: Any, target: Any, value: Any) -> Any:
        return context.cast(builder, value, enum.dtype, target)

    lower_cast(types.IntEnumMember, types.Float)(as_float)
    type_callable(part_of)(lambda context: lambda array, start, stop: array)
    lower_builtin(part_of, types.Array, types.Number, types.Number)(unowned_part)


@cache
def _fingerprint(folders: tuple[Path, ...]) -> str:
    sources = sorted({path for folder in folders for path in folder.rglob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
