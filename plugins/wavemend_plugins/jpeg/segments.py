"""The marker segments of a JPEG file (T.81 Annex B), found even where some are destroyed."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from wavemend.plugin import DamageLog, InputError, Note

SOF0, SOF1, SOF2, DHT, SOI, EOI, SOS, DQT, DRI, COM = bytes.fromhex("c0c1c2c4d8d9dadbddfe")
_DAC, _DNL = 0xCC, 0xDC
_FRAMES = set(range(0xC0, 0xD0)) - {DHT, 0xC8, _DAC}
_METADATA = {*range(0xE0, 0xF0), COM}
#: A marker that begins a segment or ends the picture; restarts and stuffed zeros do neither.
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
#: A marker of any kind that coded data cannot hold.
_FOREIGN = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
#: So many bytes of coded data hold enough stuffed zeros to be told from anything else.
_SAMPLE = 8192
#: libjpeg, which makes the pixels, takes no longer side.
_LONGEST = 65_500
_LEND = "Give a sound file with the same size and settings, as {like=}."


class Unsupported(InputError):
    """A JPEG that is not Huffman-coded in 8 bits, of which nothing can be said."""


class Component(NamedTuple):
    """A component's identifier, its blocks in a minimum coded unit, and its table of steps."""

    name: int
    down: int
    across: int
    table: int


