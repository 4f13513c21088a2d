"""The MQ decoder (T.800 Annex C) and the bit-plane coder's three passes (Annex D).

The MQ registers travel as a tuple (A, C, CT, BP), which the compiler keeps in machine registers.
`contexts` describes the word of flags that each column of a stripe has.
"""

import numpy as np

from wavemend.plugin import kernel
from wavemend_plugins.jpeg2000.contexts import (
    INITIAL_STATES,
    NEIGHBOURS,
    REFINED,
    REFINEMENT,
    RUN_LENGTH,
    SELF,
    SIGN_CONTEXTS,
    SIGNS,
    STATES,
    UNIFORM,
    VISITED,
    ZERO_CONTEXTS,
)
from wavemend_plugins.jpeg2000.inlining import helper, inlined, wide

Registers = tuple[int, int, int, int]

BYPASS, RESET, CAUSAL, SEGMENTATION = 1, 2, 8, 32
#: In place of a piece's slack: it was not decoded to its end; it holds what no encoder writes.
UNCHECKED, FAULTY = 1 << 30, 1 << 29
#: In place of a coefficient's number of unknown bit-planes: nothing is known.
UNKNOWN = 255
#: How a block's decoding ended: the passes done, those of them before a wrong segmentation
#: symbol, and whether the code register was empty.
OUTCOME = np.dtype([(name, np.int32) for name in ("passes", "sound_passes", "drained")])

_ALL_SELF, _ALL_VISITED = SELF * 0o1111, VISITED * 0o1111
_NEVER = 1 << 62
_MOST_TRIMMED = 64
_u = np.uint64  # an unsigned index spares the test for a negative one


@inlined
def _byte_in(code: np.ndarray, c: int, bp: int) -> tuple[int, int, int]:
    """BYTEIN (C.3.4). Past the end it feeds ones, and goes on counting."""
    bp += 1
    if bp >= len(code):
        return c + 0xFF00, 8, bp
    if code[_u(bp - 1)] == 0xFF:
        return c + (wide(code[_u(bp)]) << 9), 7, bp
    return c + (wide(code[_u(bp)]) << 8), 8, bp


@inlined
def _decide(code: np.ndarray, states: np.ndarray, context: np.uint64, mq: Registers) -> tuple:
    """DECODE (C.3.2): return a decision and the registers."""
    a, c, ct, bp = mq
    state = states[context]
    qe, decision = state >> 16, state & 1
    a -= qe
    if c >> 16 >= qe:
        c -= qe << 16
        if a & 0x8000:
            return decision, (a, c, ct, bp)
        unlikely = wide(a < qe)
    else:
        unlikely = wide(a >= qe)
        a = qe
    states[context] = STATES[_u((state & 0xFF) * 2 + unlikely)]
    while True:
        if ct == 0:
            c, ct, bp = _byte_in(code, c, bp)
        a, c, ct = a << 1, c << 1 & 0xFFFFFFFF, ct - 1
        if a & 0x8000:
            return decision ^ unlikely, (a, c, ct, bp)


@inlined
def _raw_bit(code: np.ndarray, mq: Registers) -> tuple:
    """Read a bit that bypasses the MQ coder (D.6)."""
    a, c, ct, bp = mq
    if ct == 0:
        bp += 1
        ct = 7 if c == 0xFF else 8
        c = wide(code[_u(bp)]) if bp < len(code) else 0xFF
    return c >> (ct - 1) & 1, (a, c, ct - 1, bp)


@inlined
def _zero_context(table: int, word: int) -> np.uint64:
    return _u(ZERO_CONTEXTS[_u(table + (word & 511))])


@inlined
def _sign_context(word: int) -> int:
    return SIGN_CONTEXTS[_u(word & 0xAA | (word >> SIGNS & 0xAA) >> 1)]


@inlined
def _mark(flags: np.ndarray, at: int, pitch: int, row: int, sign: int, causal: int) -> int:
    """Tell the neighbouring columns of a new significant sample; return its own column's bits."""
    mark = 1 | sign << SIGNS
    flags[_u(at - 1)] |= mark << (3 * row + 5)
    flags[_u(at + 1)] |= mark << (3 * row + 3)
    if row == 3 or (row == 0 and not causal):
        other, shifted = (at + pitch, mark) if row else (at - pitch, mark << 15)
        flags[_u(other - 1)] |= shifted << 2
        flags[_u(other)] |= shifted << 1
        flags[_u(other + 1)] |= shifted
    return mark << (3 * row + 4)


