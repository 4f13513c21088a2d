"""Files behind URLs, with as much of `pathlib.Path` as wavemend needs, so that code serves both.

All requests go through fsspec and `Url._ask`, which tries again after a fault of the network, and
takes nothing but "not found" to mean that a file is absent.
"""

import os
import posixpath
import random
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import Context, ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.progress import check_cancelled, report_transfer
from wavemend.core.words import without_secrets

#: The seconds before each further attempt at a failed request, which chance lengthens a little.
PAUSES = (0.2, 0.5, 1.0, 2.0, 4.0, 8.0)
#: A server that is silent for the first number of seconds has failed. After the second, no
#: request is tried again.
PATIENCE, _LAST_ATTEMPT = 20, 60
#: The files that make a folder a Zarr array or group, and describe it.
METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
_WEB = ("http", "https")
_SETTINGS = ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_ACCESS_KEY_ID", "AWS_PROFILE")
_systems: dict[tuple[Any, ...], Any] = {}
_lock = threading.Lock()
_hurried = ContextVar("hurried", default=False)


class Refused(InputError):
    """A request that would fail however often it was tried."""


class Denied(Refused):
    """A request that is not allowed. A bucket that may not be listed refuses what it lacks."""


class Status(NamedTuple):
    """A file's size, and what changes with its content."""

    size: int
    version: str


