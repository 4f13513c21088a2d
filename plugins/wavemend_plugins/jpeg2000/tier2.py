"""Packet headers (T.800 B.10), read so that every change of state can be taken back.

Nothing that a header says is used before it is checked, as numba checks no bounds.
"""

from typing import NamedTuple

import numpy as np

from wavemend.plugin import kernel
from wavemend_plugins.jpeg2000.inlining import helper, wide

#: What one packet gives to one codeword segment of one code-block. ``planes`` is set in a
#: block's first piece, ``opens`` where a segment begins; ``good`` counts the bytes to be trusted,
#: and is −1 if not even the header's word on the piece is.
PIECE = np.dtype(
    [
        *((name, np.int64) for name in ("block", "packet", "start", "length", "good")),
        *((name, np.int16) for name in ("first_pass", "passes", "planes", "opens")),
    ]
)
#: Where the reading stands. Headers are read at ``head``, which runs with ``position`` unless
#: they are packed elsewhere. ``padding`` counts the zero bits that closed the headers so far.
CURSOR = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("packet", "position", "stop", "head", "head_stop", "byte", "bits", "failed"),
            *("pieces", "changes", "padding", "packed", "sop", "eph", "had_sop", "rigour"),
        )
    ]
)
# Rigour: take what other decoders take; insist on SOP numbers and EPH; also on likely lengths.
LENIENT, STRICT, SEARCHING = range(3)
# Why reading stopped.
GOING, AT_END, OVERRUN, NO_MORE_PACKETS, BROKEN, UNREADABLE, LOST_PRECINCT, FULL = range(8)
#: Integers of state for each code-block: its passes, its Lblock, and nodes of the two tag trees.
STATE_SIZE = 8
#: How many bytes wide the range is in which a sound piece ends; see `checks`.
WINDOW = 4.0
_BYPASS, _TERMINATE_ALL = 1, 4


class Tables(NamedTuple):
    """The arrays that reading needs. The last five are written to."""

    data: np.ndarray
    headers: np.ndarray
    #: Sorted ranges of ``data`` not to be trusted, ending with one beyond its end.
    bad: np.ndarray
    order: np.ndarray
    precincts: np.ndarray
    cells: np.ndarray
    blocks: np.ndarray
    #: True for the precincts that lost a header, on which all their later ones depend.
    lost: np.ndarray
    state: np.ndarray
    #: The place and the old value of each change to ``state``.
    journal: np.ndarray
    pieces: np.ndarray
    #: Where each packet begins.
    starts: np.ndarray
    cursor: np.ndarray


@helper
def _bit(headers: np.ndarray, at: np.record) -> int:
    """Read a bit; a byte after FF holds only seven (B.10.1)."""
    if at.bits == 0:
        if at.head >= at.head_stop:
            at.failed = UNREADABLE
            return 0
        at.bits = 7 if at.byte == 0xFF else 8
        at.byte = headers[at.head]
        at.head += 1
        if at.byte >> at.bits:
            at.failed = BROKEN
    at.bits -= 1
    return at.byte >> at.bits & 1


@helper
def _number(headers: np.ndarray, at: np.record, bits: int) -> int:
    value = 0
    for _ in range(bits):
        value = value << 1 | _bit(headers, at)
    return value


@helper
def _change(state: np.ndarray, journal: np.ndarray, at: np.record, place: int, value: int) -> None:
    if state[place] != value:
        if at.changes == len(journal):
            at.failed = FULL
            return
        journal[at.changes, 0], journal[at.changes, 1] = place, state[place]
        at.changes += 1
        state[place] = value


@kernel
def undo(state: np.ndarray, journal: np.ndarray, at: np.record, keep: int) -> None:
    """Take back all but the first ``keep`` changes."""
    while at.changes > keep:
        at.changes -= 1
        state[journal[at.changes, 0]] = journal[at.changes, 1]


