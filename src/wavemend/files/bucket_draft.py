"""An unfinished output in a bucket, which can neither rename, append nor lock.

The output is staged as `staging` describes, and the journal is a folder of pieces.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any

from wavemend.files.draft import READY, Draft
from wavemend.files.report import packed, to_json, unpacked
from wavemend.io.safe import (
    UNFINISHED,
    Moves,
    discard,
    is_zarr,
    publish,
    staging,
)
from wavemend.io.storage import Location, Url, tidy_up
from wavemend.io.stores import remove_store

#: The folder of the journal, and how often that gets a new piece.
_PIECES, _PIECE_SECONDS = "journal", 2.0


class BucketDraft(Draft):
    """An unfinished output behind a URL, where nothing can be locked."""

    output: Url

    def __init__(self, output: Url) -> None:
        super().__init__(output)
        self._lines: list[str] = []
        self._stored = self._pieces = 0

    def begin(self, setup: dict[str, Any]) -> dict[str, Any]:
        super().begin(setup)
        self._close()
        return setup

    def note(self, name: str, value: Any) -> None:
        (self.folder / f"{name}.json").write_bytes(packed(value).encode())

    def has_output(self) -> bool:
        return is_zarr(self.path)

    def empty_output(self) -> None:
        for folder in (self.path.aside, Url(self.path.location)):
            remove_store(folder)

    def finish(self, moves: Moves, call: Any, facts: Mapping[str, Any]) -> None:
        """Publish first: the input is never replaced here, so a resumed run can do all again."""
        self.worth_keeping = True
        self._close()
        if self.has_output():
            publish(self.path, self.output)
        self.note("ready", {"moves": moves, "call": call, "facts": facts})
        self._clear()

    def remove(self) -> None:
        tidy_up(partial(discard, self.output))

    def _is_moving(self) -> bool:
        return False

    def _is_foreign(self) -> bool:
        return bool(self.folder.exists())

    def _start(self, description: dict[str, Any]) -> None:
        (self.folder / UNFINISHED).write_bytes(b"")
        self._clear()
        description = description | {"direct": not self.output.exists()}
        (self.folder / UNFINISHED).write_bytes(to_json(description).encode())
        self.path, self._pieces = staging(self.output, description["direct"]), 0

    def _continue(self, description: dict[str, Any]) -> None:
        self.path = staging(self.output, bool(description.get("direct")))
        self._pieces = 1 + max(map(int, (self.folder / _PIECES).files()), default=-1)
        self.setup = next(self._entries(), None)

    def _close(self) -> None:
        if self._lines:
            piece = self.folder / _PIECES / f"{self._pieces:08}"
            piece.write_bytes("\n".join(self._lines).encode())
            self._lines, self._pieces = [], self._pieces + 1
        self._stored = int(time.monotonic() / _PIECE_SECONDS)

    def _locked(self) -> Any:
        return nullcontext()

    def _append(self, entry: dict[str, Any]) -> None:
        self._lines.append(packed(entry))
        if int(time.monotonic() / _PIECE_SECONDS) != self._stored:
            self._close()

    def _entries(self) -> Iterator[dict[str, Any]]:
        for number in range(self._pieces):
            piece = (self.folder / _PIECES / f"{number:08}").read() or b""
            yield from map(unpacked, piece.splitlines())

    def _clear(self) -> None:
        discard(self.output, [UNFINISHED, READY])


def draft_of(output: Location) -> Draft:
    """Return the draft of an output, whether or not a run has begun it."""
    return BucketDraft(output) if isinstance(output, Url) else Draft(output)
