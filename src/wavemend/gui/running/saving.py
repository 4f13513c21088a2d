"""The ways out: a result to a file, the same settings to a folder, and the call as Python."""

import math
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari import current_viewer
from napari.layers import Layer

import wavemend
from wavemend import InputError, Note, Report, WavemendWarning
from wavemend.core.words import counted
from wavemend.files.batch import map_name, stem
from wavemend.files.results import check_outputs
from wavemend.gui.layers.arrangement import Arrangement, arrangement_of
from wavemend.gui.layers.channels import channels_of
from wavemend.gui.layers.records import LayerData, record_of
from wavemend.gui.running.markup import ON_MASKS, Markup
from wavemend.gui.running.phrasing import OUT_OF_DATE, in_controls
from wavemend.gui.running.tasks import Restoration
from wavemend.gui.running.worker import Mailbox
from wavemend.io import Place, format_named

#: Of a folder's failures and notes, the panel shows this many. The report has them all.
_MOST_SHOWN = 3
_MAPS = ("mask", "uncertainty")
_catching = threading.Lock()


def write_layers(path: str, given: Sequence[LayerData]) -> list[str]:
    """napari's writer: an image, or its channels' layers, with its source's metadata."""
    # napari tells a writer nothing of the file that a layer came from, or of its other channels.
    present = list(getattr(current_viewer(), "layers", ()))
    same = {(each.name, id(each.data)): each for each in present}
    layers = [
        same.get((own["name"], id(data))) or Layer.create(data, own | {"visible": False}, kind)
        for data, own, kind in given
    ]
    sources = channels_of(list(dict.fromkeys(present + layers)), layers[0])
    shown, own = arrangement_of(sources), record_of(layers[0])
    try:
        if not set(layers) <= set(sources.values()):
            raise InputError("A file holds one image. Select one layer, or one image's channels.")
        if "run" in own and own["arrangement"].fits(layers[0]):
            result = replace(own["run"].result, image=shown.image.data)
            image = replace(shown.level(0), marks=own["run"].image.marks)
            notes = wavemend.write_result(path, result, image, overwrite=True).notes
            notes = [note for note in notes if note not in result.notes]
        else:
            check_outputs([path], shown.image, overwrite=True)
            notes = wavemend.write(path, shown.level(0), overwrite=True)
    except InputError as error:
        raise InputError(in_controls(error)) from error
    for note in [*notes, *_unsaved(shown), *([OUT_OF_DATE] if own.get("stale") else ())]:
        warnings.warn(in_controls(note), WavemendWarning, stacklevel=2)
    return [path]


def suggested_path(shown: Arrangement, name: str, folder: Path) -> Path:
    """Return a name for a result: beside its source, and in that format if it can be written."""
    image, source, suffix = shown.image, shown.image.source, ".tif"
    name = "".join(letter if letter.isalnum() else "_" for letter in name)
    if source is not None and not source.is_url:
        folder, name, found = source.path.parent, stem(source), format_named(source)
        if found is not None and found.writable:
            suffix = ".png" if found.lossy else source.name[len(name) :]
    elif image.overviews and not isinstance(image.data, np.ndarray):
        suffix = ".ome.zarr"
    # A plain TIFF or a picture has no room for all that a layer may have been told.
    if shown.revised or (image.channel_names and not image.format):
        suffix = ".ome.tif" if suffix in (".tif", ".tiff", ".png", ".npy") else suffix
    return folder / f"{name}_restored{suffix}"


def saver(run: Restoration, shown: Arrangement, wishes: dict[str, Any]) -> Callable[[Mailbox], str]:
    """Return work that writes a result and says so, or raise `InputError` for a wrong name."""
    path, image = wishes["output"], shown.level(0)
    beside = {f"save_{kind}": path.with_name(map_name(path, kind)) for kind in _MAPS}
    beside["report"] = path.with_name(f"{stem(path)}_report.json")
    beside = {key: each for key, each in beside.items() if wishes[key]}
    keywords = {key: wishes.get(key, False) for key in ("overwrite", "update_errors")} | beside
    if image.source is None and _holds(path, image.data):
        image = replace(image, source=Place(str(path)))
    check_outputs([path, *beside.values()], image, wishes["overwrite"])

    def save(mailbox: Mailbox) -> str:
        mailbox.stage = f"Saving {path.name}…"
        report = wavemend.write_result(path, run.result, image, progress=mailbox.report, **keywords)
        notes = [note for note in report.notes if note not in run.result.notes] + _unsaved(shown)
        names = ", ".join(each.name for each in (path, *beside.values()))
        return "\n".join([f"Saved {names} in {path.parent}.", *map(in_controls, notes)])

    return save