@dataclass(frozen=True, repr=False)
class Url:
    """A file or a folder behind a URL. Printing it leaves out a token or a password."""

    location: str
    #: Where the `METADATA` of this folder waits while the rest of it is written.
    aside: "Url | None" = field(default=None, compare=False)
    _bare: str = field(init=False, compare=False, default="")
    _query: str = field(init=False, compare=False, default="")

    def __post_init__(self) -> None:
        bare, mark, query = self.location.partition("?")
        scheme, _, rest = bare.partition("://")
        bare = f"{scheme.lower()}://{rest.rstrip('/')}"
        self.__dict__.update(location=bare + mark + query, _bare=bare, _query=mark + query)

    def __str__(self) -> str:
        return without_secrets(self._bare)

    __repr__ = __str__

    def __truediv__(self, name: str) -> "Url":
        if ".." in name.split("/"):
            raise InputError(f"It names {name!r}, which lies outside it.")
        return Url(f"{self._bare}/{name}{self._query}", self.aside and self.aside / name)

    @property
    def name(self) -> str:
        """The last piece."""
        return posixpath.basename(self._bare)

    @property
    def suffix(self) -> str:
        """The end of the name, from its last dot."""
        return posixpath.splitext(self.name)[1]

    @property
    def parents(self) -> list["Url"]:
        """The folders around it, from the nearest out to the bucket or the host."""
        pieces = self._bare.split("/")
        return [Url("/".join(pieces[:n]) + self._query) for n in range(len(pieces) - 1, 2, -1)]

    @property
    def parent(self) -> "Url":
        """The folder around it."""
        return next(iter(self.parents), self)

    @property
    def on_web(self) -> bool:
        """Whether a web server has it, which neither lists nor takes files."""
        return self._bare.partition(":")[0] in _WEB

    def check_takes_files(self) -> None:
        """Raise `InputError` if nothing could be written to a URL of this kind."""
        self._system()
        if self.on_web:
            text = "Cannot write to the URL {path}, as a web server takes no files."
            raise InputError(Note("cannot-write", text, "Name a file or a bucket.", path=str(self)))

    def with_name(self, name: str) -> "Url":
        """Return a file beside it."""
        return self.parent / name

    def resolve(self) -> "Url":
        """Return it in the one spelling by which two URLs can be compared."""
        names, path = self._system().protocol, self._bare.partition("://")[2]
        scheme = names if isinstance(names, str) else names[0]
        return Url(f"{scheme}://{posixpath.normpath(path)}")

    def read(self, start: int | None = None, stop: int | None = None) -> bytes | None:
        """Return the bytes, or a slice of them; None if there is no such file."""
        data = self._ask("fetch", lambda system, path: system.cat_file(path, start=start, end=stop))
        if data is None or start is None:
            return data
        # A plain web server ignores the range, and sends the whole file.
        if stop is None:
            return data[start:] if start < 0 else data
        return data[start:stop] if len(data) > stop - start else data

    def read_bytes(self) -> bytes:
        """Return the whole file."""
        if (data := self.read()) is None:
            raise FileNotFoundError(2, "No such file", str(self))
        return data

    def read_range(self, start: int, stop: int) -> bytes:
        """Return bytes that the file is known to have."""
        if len(data := self.read(start, stop) or b"") != stop - start:
            raise InputError(Note("file-changed", "{file} has changed meanwhile.", file=str(self)))
        return data

    def beginning(self, count: int) -> tuple[bytes, bool] | None:
        """Return the first bytes, and whether the server sends ranges; None if it is absent."""

        def begin(system: Any, path: str) -> bytes:
            if not self.on_web:
                return system.cat_file(path, start=0, end=count)
            wish = {**system.kwargs.get("headers", {}), "Range": f"bytes=0-{count - 1}"}
            with system.open(path, block_size=0, size=count, headers=wish) as file:
                data = b""
                while len(data) <= count and (more := file.read(count + 1 - len(data))):
                    data += more
                return data

        data = self._ask("fetch", begin)
        return None if data is None else (data[:count], len(data) <= count)

    def write_bytes(self, data: bytes) -> None:
        """Store a file, which a reader sees whole or not at all."""
        self._ask("store", lambda system, path: system.pipe_file(self._room(path), bytes(data)))

    def unlink(self, missing_ok: bool = True) -> None:
        """Delete a file, if it is there."""
        self._ask("delete", lambda system, path: system.rm_file(path))

    def status(self) -> Status | None:
        """Return what is known of a file; None if it is absent or a folder."""
        info = self._ask("fetch", lambda system, path: system.info(path))
        if info is None or info["type"] != "file":
            return None
        stamps = ("size", "ETag", "etag", "Last-Modified", "LastModified", "mtime", "created")
        return Status(info.get("size") or 0, repr([info.get(key) for key in stamps]))

    def is_file(self) -> bool:
        """Say whether a file has this name."""
        return self.status() is not None

    def is_dir(self) -> bool:
        """Say whether any file lies within it."""
        return not self.on_web and next(self.files(), None) is not None

    def exists(self) -> bool:
        """Say whether it is a file or a folder."""
        return self.is_file() or self.is_dir()

    def iterdir(self) -> Iterator["Url"]:
        """Yield the files and folders directly in it."""
        names = self._ask("list", lambda system, path: system.ls(path, detail=False)) or ()
        own = self._system()._strip_protocol(self._bare)
        return (self / posixpath.basename(n.rstrip("/")) for n in names if n.rstrip("/") != own)

    def files(self) -> Iterator[str]:
        """Yield the path of every file within it. From S3, they come a page at a time."""
        after: dict[str, str] | None = {}

        def page(system: Any, path: str) -> list[str]:
            nonlocal after
            if not hasattr(system, "call_s3"):
                prefix, after = system._strip_protocol(path) + "/", None
                return [n.removeprefix(prefix) for n in system.find(path) if n.startswith(prefix)]
            bucket, key, _ = system.split_path(path)
            prefix = f"{key}/".lstrip("/")
            reply = system.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **after or {})
            more = reply.get("IsTruncated")
            after = {"ContinuationToken": reply["NextContinuationToken"]} if more else None
            return [each["Key"].removeprefix(prefix) for each in reply.get("Contents", ())]

        while after is not None and (names := self._ask("list", page)) is not None:
            yield from (name for name in names if name and not name.endswith("/"))

    def download(self, path: Path) -> bool:
        """Copy the file to ``path``, and say whether it was there."""
        draft = path.with_name(f"{path.name}.part")

        def fetch(system: Any, own: str) -> Path:
            system.get_file(own, str(draft), callback=self._watcher("Fetching"))
            return draft.replace(path)

        return self._ask("fetch", fetch) is not None

    def upload(self, path: Path) -> None:
        """Store a local file."""

        def store(system: Any, own: str) -> None:
            system.put_file(str(path), self._room(own), callback=self._watcher("Uploading"))

        self._ask("store", store)

    def shares_server(self, other: object) -> bool:
        """Say whether a file can be copied from ``other`` without coming here."""
        return isinstance(other, Url) and self._system() is other._system()

    def copy_from(self, source: "Url") -> None:
        """Have the server copy one of its files."""
        origin = source._target
        self._ask("store", lambda system, path: system.cp_file(origin, self._room(path)))

    @property
    def _target(self) -> str:
        actual = self.aside if self.aside and self.name in METADATA else self
        return actual.location

    def _room(self, path: str) -> str:
        """Make the folder of a file, unless the store needs none."""
        system = self._system()
        if not system.async_impl:
            system.makedirs(system._parent(path), exist_ok=True)
        return path

    def _watcher(self, doing: str) -> Any:
        from fsspec.callbacks import Callback

        def tell(size: int | None, value: int, **more: Any) -> None:
            report_transfer(f"{doing} {self.name}", value, size)

        return Callback(hooks={"tell": tell})

    def _system(self, anonymous: bool = False) -> Any:
        import fsspec

        scheme = self._bare.partition(":")[0]
        try:
            kind = fsspec.get_filesystem_class(scheme)
        except ImportError as error:
            name = "wavemend[remote]" if scheme in (*_WEB, "s3") else str(error).rstrip(".")
            text = "URLs that begin with {scheme}:// need a package: {name}."
            raise InputError(Note("needs-package", text, scheme=scheme, name=name)) from None
        except ValueError:
            text = "URLs that begin with {scheme}:// are not known."
            raise InputError(Note("unknown-url", text, scheme=scheme)) from None
        given = {**fsspec.config.conf.get(scheme, {}), **kind._get_kwargs_from_urls(self._bare)}
        key = (kind, os.getpid(), repr(given), *map(os.environ.get, _SETTINGS))
        with _lock:
            if anonymous or key not in _systems:
                _systems[key] = _new_system(kind, given | ({"anon": True} if anonymous else {}))
            return _systems[key]

    def _ask(self, verb: str, request: Callable[[Any, str], Any]) -> Any:
        """Return the answer to a request, or None if what it reads is absent."""
        deadline, pauses = time.monotonic() + _LAST_ATTEMPT, iter(() if _hurried.get() else PAUSES)
        while True:
            check_cancelled()
            system = self._system()
            try:
                return request(system, self._target)
            except Exception as error:  # each file system has errors of its own
                check_cancelled()
                if type(error).__name__ == "NoCredentialsError" and not system.anon:
                    self._system(anonymous=True)  # a public bucket needs none
                    continue
                kind, reason, wait = _fault(error)
            if kind == "absent" and verb != "store":
                return None
            pause = next(pauses, None)
            if kind != "passing" or pause is None or time.monotonic() > deadline:
                text = "Cannot {verb} {file}: {reason}."
                note = Note(f"cannot-{verb}", text, verb=verb, file=str(self), reason=reason)
                # The library's own error would show the whole URL.
                raise {"denied": Denied, "passing": InputError}.get(kind, Refused)(note) from None
            time.sleep(max(pause * random.uniform(1, 1.25), min(wait, PATIENCE)))