class Frame(NamedTuple):
    """The frame header."""

    rows: int
    columns: int
    components: tuple[Component, ...]
    progressive: bool

    @property
    def unit(self) -> tuple[int, int]:
        """The rows and columns of pixels in a minimum coded unit of all components."""
        return (
            8 * max(component.down for component in self.components),
            8 * max(component.across for component in self.components),
        )

    @property
    def units(self) -> tuple[int, int]:
        """The rows and columns of such units."""
        return -(-self.rows // self.unit[0]), -(-self.columns // self.unit[1])

    def blocks(self, number: int) -> tuple[int, int]:
        """Return the rows and columns of a component's blocks that lie in the picture."""
        own, (down, across) = self.components[number], self.unit
        return -(-self.rows * own.down // down), -(-self.columns * own.across // across)


@dataclass(frozen=True)
class Scan:
    """A scan: coefficients ``first`` to ``last`` of some components, from bit ``low`` up.

    ``high`` is 0 in the first scan of these coefficients, and else the ``low`` of the one before.
    """

    components: tuple[int, ...]
    #: For each component, its DC and its AC Huffman table, as a DHT segment holds them.
    tables: tuple[tuple[bytes, bytes], ...]
    first: int
    last: int
    high: int
    low: int
    #: The units between restart markers, or 0.
    interval: int
    start: int
    stop: int
    #: Whether a marker follows the coded data, and whether its first byte is there.
    closed: bool = True
    headed: bool = True


@dataclass
class Structure:
    """All of a file but its coefficients."""

    frame: Frame
    #: Each component's 64 quantisation steps, in zigzag order.
    steps: list[np.ndarray]
    scans: list[Scan]
    #: The application and comment segments, whole.
    metadata: list[bytes]
    #: Where the end marker ends, or None if there is none.
    end: int | None
    log: DamageLog


def read_structure(data: bytes, like: bytes | None = None, past_ends: bool = False) -> Structure:
    """Read a file's segments. What it lacks is taken from ``like``, a sound file.

    With ``past_ends``, an end marker that is followed by more coded data is taken for damage.
    """
    lender = None
    if like is not None:
        lender = _Parser(like)
        lender.run(until_scan=True)
        if not lender.scans or lender.log.damaged:
            raise InputError(Note("like-unsound", "The file in {like=} is no sound JPEG."))
    parser = _Parser(data, lender, past_ends)
    parser.run()
    return parser.structure()


def continues(data: bytes, at: int) -> bool:
    """Say whether coded data follows ``at``, and not another picture, a video or padding."""
    sample = data[at : at + _SAMPLE].partition(b"\xff\xd8\xff")[0]
    return sample.count(b"\xff\x00") > max(len(_FOREIGN.findall(sample)), 3)


@cache
def standard_tables() -> dict[int, bytes]:
    """Return the Huffman tables of T.81 Annex K, by class and number, as libjpeg writes them."""
    from PIL import Image

    Image.new("RGB", (1, 1)).save(file := io.BytesIO(), "JPEG")
    bodies = re.findall(rb"(?s)\xff\xc4(?=..(.*))", file.getvalue())
    return dict(next(_huffman_tables(body)) for body in bodies)


def segment(marker: int, body: bytes) -> bytes:
    """Return a marker segment."""
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


@dataclass
class _Parser:
    """Follows the segments' lengths, and searches for the next segment where one leads astray."""

    data: bytes
    lender: "_Parser | None" = None
    past_ends: bool = False
    log: DamageLog = field(default_factory=DamageLog)
    frame: Frame | None = None
    huffman: dict[int, bytes] = field(default_factory=dict)
    quantisation: dict[int, np.ndarray] = field(default_factory=dict)
    steps: dict[int, np.ndarray] = field(default_factory=dict)
    interval: int | None = None
    scans: list[Scan] = field(default_factory=list)
    metadata: list[bytes] = field(default_factory=list)
    end: int | None = None
    #: Where the last sound segment ends, and whether one before the first scan was destroyed.
    reached: int = 0
    astray: bool = False

    def run(self, until_scan: bool = False) -> None:
        data, at = self.data, 2
        if not data.startswith(b"\xff\xd8"):
            self.log.damage(Note("jpeg-start-lost", "The start of the file is destroyed."))
            at, self.astray = 0, True
        while found := _MARKER.search(data, at):
            marker, start = found[0][1], found.start()
            in_step = at == max(self.reached, 2) and not data[at:start].strip(b"\xff")
            if marker == EOI and self.scans:
                if not self._was_thumbnail(found.end()):
                    self.end = found.end()
                    return
                at = found.end()
            elif marker == SOI and self.scans:
                return
            elif (body := self._body(start, in_step)) is None:
                at = found.end()
            else:
                self._note_gap(start)
                at = self.reached = self._take(marker, body, start + 4 + len(body))
                if until_scan and self.scans:
                    return

    def structure(self) -> Structure:
        """Return what was found, with what was borrowed."""
        if not self.scans:
            self._borrow_scan()
        assert self.frame is not None
        numbers = range(len(self.frame.components))
        steps = [self.steps[n] if n in self.steps else self._steps_of(n) for n in numbers]
        return Structure(self.frame, steps, self.scans, self.metadata, self.end, self.log)

    def _note_gap(self, start: int) -> None:
        before = max(self.reached, 2)
        if gap := self.data[before:start].strip(b"\xff"):
            where = {"count": start - before, "byte": before}
            # Writers leave a few stray bytes or some padding. A lost table would be longer.
            if len(gap) < 6 or (len(gap) < 64 and not self.scans and not gap.strip(b"\0")):
                self.log.quirk(Note("jpeg-stray", "{count} stray bytes at byte {byte}.", **where))
            else:
                self.astray |= not self.scans
                text = "The {count} bytes from byte {byte} on belong to no sound segment."
                self.log.damage(Note("jpeg-segment-lost", text, **where))

    def _was_thumbnail(self, after: int) -> bool:
        """Forget the picture just read if it lay within a segment whose start is destroyed."""
        rest = self.data[after:].partition(b"\xff\xd8\xff")[0]
        if not self.astray or len(rest) < after or not continues(rest, len(rest) // 2):
            return False
        self.frame, self.interval, self.scans, self.reached = None, None, [], after
        self.huffman, self.quantisation, self.steps, self.metadata = {}, {}, {}, []
        return True

    def _body(self, start: int, in_step: bool) -> bytes | None:
        """Return the contents of the segment at ``start``, if it is one."""
        data, marker = self.data, self.data[start + 1]
        stop = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        if marker in (SOI, EOI) or not start + 4 <= stop <= len(data):
            return None
        body = data[start + 4 : stop]
        if marker in _FRAMES:
            sound = len(body) > 6 and len(body) == 6 + 3 * body[5]
            sound = sound and all(0 < b >> 4 < 5 and 0 < b & 15 < 5 for b in body[7::3])
        elif marker == SOS:
            sound = len(body) > 4 and len(body) == 4 + 2 * body[0] <= 12
        elif marker == DHT:
            sound = sum(1 + len(table) for _, table in _huffman_tables(body)) == len(body)
        elif marker == DQT:
            sound = sum(size for _, _, size in _step_tables(body)) == len(body)
        elif marker in (DRI, _DNL):
            sound = len(body) == 2
        else:  # any bytes may stand in these, so only what follows can vouch for them
            sound = marker in _METADATA or marker == _DAC
            followed = _MARKER.match(data, stop) or data.startswith(b"\xff\xff", stop)
            sound = sound and (in_step or (bool(followed) and self._leads_on(stop)))
        return body if sound and (body or in_step) else None

    def _leads_on(self, at: int) -> bool:
        """Say whether segments follow each other from ``at`` to a table or the end."""
        while (found := _MARKER.match(self.data, at)) and found[0][1] in _METADATA:
            at += 2 + int.from_bytes(self.data[at + 2 : at + 4])
        return found is not None and (found[0][1] == EOI or self._body(at, False) is not None)

    def _take(self, marker: int, body: bytes, after: int) -> int:
        """Use a segment, and return where the next one begins."""
        if marker in _METADATA:
            self.metadata.append(segment(marker, body))
        elif marker == DHT:
            self.huffman.update(_huffman_tables(body))
        elif marker == DQT:
            self.quantisation.update((number, steps) for number, steps, _ in _step_tables(body))
        elif marker == DRI:
            self.interval = int.from_bytes(body)
        elif marker in _FRAMES and self.frame is None:
            self.frame = _frame(marker, body)
        elif marker == SOS:
            stop, closed = self._data_end(after)
            if scan := self._scan(body, after, stop, closed):
                self.scans.append(scan)
            else:
                text = "The header of the scan at byte {byte} is altered."
                self.log.damage(Note("jpeg-scan-lost", text, byte=after))
            return stop
        return after

    def _data_end(self, at: int) -> tuple[int, bool]:
        """Return where coded data ends, and whether a marker of the same picture follows."""
        data = self.data
        while found := _MARKER.search(data, at):
            marker, start, at = found[0][1], found.start(), found.end()
            if marker == EOI and not (self.past_ends and continues(data, at)):
                return start, True
            if marker == SOI and _MARKER.match(data, at) and self._leads_on(at):
                return start, False
            if self._body(start, False) is not None:
                return start, True
        return len(data), False

    def _scan(self, body: bytes, start: int, stop: int, closed: bool) -> Scan | None:
        frame = self._frame()
        names = [component.name for component in frame.components]
        chosen, selectors = list(body[1:-3:2]), body[2:-3:2]
        first, last, high, low = body[-3], body[-2], body[-1] >> 4, body[-1] & 15
        if len(chosen) == len(names):  # some writers give all components one name
            numbers = list(range(len(names)))
        elif set(chosen) <= set(names) and len(set(chosen)) == len(chosen):
            numbers = [names.index(name) for name in chosen]
        else:
            return None
        if not frame.progressive:
            first, last, high, low = 0, 63, 0, 0
        elif not (
            (first == last == 0 or (0 < first <= last < 64 and len(numbers) == 1))
            and low < 14
            and high in (0, low + 1)
        ):
            return None
        for number in numbers:
            if number not in self.steps:
                self.steps[number] = self._steps_of(number)
        tables = tuple((self._table(s >> 4 & 3), self._table(16 | s & 3)) for s in selectors)
        if self.interval is None and self.astray and self.lender:
            self.interval = self.lender.interval
        interval = self.interval or 0
        return Scan(tuple(numbers), tables, first, last, high, low, interval, start, stop, closed)

    def _frame(self) -> Frame:
        if self.frame is None:
            self.frame = self._lent("frame header").frame
        assert self.frame is not None
        return self.frame

    def _steps_of(self, number: int) -> np.ndarray:
        table = self._frame().components[number].table
        if table in self.quantisation:
            return self.quantisation[table]
        lent = self._lent("quantisation table").quantisation
        if table not in lent:
            raise InputError(Note("like-differs", "The file in {like=} has other components."))
        return lent[table]

    def _table(self, key: int) -> bytes:
        """Return a Huffman table. Frames of Motion JPEG leave out the standard ones."""
        lent = self.lender.huffman if self.lender else {}
        return self.huffman.get(key) or lent.get(key) or standard_tables()[key & 17]

    def _lent(self, what: str) -> "_Parser":
        if self.lender is None:
            raise InputError(Note("jpeg-header-lost", "Its {what} is lost.", _LEND, what=what))
        text = "Its {what} is lost, and that of the sound file was used."
        self.log.damage(Note("jpeg-header-lent", text, what=what))
        return self.lender

    def _borrow_scan(self) -> None:
        """Take the longest stretch of coded data for the rest of the lender's first scan."""
        data, lender = self.data, self._lent("header")
        edges = [self.reached, *(m.end() for m in _FOREIGN.finditer(data, self.reached))]
        start = edges[int(np.argmax(np.diff([*edges, len(data) + 1])))]
        start = len(data) - len(data[start:].lstrip(b"\0"))
        frame, lent = self.frame or lender.frame, lender.scans[0]
        assert frame is not None and lender.frame is not None
        if len(data) - start < 16:
            raise InputError(Note("jpeg-no-data", "It holds no coded data."))
        if frame.progressive or frame.components != lender.frame.components:
            text = "The file in {like=} must be a baseline JPEG with the same components."
            raise InputError(Note("like-differs", text))
        stop, closed = self._data_end(start)
        self.frame, self.end = frame, stop + 2 if closed else None
        self.scans = [replace(lent, start=start, stop=stop, closed=closed, headed=False)]
        # Adobe's segment says what the components mean.
        self.metadata += [own for own in lender.metadata if own[4:9] == b"Adobe"]


def _frame(marker: int, body: bytes) -> Frame:
    rows, columns = int.from_bytes(body[1:3]), int.from_bytes(body[3:5])
    if marker not in (SOF0, SOF1, SOF2) or body[0] != 8 or body[5] not in (1, 3, 4) or not rows:
        text = "Only JPEG of 8 bits with Huffman codes, and 1, 3 or 4 components, is repaired."
        raise Unsupported(Note("jpeg-unsupported", text))
    components = tuple(
        Component(name, factors & 15, factors >> 4, table)
        for name, factors, table in zip(body[6::3], body[7::3], body[8::3], strict=True)
    )
    if len(components) == 1:
        components = (components[0]._replace(down=1, across=1),)
    frame = Frame(rows, columns, components, marker == SOF2)
    down, across = frame.unit
    if (
        not 0 < columns <= _LONGEST
        or rows > _LONGEST
        or any(down % (8 * c.down) or across % (8 * c.across) for c in components)
    ):
        raise InputError(Note("jpeg-header-lost", "Its frame header is altered."))
    return frame


def _huffman_tables(body: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the tables of a DHT segment, as far as they are prefix codes."""
    at = 0
    while at + 17 <= len(body) and not body[at] & 0xEC:
        counts = body[at + 1 : at + 17]
        table = body[at + 1 : at + 17 + sum(counts)]
        room = sum(count << 15 - length for length, count in enumerate(counts))
        symbols = table[16:]
        # No encoder lists a symbol twice, so a table that does has been written over.
        if room > 1 << 16 or len(symbols) != sum(counts) or len(set(symbols)) < len(symbols) - 1:
            return
        yield body[at], table
        at += 1 + len(table)


def _step_tables(body: bytes) -> Iterator[tuple[int, np.ndarray, int]]:
    """Yield the number, the steps and the size of each table of a DQT segment."""
    at = 0
    while at < len(body) and not body[at] & 0xEC:
        width = 1 + (body[at] >> 4)
        if at + 1 + 64 * width > len(body):
            return
        steps = np.frombuffer(body, f">u{width}", 64, at + 1).astype(np.float32)
        if not steps.all():
            return
        yield body[at] & 3, steps, 1 + 64 * width
        at += 1 + 64 * width
