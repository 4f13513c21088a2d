"""A `Url` as a store for the zarr library, whose own takes some failures for absent chunks."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.io.storage import METADATA, Denied, Url

#: A request mostly waits, so many more run at once than there are cores.
_requests = ThreadPoolExecutor(32, thread_name_prefix="wavemend-request")


class UrlStore(Store):
    """Only "not found" means that a chunk is absent.

    ``absent`` is a set that has and gets the keys of such, and ``known`` a dictionary that has and
    gets the metadata.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(
        self, url: Url, read_only: bool = False, absent: Any = None, known: Any = None
    ) -> None:
        super().__init__(read_only=read_only)
        self.url, self._absent, self._known = url, absent, known

    def __reduce__(self) -> tuple[Any, ...]:
        return UrlStore, (self.url, self.read_only, self._absent)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UrlStore) and self.url == other.url

    def __str__(self) -> str:
        return str(self.url)

    def with_read_only(self, read_only: bool = False) -> "UrlStore":
        return UrlStore(self.url, read_only, self._absent)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if self._absent is not None and key in self._absent:
            return None
        file = self.url / key
        known = {} if self._known is None or file.name not in METADATA else self._known
        if file not in known:
            known[file] = await _in_thread(partial(self._read, key, byte_range))
        data = known[file]
        if data is None and self._absent is not None:
            self._absent.add(key)
        return None if data is None else prototype.buffer.from_bytes(data)

    def _read(self, key: str, wanted: ByteRequest | None) -> bytes | None:
        file = self.url / key
        try:
            if isinstance(wanted, RangeByteRequest):
                return file.read(wanted.start, wanted.end)
            if wanted is None or isinstance(wanted, OffsetByteRequest):
                return (data := file.read()) and data[wanted.offset if wanted else 0 :]
            return file.read(-wanted.suffix)
        except InputError as error:
            # zarr asks for the metadata of each of its versions.
            if isinstance(error, Denied) and file.name in METADATA:
                return None
            raise InputError(Note.of(error).altered(file=key)) from None

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, wanted) for key, wanted in key_ranges]

    async def exists(self, key: str) -> bool:
        return bool(await _in_thread((self.url / key).is_file))

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await _in_thread(partial((self.url / key).write_bytes, value.to_bytes()))

    async def delete(self, key: str) -> None:
        self._check_writable()
        await _in_thread((self.url / key).unlink)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await _in_thread(lambda: [*(self.url / prefix).files()]):
            yield f"{prefix.rstrip('/')}/{name}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folders = filter(None, [folder := self.url / prefix, folder.aside])
        for name in await _in_thread(lambda: {e.name for each in folders for e in each.iterdir()}):
            yield name


async def _in_thread(request: Callable[[], Any]) -> Any:
    return await asyncio.get_running_loop().run_in_executor(_requests, copy_context().run, request)