@helper
def _tag(
    headers: np.ndarray,
    state: np.ndarray,
    journal: np.ndarray,
    at: np.record,
    cell: np.record,
    node: int,
    y: int,
    x: int,
    limit: int,
) -> int:
    """Return a leaf of the tag tree at ``node`` (B.10.2) if it is below ``limit``.

    Otherwise return −1 − the level of the highest node that is not. A node holds twice its lower
    bound, plus one once that is its value.
    """
    depth = 0
    while (max(cell.rows, cell.columns) - 1) >> depth:
        depth += 1
    value = 0
    for level in range(depth, -1, -1):
        width = ((cell.columns - 1) >> level) + 1
        place = node + (y >> level) * width + (x >> level)
        value, known = max(value, state[place] >> 1), state[place] & 1
        while not known and value < limit and not at.failed:
            known = _bit(headers, at)
            value += 1 - known
        _change(state, journal, at, place, value << 1 | known)
        if not known:
            return -1 - level
        node += width * (((cell.rows - 1) >> level) + 1)
    return value


@helper
def _pass_count(headers: np.ndarray, at: np.record) -> int:
    """Read the number of coding passes (Table B.4)."""
    count = 1
    for bits in (1, 1, 2, 5, 7):
        value = _number(headers, at, bits)
        count += value
        if value != (1 << bits) - 1:
            break
    return count


@helper
def _segment_room(style: int, done: int) -> int:
    """Return how many passes still fit the codeword segment after ``done`` (Tables D.8, D.9)."""
    if style & _TERMINATE_ALL:
        return 1
    if style & _BYPASS:
        return 10 - done if done < 10 else 2 if done % 3 == 1 else 1
    return 1 << 20


@helper
def _read_cell(
    headers: np.ndarray,
    state: np.ndarray,
    journal: np.ndarray,
    at: np.record,
    cell: np.record,
    blocks: np.ndarray,
    pieces: np.ndarray,
    layer: int,
) -> None:
    """Read what a header says about the code-blocks of one band (B.10.4 to B.10.7)."""
    count = cell.rows * cell.columns
    base = STATE_SIZE * cell.first_block
    y = wide(0)
    while count and y < cell.rows:
        x, lowest = wide(0), 62
        while x < cell.columns:
            if at.failed:
                return
            index = y * cell.columns + x
            own = base + 2 * index
            done, column = wide(state[own]), x
            if done:
                found = _bit(headers, at) - 1
            else:
                found = _tag(headers, state, journal, at, cell, base + 2 * count, y, x, layer + 1)
            # A node that is not included speaks for all the blocks below it.
            level = max(-1 - found, 0)
            x, lowest = ((x >> level) + 1) << level, min(lowest, level)
            if found < 0:
                continue
            block = blocks[cell.first_block + index]
            tree, most = base + 5 * count, wide(block.planes)
            empty = _tag(headers, state, journal, at, cell, tree, y, column, most)
            total = done + _pass_count(headers, at)
            extra = wide(state[own + 1])
            while extra < 30 and _bit(headers, at):
                extra += 1
            if empty < 0 or total > 3 * (most - empty) - 2 or extra == 30:
                at.failed = at.failed or BROKEN
                return
            _change(state, journal, at, own, total)
            _change(state, journal, at, own + 1, extra)
            while done < total:
                if at.pieces == len(pieces):
                    at.failed = FULL
                    return
                passes = min(total - done, _segment_room(block.style, done))
                bits = 3 + extra
                while passes >> (bits - 2 - extra):
                    bits += 1
                piece = pieces[at.pieces]
                at.pieces += 1
                piece.block, piece.packet = cell.first_block + index, at.packet
                piece.first_pass, piece.passes, piece.planes = done, passes, most - empty
                piece.opens = done == 0 or _segment_room(block.style, done - 1) == 1
                piece.length = _number(headers, at, bits)
                likely = 8 + (passes + 4) * block.rows * block.columns // 12
                if at.rigour == SEARCHING and piece.length > likely:
                    at.failed = BROKEN
                done += passes
        y = ((y >> lowest) + 1) << lowest


