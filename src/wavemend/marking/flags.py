"""Masks of many values, such as quality flags and scene classes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavemend.core.errors import InputError, suggestion
from wavemend.core.notes import Note

#: `Image.flags`: the bits and the value of each flag, by its name.
Flags = Mapping[str, tuple[int, int | None]]

_LISTED = 12
#: Values beyond this many are not told apart in a census.
_COUNTED = 4096


def checked_flags(given: Any, keyword: str) -> tuple[int | str, ...] | None:
    """Return ``mask_bits`` or ``mask_values`` as whole numbers and names."""
    if given is None:
        return None
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    words = [word.strip() for each in several for word in str(each).split(",")]
    found = [int(float(w)) if re.fullmatch(r"[-+]?\d+\.0*", w) else w for w in words]
    found = [int(w) if re.fullmatch(r"[-+]?\d+", str(w)) else w for w in found]
    for entry in found:
        if isinstance(entry, int):
            usable = keyword == "mask_values" or 0 <= entry < 64
        else:
            usable = bool(re.search(r"[^\W\d]", entry)) and entry not in ("True", "False", "nan")
        if not usable:
            what = "whole numbers" if keyword == "mask_values" else "bits from 0 to 63"
            said = f"{{{keyword}=}} takes {what} or the names of flags, not {{entry!r}}."
            raise InputError(Note("bad-option", said, entry=entry))
    return tuple(dict.fromkeys(found)) or None


@dataclass(frozen=True)
class FlagChoice:
    """A function from a mask's values to where they raise any of some flags."""

    flags: tuple[tuple[int, int | None], ...]
    nodata: float | None

    @classmethod
    def of(
        cls,
        bits: Sequence[int | str],
        values: Sequence[int | str],
        named: Flags,
        dtype: np.dtype,
        nodata: float | None,
    ) -> "FlagChoice":
        """Return the choice for a mask, or raise `InputError` if it lacks one of the flags."""
        for bit in bits:
            if isinstance(bit, int) and dtype.kind != "f" and bit >= 8 * dtype.itemsize:
                said = "The mask holds {dtype}, which has no bit {bit}; bit 0 is the lowest."
                advice = "To choose by value, give {mask_values=}."
                raise InputError(Note("no-such-flag", said, advice, dtype=dtype.name, bit=bit))
        flags = [(1 << bit, None) if isinstance(bit, int) else _named(bit, named) for bit in bits]
        flags += [(-1, v) if isinstance(v, int) else _named(v, named) for v in values]
        return cls(tuple(flags), nodata)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        found = np.zeros(values.shape, bool)
        # xarray turns flags with a fill value into floats. NaN raises no flag.
        whole = np.nan_to_num(values, posinf=0, neginf=0).astype(np.int64)
        for bits, value in self.flags:
            if bits == -1:
                found |= values == value
                continue
            chosen = whole.view(np.uint64) & np.uint64(bits % 2**64)
            raised = chosen != 0 if value is None else chosen == value % 2**64
            # Nodata of 255 has every bit, and means none. Landsat's 1 is the flag for nodata.
            if self.nodata is not None and self.nodata != (bits if value is None else value):
                raised &= values != self.nodata
            found |= raised & (values == values)
        return found


def _named(name: str, flags: Flags) -> tuple[int, int | None]:
    for key in (name, *(key for key in flags if key.lower() == name.lower())):
        if key in flags:
            return flags[key]
    if not flags:
        said = "The mask has no names for its flags, so give numbers in place of {name!r}."
        raise InputError(Note("no-such-flag", said, name=name))
    said = "The mask has no flag {name!r}.{hint} Its flags: {names}."
    fields = {"name": name, "hint": suggestion(name, flags), "names": ", ".join(flags)}
    raise InputError(Note("no-such-flag", said, **fields))


def census(blocks: Iterable[np.ndarray]) -> Counter[float]:
    """Count how often each value but 0 occurs."""
    counts = Counter[float]()
    for block in blocks:
        values, numbers = np.unique(block[block != 0], return_counts=True)
        if len(counts) < _COUNTED:
            counts.update(dict(zip(values[:_COUNTED].tolist(), numbers.tolist(), strict=False)))
    return counts


def are_many(counts: Counter[float]) -> bool:
    """Say whether values look like flags or classes, and not like paint with soft edges."""
    if len(counts) < 2 or not all(float(value).is_integer() for value in counts):
        return False
    ((usual, _),) = counts.most_common(1)
    return not (usual == max(counts) and usual in (255, 65535) and len(counts) > _LISTED)


def on_many_values(counts: Counter[float], named: Flags, share: float, refuse: bool) -> Note:
    """Return the note on a mask of many values that marks ``share`` of the image, or raise it."""
    common = sorted(int(value) for value, _ in counts.most_common(_LISTED))
    rest = len(counts) - len(common)
    said = "All of the mask's values {values} count, so it marks {share:.0%} of the image."
    note = Note(
        "mask-many-values",
        said + (" Its flags: {names}." if named else ""),
        "To choose among them, give {mask_bits=} or {mask_values=}.",
        values=", ".join(map(str, common)) + (f" and {rest} more" if rest else ""),
        names=", ".join(named),
        share=share,
    )
    if refuse:
        raise InputError(note)
    return note