#: A local file or folder, or one behind a URL.
Location = Path | Url


def _new_system(kind: Any, given: dict[str, Any]) -> Any:
    """Return a file system that gives up soon, and leaves trying again to `Url._ask`."""
    options = {"use_listings_cache": False, "skip_instance_cache": True}
    if "http" in kind.protocol:
        import aiohttp

        timeout = aiohttp.ClientTimeout(sock_connect=PATIENCE, sock_read=PATIENCE)
        return kind(**options | {"timeout": timeout} | given)
    if "s3" not in kind.protocol:
        return kind(**options | given)
    once = {"retries": {"total_max_attempts": 1}, "max_pool_connections": 32}
    config = {"connect_timeout": PATIENCE, "read_timeout": PATIENCE, **once}
    config |= given.get("config_kwargs", {})
    # With more than one stream for a file, s3fs asks for each chunk's size before it fetches it.
    system = kind(**options | given | {"config_kwargs": config, "max_concurrency": 1})
    system.retries = 1
    return system


def _fault(error: BaseException) -> tuple[str, str, float]:
    """Return whether a fault is "absent", "denied", "passing" or "lasting", why, and any wait."""
    # File systems report any answer of a server as an OSError, and some as a file not found.
    wrapped = isinstance(error, OSError) and not isinstance(error.__cause__, LookupError)
    cause = error.__cause__ if wrapped and error.__cause__ else error
    reply = getattr(cause, "response", None)
    reply = reply if isinstance(reply, dict) else {}
    code, about = reply.get("Error", {}).get("Code", ""), reply.get("ResponseMetadata", {})
    status = getattr(cause, "status", None) or about.get("HTTPStatusCode")
    if status is None:
        said = without_secrets(str(cause)).rstrip(".")
        reason = said or (
            "the server is silent" if isinstance(cause, TimeoutError) else repr(cause)
        )
        lasting = (ValueError, TypeError, NotImplementedError, IsADirectoryError)
        kinds: dict[Any, str] = {
            FileNotFoundError: "absent",
            PermissionError: "denied",
            lasting: "lasting",
        }
        return next((v for k, v in kinds.items() if isinstance(cause, k)), "passing"), reason, 0
    reason = f"the server answered {status}" + (f" ({code})" if code[:1].isalpha() else "")
    if status in (408, 429) or status >= 500 or code == "RequestTimeout":
        headers = getattr(cause, "headers", None) or about.get("HTTPHeaders", {})
        wait = str(headers.get("retry-after", ""))
        return "passing", reason, float(wait) if wait.isdecimal() else 0
    if status == 404 and code != "NoSuchBucket":
        return "absent", reason, 0
    return "denied" if status == 403 else "lasting", reason, 0


