"""The frames in encapsulated pixel data (PS3.5 A.4), found even in a cut or damaged file.

pydicom gives up on the whole element at the first broken item.
"""

import struct
from bisect import bisect_right
from collections.abc import Sequence

from wavemend.plugin import FETCH_AGAIN, DamageLog, InputError
from wavemend_plugins.jpeg2000.container import CODESTREAM_START, SIGNATURE, Bytes
from wavemend_plugins.jpeg2000.series import EncodedFrame

_ITEM, _END = b"\xfe\xff\x00\xe0", b"\xfe\xff\xdd\xe0"
_STARTS = (CODESTREAM_START, SIGNATURE, b"\xff\xd8\xff")

Extent = tuple[int, int]


def encoded_frames(
    data: Bytes, position: int, count: int, bad_ranges: Sequence[Extent], log: DamageLog
) -> list[EncodedFrame]:
    """Return ``count`` frames from the items at ``position``; those that are gone are empty."""
    (first, last), *fragments = _items(data, position, log) or [(0, 0)]
    if data[first : first + 12].startswith(_STARTS[:2]):  # the table of offsets is absent
        fragments, last = [(first, last), *fragments], first
    offsets = [n for (n,) in struct.iter_unpack("<I", data[first : last - (last - first) % 4])]
    starts = [data[start : start + 12].startswith(_STARTS) for start, _ in fragments]
    places = [start - fragments[0][0] for start, _ in fragments]
    opening = {place for place, opens in zip(places, starts, strict=True) if opens}
    if count == 1:
        owners = [0] * len(fragments)
    elif len(offsets) == count and offsets == sorted(set(offsets)) and opening <= set(offsets):
        owners = [max(bisect_right(offsets, place) - 1, 0) for place in places]
    else:
        owners = _by_markers(data, fragments, starts, count, log)
    frames: list[tuple[bytearray, list[Extent]]] = [(bytearray(), []) for _ in range(count)]
    for (start, stop), owner in zip(fragments, owners, strict=True):
        body, bad = frames[owner]
        shift = len(body) - start
        bad += [
            (max(a, start) + shift, min(b, stop) + shift)
            for a, b in bad_ranges
            if a < stop and b > start and stop > start
        ]
        body += data[start:stop]
    return [EncodedFrame(_without_padding(bytes(body)), bad) for body, bad in frames]


def _by_markers(
    data: Bytes, fragments: list[Extent], starts: list[bool], count: int, log: DamageLog
) -> list[int]:
    """Return each fragment's frame. A new one opens with a start marker, or after an end marker."""
    if len(fragments) == count and not log.advice:
        return list(range(count))
    owners: list[int] = []
    ended = True
    for (start, stop), opens in zip(fragments, starts, strict=True):
        owners.append((owners[-1] if owners else -1) + (opens or ended))
        ended = b"\xff\xd9" in data[max(stop - 3, start) : stop]
    found = owners[-1] + 1 if owners else 0
    if found > count:
        raise InputError(f"Its header gives {count} frames, but its pixel data holds {found}.")
    if found < count and not log.advice:
        log.damage(f"Only {found} of {count} frames were found, so some may be out of place.")
    return owners


def _items(data: Bytes, position: int, log: DamageLog) -> list[Extent]:
    """Follow the items' lengths, and search for the next item where one leads astray."""
    items: list[Extent] = []
    while position + 8 <= len(data) and data[position : position + 4] != _END:
        start = position + 8
        stop = start + int.from_bytes(data[position + 4 : start], "little")
        sound = data[position : position + 4] == _ITEM and (stop > start or not items)
        following = data[stop : stop + 4]
        # Where only the next tag is spoilt, this item still ends with its frame.
        fits = following in (_ITEM, _END) or b"\xff\xd9" in data[max(stop - 3, start) : stop]
        if not sound or stop > len(data) or not fits:
            found = [at for tag in (_ITEM, _END) if (at := data.find(tag, start)) >= 0]
            following_at = min(found, default=len(data))
            stop = stop if sound and stop + 8 <= following_at else following_at
            if found:
                log.quirk(f"The DICOM item at byte {position} has a wrong tag or length.")
        items.append((start, stop))
        position = stop
    if data[position : position + 4] != _END:
        log.quirk("The DICOM pixel data has no end.")
        log.advice = (FETCH_AGAIN,)
    return items


def _without_padding(frame: bytes) -> bytes:
    """Fragments have even lengths, so a byte may follow the end marker."""
    return frame[:-1] if frame[-3:-1] == b"\xff\xd9" else frame
