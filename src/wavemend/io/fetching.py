"""Local copies of files behind URLs, for libraries that read only those.

A process keeps its copies in one temporary folder, until they are forgotten or it ends.
"""

import atexit
import hashlib
import io
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

from wavemend.core.registry import registry
from wavemend.io.storage import Refused, Status, Url

#: The bytes that are fetched at once while a header is read.
_BLOCK = 1 << 16
_lock = threading.RLock()


@cache
def scratch() -> Path:
    """Return this process's temporary folder."""
    folder = Path(tempfile.mkdtemp(prefix="wavemend-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def fetched(url: Url) -> Path:
    """Return a copy of the whole file, with its sidecars beside it."""
    return _copy(url, "whole", lambda path, status: url.download(path))


def outline(url: Url, parse: Callable[[IO[bytes]], object]) -> Path:
    """Do as `fetched`, but fetch only what ``parse`` reads. Zeros stand for the rest."""

    def make(path: Path, status: Status) -> None:
        with (draft := path.with_name(f"{path.name}.part")).open("wb+") as file:
            file.truncate(status.size)
            parse(io.BufferedReader(_Filling(url, file, status.size), 1))
        draft.replace(path)

    return _copy(url, "outline", make)


def forget(url: Url) -> None:
    """Delete the copies of a file."""
    shutil.rmtree(scratch() / _digest(url.location), ignore_errors=True)


def _copy(url: Url, kind: str, make: Callable[[Path, Status], object]) -> Path:
    if (status := url.status()) is None:
        raise FileNotFoundError(2, "No such file", str(url))
    path = scratch() / _digest(url.location) / _digest(kind + status.version) / url.name
    with _lock:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            formats = registry().components("format").values()
            named = (each() for each in formats if url.name.lower().endswith(each.suffixes))
            for sidecar in {name for found in named for name in found.sidecars(path)}:
                with suppress(Refused):  # a URL may be signed for one file alone
                    url.with_name(sidecar.name).download(sidecar)
            make(path, status)
    return path


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


class _Filling(io.RawIOBase):
    """Reads a local file, after fetching into it the blocks that are asked for."""

    def __init__(self, url: Url, file: IO[bytes], size: int) -> None:
        self._url, self._file, self._size, self._blocks = url, file, size, set[int]()
        self.name = url.name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        blocks = range(start // _BLOCK, -(-min(start + len(buffer), self._size) // _BLOCK))
        if new := [block for block in blocks if block not in self._blocks]:
            self._file.seek(new[0] * _BLOCK)
            stop = min((new[-1] + 1) * _BLOCK, self._size)
            self._file.write(self._url.read_range(new[0] * _BLOCK, stop))
            self._blocks.update(new)
            self._file.seek(start)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