@kernel
def read_packets(tables: Tables, last: int) -> int:
    """Read packets from the cursor up to packet ``last``, and return why it stopped.

    A packet that cannot be read leaves no trace. Only a search keeps the journal between packets.
    """
    data, headers, bad, order, precincts, cells, blocks = tables[:7]
    lost, state, journal, pieces, starts, cursor = tables[7:]
    at = cursor[0]
    packed_stop, nearest = at.head_stop, 0
    while True:
        if at.position > at.stop:
            return OVERRUN
        if at.position == at.stop and not (at.packed and at.head < packed_stop):
            return AT_END
        if at.packet >= last:
            return NO_MORE_PACKETS
        precinct = precincts[order[at.packet, 0]]
        if lost[order[at.packet, 0]]:
            return LOST_PRECINCT
        if at.rigour != SEARCHING:
            at.changes = 0
        position, head, first, changes = at.position, at.head, at.pieces, at.changes
        while bad[nearest, 1] <= position:
            nearest += 1
        sound = min(bad[nearest, 0], at.stop)
        at.failed = at.bits = at.byte = 0
        if at.sop and position + 6 <= sound:  # A.8.1
            at.had_sop = data[position] == 0xFF and data[position + 1] == 0x91
            number = wide(data[position + 4]) << 8 | data[position + 5]
            if at.had_sop and at.rigour != LENIENT and number != at.packet & 0xFFFF:
                at.failed = BROKEN
            position += 6 * at.had_sop
        elif at.packed and position < at.stop:
            position += 6 * at.had_sop
        if not at.packed:
            at.head, at.head_stop = position, sound
        if _bit(headers, at):
            for cell in range(precinct.first_cell, precinct.first_cell + precinct.cells):
                layer = order[at.packet, 1]
                _read_cell(headers, state, journal, at, cells[cell], blocks, pieces, layer)
        padding = at.bits
        if at.byte == 0xFF:
            at.bits, padding = 0, 7
            _bit(headers, at)
            at.bits += 1
        if at.rigour == SEARCHING and at.byte & ((1 << at.bits) - 1):
            at.failed = at.failed or BROKEN
        if at.eph and at.head + 2 > at.head_stop:
            at.head += 2
        elif at.eph and headers[at.head] == 0xFF and headers[at.head + 1] == 0x92:
            at.head += 2
            padding += 16
        elif at.eph and at.rigour != LENIENT:
            at.failed = at.failed or BROKEN
        if at.failed:
            undo(state, journal, at, changes)
            at.head, at.pieces = head, first
            return at.failed
        if not at.packed:
            position = at.head
        for index in range(first, at.pieces):
            pieces[index].start = position
            position += pieces[index].length
        starts[at.packet] = at.position
        at.position = position
        at.padding += padding
        at.packet += 1


@helper
def _promise(pieces: np.ndarray, first: int, last: int, stop: int) -> float:
    """Return the bits of evidence that pieces would give by decoding to their stated lengths."""
    bits = 0.0
    for index in range(first, last):
        piece = pieces[index]
        if piece.length > WINDOW and piece.start + piece.length <= stop:
            bits += np.log2(piece.length / WINDOW)
    return bits


@kernel
def search(
    tables: Tables,
    packets: np.ndarray,
    position: int,
    last_position: int,
    complete: bool,
    needed: float,
    effort: int,
    scores: np.ndarray,
) -> tuple[int, int]:
    """Find the next position at which one of ``packets`` could begin a convincing run of them.

    ``scores`` gets the bits of evidence that each run promises there. ``complete`` says that the
    last packet must end with the data. Return the position, or −1, and what is left of ``effort``,
    which is about one for each header tried.
    """
    at, pieces, count = tables.cursor[0], tables.pieces, len(tables.order)
    first = at.pieces
    while position < last_position and effort > 0:
        found = False
        for index in range(len(packets)):
            at.packet, at.position, at.padding, at.changes = packets[index], position, 0, 0
            score = 0.0
            reason = read_packets(tables, packets[index] + 1)
            # The first packet has to convince by itself, or any bytes could precede a true run.
            alone = at.padding + _promise(pieces, first, at.pieces, at.stop)
            if at.packet > packets[index] and (alone >= 5 or at.pieces == first):
                reason = read_packets(tables, count)
                score = at.padding + _promise(pieces, first, at.pieces, at.stop)
                if reason == AT_END and at.packet == count:
                    score += 12
                elif complete and reason in (AT_END, NO_MORE_PACKETS):
                    score = 0.0
                elif reason == AT_END:
                    score += 8
                elif reason in (BROKEN, NO_MORE_PACKETS):
                    score -= needed
            effort -= 1 + at.changes // 4 + at.packet - packets[index]
            undo(tables.state, tables.journal, at, wide(0))
            at.pieces = first
            scores[index] = score
            found |= score >= needed
        if found:
            return position, effort
        position += 1
    return -1, effort