def apply_to_folder(
    markup: Markup, options: dict[str, Any], wishes: Mapping[str, Any], mailbox: Mailbox
) -> tuple[str, bool]:
    """Treat each file of a folder like the marked image. Returns words, and if all went well."""
    output, reports = wishes["output"], list[Report]()
    keywords = options | {key: wishes[key] for key in ("overwrite", "subfolders")}
    keywords |= {f"save_{kind}": output / kind for kind in _MAPS if wishes[f"save_{kind}"]}
    keywords |= {"report": output / "report.json"} if wishes["report"] else {}
    function: Any = wavemend.inpaint_file
    if markup.repairs_only:
        function, keywords["save_map"] = wavemend.repair_file, keywords.pop("save_mask", None)
    elif markup.coefficients is None:
        own = _marks_for_files(markup if wishes["drawn"] else _without_masks(markup))
        keywords |= own | {"ignore": own["ignore"] + keywords.get("ignore", [])}
        keywords["update_errors"] = wishes.get("update_errors", False)

    def tell(report: Report) -> None:
        reports.append(report)
        mailbox.stage = f"{counted(len(reports), 'file')} done, into {output}…"

    mailbox.stage = f"Restoring into {output}…"
    with _catching, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WavemendWarning)
        function(wishes["folder"], output, progress=mailbox.report, on_file=tell, **keywords)
    failures = [report.error for report in reports if report.error]
    lines: list[Any] = [
        *failures,
        *(each.message for each in caught if each.category is WavemendWarning),
    ]
    lines += [note for report in reports for note in report.get("notes", ())]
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
        f"{key}=run.keywords[{key!r}]"
        if hasattr(value, "shape") or key == "ignore"
        else f"{key}={value!r}"
        for key, value in restoration.keywords.items()
    ]
    arguments = "".join(f"    {argument},\n" for argument in (*first, *keywords))
    ending = "" if function == "inpaint_coefficients" else ".image"
    return (
        f"import wavemend\n\nrun = viewer.layers[{layer_name!r}].metadata['wavemend']['run']\n"
        f"restored = wavemend.{function}(\n{arguments}){ending}\n"
    )


def _without_masks(markup: Markup) -> Markup:
    rules = {key: value for key, value in markup.rules.items() if key not in ON_MASKS}
    return replace(markup, marks=(), files=(), rules=rules)


def _marks_for_files(markup: Markup) -> dict[str, Any]:
    """Return the keywords that mark other files, whose axes may differ from this image's."""
    marks = tuple(mark for mark in markup.marks if mark.drawing.state() is not None)
    keywords, image = markup.keywords(), markup.shown.image
    letters, channel = "".join(image.axes[a] for a in keywords["axes"]), keywords["channel_axis"]
    if channel == "none" or (image.axes[channel] != "Q" and image.format):
        del keywords["channel_axis"]  # each file names its own
    if "Q" not in letters:
        keywords["axes"] = None if set(letters) == set("YX") else letters

    def general(mask: Any) -> Any:
        """Return what is the same in every plane and channel as a plane, which suits any stack."""
        if not isinstance(mask, np.ndarray) or keywords["axes"] is not None:
            return mask
        plane = mask[tuple(slice(None if a in "YX" else 1) for a in image.axes)]
        return plane.squeeze() if (mask == plane).all() else mask

    masks = replace(markup, marks=marks).masks(findings=False)
    return keywords | {name: [*map(general, given)] for name, given in masks.items()}


def _holds(path: Path, pixels: Any) -> bool:
    """Say whether a file has these pixels. After Split Stack, nothing else tells the original."""
    with suppress(InputError):
        old = wavemend.read(path, lazy=True).data
        if isinstance(pixels, np.ndarray) and (old.size, old.dtype) == (pixels.size, pixels.dtype):
            sums = (np.nansum(np.asarray(each), dtype=float) for each in (old, pixels))
            return math.isclose(*sums, rel_tol=1e-12)
    return False


def _unsaved(shown: Arrangement) -> list[Note]:
    lost = ", ".join(shown.unsaved)
    return [Note("not-kept", "Not kept: {lost}.", lost=lost)] if lost else []