def tidy_up(action: Callable[[], object]) -> None:
    """Do what can be done at once after a failure: here, though cancelled, and with no retries."""
    context = Context()
    context.run(_hurried.set, True)
    with suppress(InputError, OSError):
        context.run(action)


def same_file(first: Location, second: Location) -> bool:
    """Say whether two names lead to one thing, by a link or by case too."""
    if isinstance(first, Path) and isinstance(second, Path):
        return first.exists() and second.exists() and first.samefile(second)
    return isinstance(first, Url) and isinstance(second, Url) and real(first) == real(second)


def real(location: Location) -> Location:
    """Return a name in the one spelling by which two can be compared."""
    if isinstance(location, Url):
        return location.resolve()
    return Path(os.path.realpath(location))  # `resolve` raises on a loop of links


def files_in(folder: Location) -> Iterator[str]:
    """Yield the path of every file within a folder, with slashes."""
    if isinstance(folder, Url):
        yield from folder.files()
        return
    for entry in os.scandir(folder):
        if entry.is_dir():
            yield from (f"{entry.name}/{name}" for name in files_in(Path(entry)))
        else:
            yield entry.name


def copy_file(source: Location, target: Location) -> None:
    """Copy a file. Within one store, its bytes do not come here."""
    if isinstance(target, Path):
        target.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(source, Path) and isinstance(target, Path):
        shutil.copyfile(source, target)
    elif isinstance(target, Url) and isinstance(source, Url) and target.shares_server(source):
        target.copy_from(source)
    else:
        target.write_bytes(source.read_bytes())
