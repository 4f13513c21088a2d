"""Huffman decoding and encoding (T.81 Annexes F and G). Blocks are in zigzag order.

numba checks no bounds. Every decoder stops at the first block that ends after ``stop``, and the
data is followed by `PADDING` bytes, which is more than one block can take.
"""

from typing import Any

import numpy as np

from wavemend.plugin import kernel

#: Widens what is read from an array, in a way that the type checker takes for an int.
_integer: Any = np.int64
PADDING = 512
#: The most bytes that an encoded block takes, if every one of them is stuffed.
LONGEST_BLOCK = 512
# No block of 8-bit samples has more energy than 64 · 128², but some encoders overshoot white.
_MOST_ENERGY = 2 * 64 * 128.0**2


@kernel
def _peek(data: np.ndarray, bit: int) -> int:
    """Return the 16 bits from ``bit`` on."""
    at = np.uint64(bit >> 3)
    one, two = np.uint64(1), np.uint64(2)
    word = _integer(data[at]) << 16 | _integer(data[at + one]) << 8 | _integer(data[at + two])
    return word >> 8 - (bit & 7) & 0xFFFF


@kernel
def _signed(word: int, size: int) -> int:
    """Return the value whose ``size`` bits begin a 16-bit word (Figure F.12)."""
    value = word >> 16 - size
    return value if word >> 15 else value + 1 - (1 << size)


@kernel
def decode_blocks(
    data: np.ndarray,
    bit: int,
    stop: int,
    lookups: np.ndarray,
    owners: np.ndarray,
    steps: np.ndarray,
    predictors: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    faults: np.ndarray,
) -> int:
    """Decode up to ``len(faults)`` sequential blocks into zeros, and return how many there were.

    A block that no encoder writes is decoded as libjpeg does, and marked in ``faults``.
    ``lookups`` has each component's DC and AC table: for 16 bits, the code's length and its
    symbol in a byte each. If ``values`` has one column, there are no AC coefficients. If it has
    too few rows, its last takes the rest.
    """
    phase, width = 0, values.shape[1]
    for block in range(len(faults)):
        starts[block] = bit
        row, owner = min(block, len(values) - 1), owners[phase]
        phase = phase + 1 if phase + 1 < len(owners) else 0
        entry = _integer(lookups[owner, 0, _peek(data, bit)])
        size, bit = entry & 15, bit + (entry >> 8)
        fault = entry >> 8 > 16 or entry & 255 > 11
        difference = _signed(_peek(data, bit), size)
        bit += size
        index, energy = 1, 0.0
        while index < width:
            entry = _integer(lookups[owner, 1, _peek(data, bit)])
            size, run, bit = entry & 15, entry >> 4 & 15, bit + (entry >> 8)
            if size:
                value = _signed(_peek(data, bit), size)
                bit, index = bit + size, index + run
                values[row, min(index, 63)] = value
                energy += ((abs(value) - 1) * steps[owner, min(index, 63)]) ** 2
                index += 1
            elif run == 15:
                index += 16
            else:
                fault |= entry >> 8 > 16 or run > 0
                break
        if bit > stop:
            return block
        predictors[owner] += difference
        values[row, 0] = predictors[owner]
        faults[block] = fault or index > 64 or energy > _MOST_ENERGY
    starts[len(faults)] = bit
    return len(faults)


@kernel
def flips_that_fit(
    data: np.ndarray,
    bits: np.ndarray,
    lookups: np.ndarray,
    owners: np.ndarray,
    steps: np.ndarray,
    predictors: np.ndarray,
    limits: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    faults: np.ndarray,
    found: np.ndarray,
) -> int:
    """Find the bits whose flipping makes sound blocks of ``bits[0]`` to ``bits[3]``.

    Those from ``bits[1]`` to ``bits[2]`` are tried. ``predictors[0]`` holds the DC values before,
    and those after must lie within ``limits``. Up to ``bits[4]`` may be padding.
    Returns how many of ``found`` and ``values`` are set.
    """
    count, after = 0, predictors[1]
    for bit in range(bits[1], bits[2]):
        if count == len(found):
            break
        for owner in range(len(after)):
            after[owner] = predictors[0, owner]
        own = values[count]
        own.fill(0)
        data[bit >> 3] ^= 128 >> (bit & 7)
        blocks = decode_blocks(
            data, bits[0], bits[3], lookups, owners, steps, after, own, starts, faults
        )
        data[bit >> 3] ^= 128 >> (bit & 7)
        fits = blocks == len(faults) and bits[3] - starts[blocks] <= bits[4]
        for block in range(blocks):
            fits &= not faults[block]
        for owner in range(len(after)):
            fits &= limits[0, owner] <= after[owner] <= limits[1, owner]
        found[count] = bit
        count += fits
    return count