@helper
def _propagate(
    code: np.ndarray, states: np.ndarray, flags: np.ndarray, sizes: np.ndarray,
    block: np.record, plane: int, raw: bool, stop: int, mq: Registers,
) -> tuple:  # fmt: skip
    """The significance propagation pass (D.3.1). Like the others it gives up at byte ``stop``."""
    rows, columns, causal = block.rows, block.columns, block.style & CAUSAL
    table = 512 * block.orientation
    for top in range(0, rows, 4):
        height, first = min(4, rows - top), (top // 4 + 1) * (columns + 2) + 1
        for at in range(first, first + columns):
            word = flags[_u(at)]
            if word == 0 or word & _ALL_SELF == _ALL_SELF:
                continue
            if mq[3] >= stop:
                return at, mq
            for row in range(height):
                near = word >> 3 * row
                if near & SELF or not near & NEIGHBOURS:
                    continue
                if raw:
                    bit, mq = _raw_bit(code, mq)
                else:
                    bit, mq = _decide(code, states, _zero_context(table, near), mq)
                if bit:
                    if raw:
                        sign, mq = _raw_bit(code, mq)
                    else:
                        context = _sign_context(near)
                        sign, mq = _decide(code, states, _u(context >> 1), mq)
                        sign ^= context & 1
                    sizes[_u(4 * at + row)] = 3 << plane
                    word |= _mark(flags, at, columns + 2, row, sign, causal)
                word |= VISITED << 3 * row
            flags[_u(at)] = word
    return _NEVER, mq


@helper
def _refine(
    code: np.ndarray, states: np.ndarray, flags: np.ndarray, sizes: np.ndarray,
    block: np.record, plane: int, raw: bool, stop: int, mq: Registers,
) -> tuple:  # fmt: skip
    """The magnitude refinement pass (D.3.3)."""
    for top in range(0, block.rows, 4):
        first = (top // 4 + 1) * (block.columns + 2) + 1
        for at in range(first, first + block.columns):
            word = flags[_u(at)]
            if not word & _ALL_SELF:
                continue
            if mq[3] >= stop:
                return at, mq
            for row in range(4):
                near = word >> 3 * row
                if near & (SELF | VISITED) != SELF:
                    continue
                if raw:
                    bit, mq = _raw_bit(code, mq)
                else:
                    context = 2 if near & REFINED else wide(near & NEIGHBOURS != 0)
                    bit, mq = _decide(code, states, _u(REFINEMENT + context), mq)
                sizes[_u(4 * at + row)] += (2 * bit - 1) << plane
                word |= REFINED << 3 * row
            flags[_u(at)] = word
    return _NEVER, mq


@helper
def _clean_up(
    code: np.ndarray, states: np.ndarray, flags: np.ndarray, sizes: np.ndarray,
    block: np.record, plane: int, stop: int, mq: Registers,
) -> tuple:  # fmt: skip
    """The cleanup pass (D.3.4)."""
    rows, columns, causal = block.rows, block.columns, block.style & CAUSAL
    table = 512 * block.orientation
    for top in range(0, rows, 4):
        height, first = min(4, rows - top), (top // 4 + 1) * (columns + 2) + 1
        for at in range(first, first + columns):
            if mq[3] >= stop:
                return at, mq
            word, start, implied = flags[_u(at)], 0, False
            if word == 0 and height == 4:
                bit, mq = _decide(code, states, _u(RUN_LENGTH), mq)
                if not bit:
                    continue
                for _ in range(2):
                    bit, mq = _decide(code, states, _u(UNIFORM), mq)
                    start = start << 1 | bit
                implied = True
            for row in range(start, height):
                near = word >> 3 * row
                if near & (SELF | VISITED):
                    continue
                if not implied:
                    bit, mq = _decide(code, states, _zero_context(table, near), mq)
                    if not bit:
                        continue
                implied = False
                context = _sign_context(near)
                sign, mq = _decide(code, states, _u(context >> 1), mq)
                sizes[_u(4 * at + row)] = 3 << plane
                word |= _mark(flags, at, columns + 2, row, sign ^ context & 1, causal)
            flags[_u(at)] = word & ~_ALL_VISITED
    return _NEVER, mq


@helper
def _gather(
    data: np.ndarray, pieces: np.ndarray, first: int, code: np.ndarray, slack: np.ndarray
) -> tuple[int, int]:
    """Copy the trusted bytes of the codeword segment that piece ``first`` opens.

    Return their number, and the first piece that is not whole. No segment holds a code above FF8F.
    """
    size, previous, index = 0, 0, first
    while index < len(pieces) and (index == first or not pieces[index].opens):
        piece = pieces[index]
        for place in range(piece.start, piece.start + piece.good):
            if previous == 0xFF and data[place] > 0x8F:
                slack[index] = FAULTY
                return size - 1, index
            code[size] = previous = data[place]
            size += 1
        if piece.good < piece.length:
            break
        index += 1
    return size, index


@helper
def _decode_block(
    data: np.ndarray, block: np.record, pieces: np.ndarray, limit: int, margin: int,
    buffer: np.ndarray, flags: np.ndarray, sizes: np.ndarray, states: np.ndarray,
    slack: np.ndarray, outcome: np.record,
) -> tuple[int, int]:  # fmt: skip
    """Decode up to ``limit`` passes, stopping ``margin`` bytes before the first bad one.

    Return the bit-plane in work, and the column up to which its cleanup pass came.
    """
    plane, reached = wide(pieces[0].planes), _NEVER
    code, mq, whole, stated = buffer[:0], (0, 0, 0, 0), 0, 0
    checked = 0
    for index in range(len(pieces)):
        piece = pieces[index]
        if piece.good < 0:
            break
        raw = block.style & BYPASS != 0 and piece.first_pass >= 10 and piece.first_pass % 3 != 0
        if piece.opens:
            size, whole = _gather(data, pieces, index, buffer, slack)
            code, stated, mq = buffer[:size], 0, (0, 0, 0, -1)
            if not raw:  # INITDEC (C.3.5)
                c, ct, bp = _byte_in(code, wide(code[0] if size else 0xFF) << 16, wide(0))
                mq = (0x8000, c << 7, ct - 7, bp)
        stop = _NEVER if index < whole else len(code) - margin - raw
        for number in range(piece.first_pass, piece.first_pass + piece.passes):
            if number >= limit or mq[3] >= stop:
                return plane, reached
            if number == 0 or block.style & RESET:
                for context in range(len(states)):
                    states[context] = INITIAL_STATES[context]
            if number == 0 or number % 3 == 1:
                plane, reached = plane - 1, 0
            if number % 3 == 1:
                at, mq = _propagate(code, states, flags, sizes, block, plane, raw, stop, mq)
            elif number % 3 == 2:
                at, mq = _refine(code, states, flags, sizes, block, plane, raw, stop, mq)
            else:
                at, mq = _clean_up(code, states, flags, sizes, block, plane, stop, mq)
                reached = at
            outcome.drained = mq[1] >> 16 == 0
            if at != _NEVER:
                return plane, reached
            outcome.passes = outcome.sound_passes = number + 1
            if number % 3 == 0 and block.style & SEGMENTATION:  # D.5
                symbol = 0
                for _ in range(4):
                    bit, mq = _decide(code, states, _u(UNIFORM), mq)
                    symbol = symbol << 1 | bit
                if symbol != 0b1010 and mq[3] < stop:
                    outcome.sound_passes, slack[index] = checked, FAULTY
                    return plane, reached
                checked = number + 1
        stated += piece.length
        if slack[index] != FAULTY:
            spare = min(stated - mq[3] - raw, FAULTY - 1)
            # An encoder may leave out final ones, which shows as a full code register.
            trimmed = -_MOST_TRIMMED <= spare < 0 and not raw and mq[1] >> 16 == mq[0] - 1
            slack[index] = 0 if trimmed else spare
        if index >= whole:
            break
    return plane, reached


@helper
def _store(
    block: np.record, flags: np.ndarray, sizes: np.ndarray, plane: int, reached: int,
    values: np.ndarray, unknown: np.ndarray,
) -> None:  # fmt: skip
    """Write each coefficient's midpoint (E.1) and its number of unknown bit-planes.

    ``sizes`` are in half steps, so that their lowest set bit marks the midpoint.
    """
    shift, half_step = block.roi_shift, block.step / 2
    whole = -2 if block.reversible else -1
    for y in range(block.rows):
        row, first = y & 3, (y // 4 + 1) * (block.columns + 2) + 1
        for x in range(block.columns):
            at, place = first + x, _u(block.offset + y * block.stride + x)
            size, near = sizes[_u(4 * at + row)], flags[_u(at)] >> 3 * row
            open_planes = plane + (at >= reached and not near & VISITED)
            if size:
                open_planes = plane + (not size >> plane & 1)
            if shift and size >> shift > 1:  # H.1
                size, open_planes = size >> shift, max(open_planes - shift, 0)
                size |= open_planes == 0
            sign = 1 - (near >> (SIGNS + 3) & 2)
            values[place] = sign * (size & whole) * half_step
            unknown[place] = open_planes


@kernel
def decode_blocks(
    data: np.ndarray, blocks: np.ndarray, pieces: np.ndarray, firsts: np.ndarray,
    limits: np.ndarray, margin: int, values: np.ndarray, unknown: np.ndarray,
    slack: np.ndarray, outcomes: np.ndarray, buffer: np.ndarray, scratch: np.ndarray,
) -> None:  # fmt: skip
    """Decode blocks, each from ``pieces[firsts[i]:firsts[i + 1]]``.

    ``slack`` gets by how many bytes each piece is longer than what the decoder took from it.
    ``buffer`` holds any block's bytes. With empty ``values``, blocks are only checked.
    """
    states = scratch[: len(INITIAL_STATES)]
    for index in range(len(blocks)):
        block, first, last = blocks[index], firsts[index], firsts[index + 1]
        words = ((block.rows + 3) // 4 + 2) * (block.columns + 2)
        work = scratch[len(states) : len(states) + 5 * words]
        for place in range(len(work)):
            work[place] = 0
        flags, sizes = work[:words], work[words:]
        plane, reached = _decode_block(
            data, block, pieces[first:last], limits[index], margin, buffer, flags, sizes, states,
            slack[first:last], outcomes[index],
        )  # fmt: skip
        if len(values):
            _store(block, flags, sizes, plane, reached, values, unknown)
