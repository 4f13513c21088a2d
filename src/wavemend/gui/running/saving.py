"""The ways out: a result to a file, the same settings to a folder, and the call as Python."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari import current_viewer

import wavemend
from wavemend import Image, InputError, Note, Report, WavemendWarning
from wavemend.core.progress import cancelled_by
from wavemend.core.words import counted
from wavemend.files.batch import map_name, stem
from wavemend.files.maps import write_map
from wavemend.files.report import result_entry, write_report
from wavemend.gui.layers.arrangement import arrangement_of, recall_file
from wavemend.gui.layers.records import LayerData, record_in
from wavemend.gui.running.markup import Markup
from wavemend.gui.running.on_demand import solved_ahead
from wavemend.gui.running.phrasing import in_controls
from wavemend.gui.running.tasks import Restoration, noting
from wavemend.gui.running.worker import Mailbox
from wavemend.io import check_output, format_named, output_format, parts

#: Of a folder's failures and notes, the panel shows this many. The report has them all.
_MOST_SHOWN = 3
_MAPS = ("mask", "uncertainty")


def write_layers(path: str, layers: Sequence[LayerData]) -> list[str]:
    """napari's writer: an image, or its channels' layers, with its source's metadata."""
    # napari tells a writer nothing of the file that a layer came from.
    for layer in getattr(current_viewer(), "layers", ()):
        if any(layer.name == own["name"] for _, own, _ in layers):
            recall_file(layer)
    images = {id(record_in(own["metadata"]).get("arrangement", own)) for _, own, _ in layers}
    try:
        if len(images) > 1:
            raise InputError("A file holds one image. Select one layer, or one image's channels.")
        image = arrangement_of(layers).level(0)
        _spare_original(Path(path), image)
        notes = wavemend.write(path, image, overwrite=True)
    except InputError as error:
        raise InputError(in_controls(error)) from error
    for note in notes:
        warnings.warn(in_controls(note), WavemendWarning, stacklevel=2)
    return [path]


def suggested_path(image: Image, name: str) -> Path:
    """Return a name for a result: beside its source, and in that format if it can be written."""
    source = image.source
    if source is None or source.is_url:
        bare = "".join(letter if letter.isalnum() else "_" for letter in name)
        lazy = not isinstance(image.data, np.ndarray)
        return Path.cwd() / f"{bare}_restored{'.ome.zarr' if image.overviews and lazy else '.tif'}"
    found, suffix = format_named(source), source.name[len(stem(source)) :]
    suffix = ".tif" if found is None or not found.writable else ".png" if found.lossy else suffix
    return source.path.with_name(f"{stem(source)}_restored{suffix}")


def checked_paths(restoration: Restoration, wishes: Mapping[str, Any]) -> dict[str, Path]:
    """Return the "output", and the files beside it that are wished for, or raise `InputError`."""
    path, image = wishes["output"], restoration.shown.level(0)
    paths = {"output": path}
    paths |= {k: path.with_name(map_name(path, k)) for k in _MAPS if wishes[f"save_{k}"]}
    paths |= {"report": path.with_name(f"{stem(path)}_report.json")} if wishes["report"] else {}
    for each in paths.values():
        _spare_original(each, image)
        check_output(each, wishes["overwrite"])
    if format_named(path) is None:
        output_format(path)
    return paths


def save(
    restoration: Restoration, paths: dict[str, Path], overwrite: bool, mailbox: Mailbox
) -> str:
    """Write a result to its `checked_paths`, and return what to tell the user."""
    result, image, path = restoration.result, restoration.shown.level(0), paths["output"]
    maps: dict[str, Any] = dict(zip(_MAPS, (result.filled, result.uncertainty), strict=True))
    mailbox.stage = f"Saving {path.name}…"
    lazy, axis = not isinstance(image.data, np.ndarray), image.channel_axis
    with cancelled_by(mailbox.cancel):
        pixels = solved_ahead(image.data, mailbox) if lazy else image.data
        notes = wavemend.write(path, replace(image, data=pixels), overwrite)
        for kind in maps.keys() & paths.keys():
            mailbox.stage, values = f"Saving {paths[kind].name}…", maps[kind]
            alike = axis is None or (not lazy and (values == np.take(values, [0], axis)).all())
            values = solved_ahead(values, mailbox) if lazy else values
            write_map(paths[kind], [image], [values], overwrite, bool(alike))
    if "report" in paths:
        filled = result.filled if axis is None else result.filled.any(axis)
        entry = result_entry(result) | {f"saved_{kind}": paths.get(kind) for kind in maps}
        entry |= {"input": image.source and image.source.location, "output": path, "error": None}
        entry |= {"shape": image.data.shape, "axes": image.axes, "dtype": image.data.dtype.name}
        entry |= {"filled": (count := int(filled.sum())), "filled_share": count / filled.size}
        entry |= {"notes": [*result.notes, *notes], "seconds": None if lazy else result.seconds}
        command = "repair" if restoration.function == "repair" else "inpaint"
        write_report(
            paths["report"], command, restoration.keywords, [Report(entry)], overwrite=overwrite
        )
    with suppress(InputError):  # the source may be gone
        source = image.source
        if source and source.part and sum(part.picture for part in parts(source.location)) > 1:
            text = "Only part {part} is restored. “Apply to a folder” does all."
            notes.append(Note("one-part", text, part=source.part))
    names = ", ".join(each.name for each in paths.values())
    return "\n".join([f"Saved {names} in {path.parent}.", *map(in_controls, notes)])


