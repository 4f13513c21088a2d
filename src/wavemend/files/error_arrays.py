"""The parts of a file that hold its errors, which a fill leaves out of date."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import derived
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.scale import to_dtype
from wavemend.files.maps import physical_bars
from wavemend.files.part_runs import FilledPart
from wavemend.io import Image, Place, read_parts


def read_errors(source: Place, images: Mapping[str, Image]) -> dict[str, Image]:
    """Return the parts that can take the bars of these images, or raise `InputError`."""
    names = [name for i in images.values() for name, power in i.errors.items() if power]
    if not (names := [name for name in names if name not in images]):
        said = "It has no array of errors, such as ERR, VAR or IVAR, for {update_errors=True}."
        raise InputError(Note("no-error-array", said, "Give {save_uncertainty=} instead."))
    if shared := [name for name in names if names.count(name) > 1]:
        said = "Its array {name} holds the errors of several parts."
        raise InputError(Note("no-error-array", said, "Choose one with {part=}.", name=shared[0]))
    return read_parts(Place(source.location), names, lazy=True)


def restored_parts(runs: Sequence[FilledPart]) -> dict[str, Image]:
    """Return all that the output replaces: the filled parts, and their errors with the bars."""
    parts = {run.name: run.restored() for run in runs}
    for run in runs:
        for name, old in run.errors.items():
            bars = physical_bars(run.image, run.outputs["uncertainty"])
            read = partial(_with_bars, old, run.image.errors[name] or 1, bars, run.outputs["mask"])
            parts[name] = old.with_data(derived(read, old.data))
    return parts


def _with_bars(old: Image, power: int, bars: Any, filled: Any, box: Box) -> np.ndarray:
    values, where = np.array(old.data[box]), np.asarray(filled[box])
    scale, offset = old.scaling or (1, 0)
    with np.errstate(divide="ignore", over="ignore"):
        new = (np.asarray(bars[box], float)[where] ** power - offset) / scale
    if values.dtype.kind != "f":
        # Packing must not round an error down to none.
        new = np.ceil(new) if power * scale > 0 else np.floor(new)
    stored = to_dtype(new, values.dtype)
    if values.dtype.kind != "f" and old.nodata is not None:
        lowest = old.nodata == np.iinfo(values.dtype).min
        stored[stored == old.nodata] = old.nodata + (1 if lowest else -1)
    values[where] = stored
    return values


def on_errors(runs: Sequence[FilledPart]) -> list[Note]:
    """Return notes on the error arrays that have the bars now, and on those that are stale."""
    filled, updated = {run.name for run in runs}, {name for run in runs for name in run.errors}
    each = {n: p for run in runs if run.pixels for n, p in run.image.errors.items()}
    stale = {name: power for name, power in each.items() if name not in {*updated, *filled}}
    notes = []
    if fresh := [name for name in each if name in updated]:
        said = "The error bars of the filled pixels are now in {names}."
        notes.append(Note("errors-updated", said, names=_listed(fresh)))
    if stale:
        said = "The errors in {names} are stale: they describe the pixels as they were."
        advice = ["Give {update_errors=True} to put the bars there."] * any(stale.values())
        notes.append(Note("errors-stale", said, *advice, names=_listed(list(stale))))
    return notes


def _listed(names: list[str]) -> str:
    return "; ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