@kernel
def unit_ends(
    data: np.ndarray,
    first: int,
    lookups: np.ndarray,
    owners: np.ndarray,
    steps: np.ndarray,
    predictors: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    faults: np.ndarray,
    ends: np.ndarray,
    depths: np.ndarray,
) -> None:
    """For each bit from ``first`` on, find where a sound unit that starts there would end.

    ``ends`` count from ``first``, and stay as they are where there is none. ``depths`` is one
    longer, and gets the most sound units that can come before each bit.
    """
    stop = first + len(ends)
    for bit in range(len(ends)):
        blocks = decode_blocks(
            data, first + bit, stop, lookups, owners, steps, predictors, values, starts, faults
        )
        sound = blocks == len(faults)
        for block in range(blocks):
            sound &= not faults[block]
        if sound:
            ends[bit] = starts[blocks] - first
            depths[ends[bit]] = max(depths[ends[bit]], depths[bit] + 1)


@kernel
def decode_band(
    data: np.ndarray,
    bit: int,
    stop: int,
    lookup: np.ndarray,
    first: int,
    last: int,
    low: int,
    refining: bool,
    values: np.ndarray,
    starts: np.ndarray,
    faults: np.ndarray,
) -> int:
    """Decode a progressive AC scan into ``values``, and return the number of blocks.

    That is more than ``len(faults)`` if the last run of empty blocks goes past their end.
    """
    empty, unit = 0, 1 << low
    for block in range(len(faults)):
        starts[block] = bit
        index, fault = first, False
        while index <= last and (refining or not empty):
            run, value = 64, 0
            if not empty:
                entry = _integer(lookup[_peek(data, bit)])
                size, run, bit = entry & 15, entry >> 4 & 15, bit + (entry >> 8)
                fault |= entry >> 8 > 16 or size + low > 10 or (refining and size > 1)
                if size:
                    value = _signed(_peek(data, bit), size) * unit
                    bit += size
                elif run < 15:
                    empty = (1 << run) + (_peek(data, bit) >> 16 - run)
                    bit, run = bit + run, 64
            if refining:  # the run counts zeros only, and each other coefficient takes a bit
                while index <= last and (run or values[block, index]):
                    if not values[block, index]:
                        run -= 1
                    else:
                        if _peek(data, bit) >> 15:
                            values[block, index] += unit if values[block, index] > 0 else -unit
                        bit += 1
                    index += 1
            else:
                index += run
            if index > last:
                fault |= not empty
            elif value:
                values[block, index] = value
            index += 1
        if bit > stop:
            return block
        faults[block] = fault
        empty = max(empty - 1, 0)
    starts[len(faults)] = bit
    return len(faults) + empty


@kernel
def _put(out: np.ndarray, at: int, held: int, count: int) -> tuple[int, int]:
    """Write the whole bytes of the last ``count`` bits of ``held``, with their stuffing."""
    while count >= 8:
        count -= 8
        byte = held >> count & 255
        out[at], out[at + 1] = byte, 0
        at += 1 + (byte == 255)
    return at, count


@kernel
def encode_blocks(
    values: np.ndarray,
    codes: np.ndarray,
    owners: np.ndarray,
    sizes: np.ndarray,
    state: np.ndarray,
    out: np.ndarray,
) -> int:
    """Encode whole units of blocks sequentially, and return the bytes written.

    ``codes`` has each component's DC and AC table: for a symbol, its code above a byte of length.
    ``sizes`` is the bit length of each magnitude. ``state`` carries the bits not yet written, their
    number, and each component's DC value.
    """
    at, held, count, phase = 0, state[0], state[1], 0
    for block in range(len(values)):
        owner, run = owners[phase], 0
        phase = phase + 1 if phase + 1 < len(owners) else 0
        for index in range(64):
            value = _integer(values[block, index])
            if index and not value:
                run += 1
                continue
            value = min(max(value, -1023 - (index == 0)), 1023)
            if not index:
                value, state[2 + owner] = value - state[2 + owner], value
            while run > 15:
                code, run = codes[owner, 1, 0xF0], run - 16
                held = held << (code & 255) | code >> 8
                at, count = _put(out, at, held, count + (code & 255))
            size = sizes[abs(value)]
            code, run = codes[owner, min(index, 1), run << 4 | size], 0
            held = (held << (code & 255) | code >> 8) << size | value - (value < 0) & (
                1 << size
            ) - 1
            at, count = _put(out, at, held, count + (code & 255) + size)
        if run:
            code = codes[owner, 1, 0]
            held = held << (code & 255) | code >> 8
            at, count = _put(out, at, held, count + (code & 255))
    state[0], state[1] = held, count
    return at