def apply_to_folder(
    markup: Markup, options: dict[str, Any], wishes: Mapping[str, Any], mailbox: Mailbox
) -> tuple[str, bool]:
    """Treat each file of a folder like the marked image. Returns words, and if all went well."""
    output, reports = wishes["output"], list[Report]()
    keywords = options | {"overwrite": wishes["overwrite"]}
    keywords |= {f"save_{kind}": output / kind for kind in _MAPS if wishes[f"save_{kind}"]}
    keywords |= {"report": output / "report.json"} if wishes["report"] else {}
    function: Any = wavemend.inpaint_file
    if markup.repairs_only:
        function, keywords["save_map"] = wavemend.repair_file, keywords.pop("save_mask", None)
    elif markup.coefficients is None:
        keywords |= _marks_for_files(markup, wishes["drawn"])

    def tell(report: Report) -> None:
        reports.append(report)
        mailbox.stage = f"{counted(len(reports), 'file')} done, into {output}…"

    mailbox.stage = f"Restoring into {output}…"
    with noting() as notes:
        watching = {"progress": mailbox.report, "cancel": mailbox.cancel, "on_file": tell}
        function(wishes["folder"], output, **watching, **keywords)
    failures = [report.error for report in reports if report.error]
    lines = [*failures, *notes, *(note for report in reports for note in report.get("notes", ()))]
    lines = list(dict.fromkeys(map(in_controls, lines)))
    more = [f"And {len(lines) - _MOST_SHOWN} more."] * (len(lines) > _MOST_SHOWN)
    done = f"{len(reports) - len(failures)} of {counted(len(reports), 'file')}"
    return "\n".join([f"{done} restored into {output}.", *lines[:_MOST_SHOWN], *more]), not failures


def python_call(restoration: Restoration, layer_name: str) -> str:
    """Return the lines that repeat the run behind a result layer, in napari's console."""
    function, source = restoration.function, restoration.image.source
    first = {
        "repair": [repr(source and source.location)],
        "inpaint_coefficients": ["run.image.data", "run.mask"],
    }.get(function, ["run.image", "run.mask"])
    keywords = [
        f"{key}=run.keywords[{key!r}]" if hasattr(value, "shape") else f"{key}={value!r}"
        for key, value in restoration.keywords.items()
    ]
    arguments = "".join(f"    {argument},\n" for argument in (*first, *keywords))
    ending = "" if function == "inpaint_coefficients" else ".image"
    return (
        f"import wavemend\n\nrun = viewer.layers[{layer_name!r}].metadata['wavemend']['run']\n"
        f"restored = wavemend.{function}(\n{arguments}){ending}\n"
    )


def _marks_for_files(markup: Markup, drawn: bool) -> dict[str, Any]:
    """Return the keywords that mark other files, whose axes may differ from this image's."""
    keywords, image = markup.keywords(), markup.shown.image
    letters = "".join(image.axes[axis] for axis in keywords["axes"])
    del keywords["channel_axis"]
    if "Q" not in letters:
        keywords["axes"] = None if set(letters) == set("YX") else letters
    if drawn:
        markup = markup.prepared(with_findings=False)
        keywords["mask"] = mask = markup.drawn() if markup.in_memory else markup.drawn_lazily(0)
        if isinstance(mask, np.ndarray) and keywords["axes"] is None:
            # What is the same in every plane and channel suits files with any number of them.
            plane = mask[tuple(slice(None if a in "YX" else 1) for a in image.axes)]
            keywords["mask"] = plane.squeeze() if (mask == plane).all() else mask
    return keywords


def _spare_original(path: Path, image: Image) -> None:
    source = image.source
    local = source is not None and not source.is_url and source.path.exists() and path.exists()
    if source is not None and local and source.path.samefile(path):
        raise InputError(f"{path} is the original, which is never replaced. Choose another name.")
