"""Machine code for plain Python functions, kept in numba's cache."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from crossloop.blocks.core.declaration import COMPILED, Array, F

# A division by zero does not raise. It gives a value that is not finite, which the blocks look for.
_OPTIONS = {"error_model": "numpy"}
_registered: set[Callable[..., Any]] = set()


def borrowed(array: Array) -> Array:
    """The same array. In machine code it has no owner, so its slices cost no atomic counting of references."""
    return array


def compile_function(function: F, signature: str, name: str = "") -> F:
    """`function` as machine code. It may call those that are marked `compiled`.

    `name` tells apart the closures that one piece of source makes.
    """
    import numba
    from numba.extending import register_jitable

    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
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
    yield
    with suppress(OSError):
        if (now := checksum()) != sealed:
            seal.write_bytes(now)


@cache
def _extend_numba() -> None:
    """Teach numba `borrowed`, and to use a member of an IntEnum as the float that a field holds."""
    from numba.core import types
    from numba.extending import lower_builtin, lower_cast, type_callable

    def drop_owner(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(signature.return_type)(context, builder, arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    def as_float(context: Any, builder: Any, enum: Any, target: Any, value: Any) -> Any:
        return context.cast(builder, value, enum.dtype, target)

    lower_cast(types.IntEnumMember, types.Float)(as_float)
    type_callable(borrowed)(lambda context: lambda array: array)
    lower_builtin(borrowed, types.Array)(drop_owner)


@cache
def _fingerprint(folders: tuple[Path, ...]) -> str:
    sources = sorted({path for folder in folders for path in folder.rglob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
