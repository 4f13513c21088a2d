"""`write_result`: what `inpaint_file` writes, for a result that is at hand already."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wavemend.arrays.lazy import block_boxes, derived, is_lazy
from wavemend.arrays.sources import load
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.progress import CancelEvent, Progress, ProgressCallback, cancelled_by
from wavemend.core.result import Result
from wavemend.files.batch import check_exact
from wavemend.files.error_arrays import on_errors, read_errors, restored_parts
from wavemend.files.maps import check_map, write_map
from wavemend.files.part_runs import FilledPart, history_of
from wavemend.files.report import Report, result_entry, write_report
from wavemend.io import Destination, Image, check_output, format_named, output_format, parts
from wavemend.io.place import PlaceLike, located
from wavemend.io.storage import real, same_file
from wavemend.io.writing import edited_source


def write_result(
    output: PlaceLike,
    result: Result,
    image: Image,
    *,
    save_mask: PlaceLike | None = None,
    save_uncertainty: PlaceLike | None = None,
    update_errors: bool = False,
    report: PlaceLike | None = None,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
) -> Report:
    """Write the `Result` for an `Image` as `inpaint_file` would, and return the `Report`.

    The output has the image's metadata, and says in its history what was filled. The file that
    the image came from is never replaced. The keywords are those of `inpaint_file`.
    """
    if result.image.shape != image.data.shape:
        shapes = {"ours": result.image.shape, "theirs": image.data.shape}
        text = "The result has the shape {ours}, and its image {theirs}."
        raise InputError(Note("bad-option", text, **shapes))
    if (save_uncertainty or update_errors) and result.uncertainty is None:
        text, advice = "This result has no error bars.", "Restore with {uncertainty=True}."
        raise InputError(Note("no-bars", text, advice))
    wanted = {"mask": save_mask, "uncertainty": save_uncertainty}
    maps = {name: located(path) for name, path in wanted.items() if path is not None}
    check_outputs([output, *maps.values(), *filter(None, [report])], image, overwrite)
    for name, path in maps.items():
        check_exact(path)
        check_map(path, [image], bool if name == "mask" else np.float32)

    blank = image.with_data(result.image)
    source, name = edited_source(blank)
    errors = read_errors(image.source, {name: image}) if update_errors and image.source else {}
    destination = Destination(output, {name: blank} | errors, source, overwrite=overwrite)
    if update_errors and not (errors and destination.edits):
        text = "{update_errors=True} needs an output in the input's format, not {path}."
        raise InputError(Note("bad-option", text, path=located(output)))
    arrays: dict[str, Any] = {
        "image": result.image,
        "mask": result.filled,
        "uncertainty": result.uncertainty,
    }
    if is_lazy(result.image):
        from wavemend.arrays.chunks import solved_ahead

        arrays = {key: each if each is None else solved_ahead(each) for key, each in arrays.items()}
    part = _Held(name, image, arrays, errors, result)

    def tell(share: float) -> None:
        if progress is not None:
            progress(Progress(fraction=share))

    with cancelled_by(cancel), destination.drafting() as draft:
        notes = destination.write_to(draft, restored_parts([part]), tell)
        notes += [*on_errors([part]), *_on_other_parts(image)] if destination.edits else []
        for kind, path in maps.items():
            notes += write_map(path, [image], [arrays[kind]], overwrite, part.counts[1])
    size = image.data.size // (
        1 if part.channel_axis is None else image.data.shape[part.channel_axis]
    )
    facts = {"input": image.source and str(image.source), "output": str(located(output))}
    entry = Report(
        facts
        | result_entry(result)
        | {"shape": image.data.shape, "axes": image.axes, "dtype": result.image.dtype.name}
        | {"filled": part.pixels, "filled_share": part.pixels / size}
        | {f"saved_{kind}": str(maps[kind]) if kind in maps else None for kind in wanted}
        | {"notes": [*result.notes, *notes], "error": None}
    )
    if report is not None:
        command = "repair" if hasattr(result, "damage") else "inpaint"
        write_report(report, command, result.settings, [entry], overwrite=overwrite)
    return entry


def check_outputs(paths: Sequence[PlaceLike], image: Image, overwrite: bool) -> None:
    """Raise `InputError` unless an image, and then the files beside it, may be written there."""
    places = [located(path) for path in paths]
    if len(set(map(real, places))) < len(places):
        raise InputError(Note("bad-option", "Two outputs have one name. Give them different ones."))
    for place in places:
        if image.source is not None and same_file(image.source.storage, place):
            text = "{path} is the original, which is never replaced."
            raise InputError(Note("is-input", text, "Choose another name.", path=place))
        check_output(place, overwrite)
    if format_named(places[0]) is None:
        output_format(places[0])


@dataclass
class _Held(FilledPart):
    name: str
    image: Image
    outputs: dict[str, Any]
    errors: Any
    result: Result

    @property
    def channel_axis(self) -> int | None:
        """The axis along which samples make up one pixel. Coefficients count singly."""
        return None if "transform" in self.result.settings else self.image.channel_axis

    @cached_property
    def counts(self) -> tuple[int, bool]:
        """How many pixels were filled, and whether in all of their channels."""
        filled, axis, pixels, samples = self.result.filled, self.channel_axis, 0, 0
        sides = list(derived(np.asarray, filled).chunks or [1] * filled.ndim)
        if axis is not None:
            sides[axis] = filled.shape[axis]
        for block in (load(filled, box) for box in block_boxes(filled.shape, sides)):
            pixels += int(np.count_nonzero(block if axis is None else block.any(axis)))
            samples += int(np.count_nonzero(block))
        return pixels, axis is not None and samples == pixels * sides[axis]

    @property
    def pixels(self) -> int:
        return self.counts[0]

    @property
    def history(self) -> tuple[str, ...]:
        own = self.result.settings
        about = own.get("method", "no method"), bool(own.get("noise")), "transform" in own
        return self.image.history or history_of(self.name, self.pixels, *about)


def _on_other_parts(image: Image) -> list[Note]:
    with suppress(InputError):  # the source may be gone
        source = image.source
        if source and source.part and sum(part.picture for part in parts(source.location)) > 1:
            text = "Only part {part} is restored. The others are copied as they are."
            return [Note("one-part", text, part=source.part)]
    return []
