"""Compile with numba, and keep the machine code on disk wherever that is possible."""

import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

# No "nnan" or "ninf": a path that runs away must still be seen. The caller owns every array, so nothing counts
# references (_nrt), which would cost more than a pass over the lanes.
_FLAGS: dict[str, Any] = {
    "fastmath": {"contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def inner(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls."""
    flags: dict[str, Any] = _FLAGS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**flags)(function)


def entry(function: Callable[..., Any]) -> Any:
    """For a function that Python calls. Numba tries NUMBA_CACHE_DIR, the package and the user's cache folder."""
    # Numba only notices a change to the function's own file, so the name it is cached under covers the others.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    with suppress(RuntimeError):
        return numba.njit(cache=True, **_FLAGS)(function)
    config: Any = numba.config
    before = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(_private_folder())
        return numba.njit(cache=True, **_FLAGS)(function)
    except (RuntimeError, OSError):
        return numba.njit(**_FLAGS)(function)
    finally:
        config.CACHE_DIR = before


def _private_folder() -> Path:
    """Code is loaded from the cache, so nobody else may be able to write there."""
    folder = Path(tempfile.gettempdir()) / f"mantra-numba-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
