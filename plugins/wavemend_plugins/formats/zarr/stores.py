"""Opening a Zarr store. Behind a URL, only "not found" means that a chunk is absent."""

import asyncio
from typing import Any

import zarr
from zarr.abc.store import ByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.errors import NodeNotFoundError
from zarr.storage import FsspecStore, LocalStore

from wavemend.plugin import InputError, Place

#: The seconds before each further attempt at a failed request. Object stores drop one now and then.
PAUSES = (0.2, 1.0)
#: A server that is silent for this many seconds has failed.
_PATIENCE = 60


def open_store(place: Place) -> Any:
    """Return the store at a place, to read."""
    if not place.is_url:
        return LocalStore(place.path, read_only=True)
    import fsspec

    url, _, query = place.location.partition("?")
    scheme, options = url.partition(":")[0].lower(), dict[str, Any]()
    try:
        fsspec.get_filesystem_class(scheme)
    except ImportError as error:
        raise ModuleNotFoundError(name=getattr(error.__cause__, "name", None) or scheme) from error
    except ValueError:
        raise InputError(f"URLs that begin with {scheme}:// are not known.") from None
    if scheme in ("http", "https"):
        import aiohttp

        options["timeout"] = aiohttp.ClientTimeout(sock_connect=_PATIENCE, sock_read=_PATIENCE)
    store = _RemoteStore.from_url(url.rstrip("/"), storage_options=options, read_only=True)
    store.query = f"?{query}" if query else ""  # type: ignore[attr-defined]
    return store


def open_root(place: Place) -> Any:
    """Return the array or group at a place."""
    try:
        return zarr.open(open_store(place), mode="r")
    except (NodeNotFoundError, FileNotFoundError):
        if not place.is_url:
            raise
        raise InputError(
            "There is no Zarr store there, or access is denied. Other formats must be downloaded."
        ) from None


class _RemoteStore(FsspecStore):
    """zarr's own takes some failures for absent chunks, and fills those with zeros."""

    query = ""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        for pause in (*PAUSES, None):
            try:
                return prototype.buffer.from_bytes(await self._fetch(key, byte_range))
            except Exception as error:
                cause = (error.__cause__ or error) if type(error) is FileNotFoundError else error
                status = getattr(cause, "status", None)
                reply = getattr(cause, "response", None) or {}
                absent = (
                    isinstance(reply, dict) and reply.get("Error", {}).get("Code") == "NoSuchKey"
                )
                if isinstance(cause, FileNotFoundError) or status == 404 or absent:
                    return None
                # zarr asks for the metadata of each version, and a bucket that may not be listed
                # denies what it lacks.
                denied = status == 403 or isinstance(cause, PermissionError)
                if denied and key.rpartition("/")[2].startswith((".z", "zarr.json")):
                    return None
                if type(error).__name__ == "NoCredentialsError":  # a public bucket needs none
                    self.fs = type(self.fs)(**self.fs.storage_options | {"anon": True})
                if pause is None or status in (400, 401) or denied:
                    why = f"the server answered {status}" if status else str(cause) or repr(cause)
                    raise InputError(f"Cannot fetch {key}: {why.rstrip('.')}.") from error
            await asyncio.sleep(pause)
        raise AssertionError

    async def _fetch(self, key: str, wanted: Any) -> bytes:
        url = f"{self.path}/{key}{self.query}"
        if wanted is None:
            return await self.fs._cat_file(url)
        if isinstance(wanted, SuffixByteRequest):
            return (await self.fs._cat_file(url, start=-wanted.suffix))[-wanted.suffix :]
        if not isinstance(wanted, RangeByteRequest):
            return (await self.fs._cat_file(url))[wanted.offset :]
        data = await self.fs._cat_file(url, start=wanted.start, end=wanted.end)
        # A plain web server ignores the range, and sends the whole file.
        return data[wanted.start : wanted.end] if len(data) > wanted.end - wanted.start else data
