"""The data folder itself: one daemon at a time, and the name that it goes by."""

import fcntl
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from agent.errors import InputError


@contextmanager
def claim(data_dir: Path) -> Iterator[str]:
    """Lock the folder, and give the id that is kept in it. The system drops the lock however the process ends."""
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        file = (data_dir / "agent-id").open("a+b", buffering=0)
    except OSError as error:
        raise InputError(f"cannot use data_dir {data_dir}: {error.strerror}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another `mantra run` is using {data_dir}; stop it, or change data_dir") from None
        file.seek(0)
        name = file.read(100).strip()
        if not re.fullmatch(rb"[\w-]{1,64}", name):
            name = secrets.token_hex(6).encode()
            file.truncate(0)
            file.write(name + b"\n")
            os.fsync(file.fileno())
        yield name.decode()
