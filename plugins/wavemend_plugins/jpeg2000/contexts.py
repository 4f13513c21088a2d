"""The tables of the MQ coder (T.800 Table C.2) and of the context labels (Tables D.1 to D.7).

Each column of a stripe has one word of flags. Bits 0 to 17 say which samples are significant,
three (left, own, right) for each of the rows −1 to 4, and bits 18 to 35 hold their signs. Shifted
right by three times a row's number, a word shows that sample's neighbourhood in its lowest nine
bits, and the sample's own flags at `SELF`, `VISITED` and `REFINED`.

numba compiles these values into `tier1`; after changing them, clear its cache.
"""

import numpy as np

SELF, NEIGHBOURS = 0b000_010_000, 0b111_101_111
SIGNS, VISITED, REFINED = 18, 1 << 36, 1 << 37
REFINEMENT, RUN_LENGTH, UNIFORM = 14, 17, 18

# fmt: off
_QE = (
    0x5601, 0x3401, 0x1801, 0x0AC1, 0x0521, 0x0221, 0x5601, 0x5401, 0x4801, 0x3801, 0x3001, 0x2401,
    0x1C01, 0x1601, 0x5601, 0x5401, 0x5101, 0x4801, 0x3801, 0x3401, 0x3001, 0x2801, 0x2401, 0x2201,
    0x1C01, 0x1801, 0x1601, 0x1401, 0x1201, 0x1101, 0x0AC1, 0x09C1, 0x08A1, 0x0521, 0x0441, 0x02A1,
    0x0221, 0x0141, 0x0111, 0x0085, 0x0049, 0x0025, 0x0015, 0x0009, 0x0005, 0x0001, 0x5601,
)
_AFTER_LIKELY = (1, 2, 3, 4, 5, 38, 7, 8, 9, 10, 11, 12, 13, 29, *range(15, 46), 45, 46)
_AFTER_UNLIKELY = (
    1, 6, 9, 12, 29, 33, 6, 14, 14, 14, 17, 18, 20, 21, 14, 14, 15, 16, 17, 18, 19,
    *range(19, 44), 46,
)
# fmt: on
_SWITCHING = (0, 6, 14)


def _state(index: int, likely: int) -> int:
    """Pack Qe, the state's index and the likelier symbol into one integer."""
    return _QE[index] << 16 | index << 1 | likely


def _zero_context(orientation: int, near: int) -> int:
    """Table D.1."""
    across, down = (near & 0b000_101_000).bit_count(), (near & 0b010_000_010).bit_count()
    diagonal = (near & 0b101_000_101).bit_count()
    if orientation == 3:
        straight = across + down
        if diagonal >= 2:
            return 8 if diagonal > 2 else 6 + min(straight, 1)
        return 3 * diagonal + min(straight, 2)
    if orientation == 1:
        across, down = down, across
    if across:
        return 8 if across == 2 else 7 if down else 5 + min(diagonal, 1)
    return 2 + down if down else min(diagonal, 2)


def _sign_context(pairs: int) -> int:
    """Tables D.2 and D.3: twice the label, plus one if the sign is to be flipped.

    ``pairs`` has a bit for significance above a bit for the sign, for up, left, right and down.
    """
    up, left, right, below = ((0, 0, 1, -1)[pairs >> shift & 3] for shift in (0, 2, 4, 6))
    lean = 3 * int(np.sign(left + right)) + int(np.sign(up + below))
    return 2 * (9 + abs(lean)) + (lean < 0)


#: The state that follows each, after its likelier and after its less likely symbol.
STATES = np.array(
    [
        state
        for index in range(len(_QE))
        for likely in (0, 1)
        for state in (
            _state(_AFTER_LIKELY[index], likely),
            _state(_AFTER_UNLIKELY[index], likely ^ (index in _SWITCHING)),
        )
    ],
    np.int64,
)
INITIAL_STATES = np.array([_state(index, 0) for index in (4, *[0] * 16, 3, 46)], np.int64)
ZERO_CONTEXTS = np.array([_zero_context(o, n) for o in range(4) for n in range(512)], np.int8)
SIGN_CONTEXTS = np.array([_sign_context(pairs) for pairs in range(256)], np.int8)
