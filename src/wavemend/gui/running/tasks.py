"""Restoring, previewing and searching a marked image."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import wavemend
from wavemend import Image, InputError, Note, Problem, Progress, Result, WavemendWarning
from wavemend._api import search
from wavemend.arrays.boxes import Box, Index, corner, grown, within
from wavemend.arrays.foreign import equal_to
from wavemend.core.method import Traits, choose_method
from wavemend.core.scale import to_dtype
from wavemend.gui.layers.arrangement import Arrangement
from wavemend.gui.layers.drawings import EVERY_CHANNEL
from wavemend.gui.layers.placing import read_box
from wavemend.gui.running.markup import Markup
from wavemend.gui.running.on_demand import chunk_grid, compute_chunks
from wavemend.gui.running.worker import Mailbox
from wavemend.io import Place

#: A preview may draw on this many planes on each side of its own.
_NEIGHBOURS = 2
_catching = threading.Lock()


@dataclass(frozen=True)
class Restoration:
    """A finished run."""

    result: Result
    #: The restored image with its source's metadata.
    shown: Arrangement
    #: The library's function that repeats the run, and what it takes.
    function: str
    image: Image
    mask: Any
    keywords: dict[str, Any]
    #: The uncertainty at each resolution, and a value that few of its pixels exceed.
    uncertainty: Sequence[Any] = ()
    ceiling: float = 1.0

    def __deepcopy__(self, memo: Any) -> "Restoration":
        return self  # napari copies the metadata of layers that it splits


def restore(markup: Markup, options: dict[str, Any], mailbox: Mailbox) -> Restoration:
    """Restore an image in memory: its file's losses, its coefficients or its pixels."""
    markup, shown, image = markup.prepared(), markup.shown, markup.shown.image
    if (path := markup.damaged_file) is not None:
        mailbox.stage, own = "Repairing the file…", options if markup.repairs_only else {}
        repaired = wavemend.repair(path, progress=mailbox.report, cancel=mailbox.cancel, **own)
        damaged = (repaired.damage.map > 0)[(..., None)[: repaired.image.ndim - 1]]
        damaged = np.broadcast_to(damaged, repaired.image.shape)
        if image.axes.endswith("YX") and len(image.axes) == damaged.ndim == 3:  # bands on a slider
            shown = Arrangement(image := Image(repaired.image, axes="YXS"), (2, 0, 1))
            markup = replace(markup, shown=shown)
        image = replace(image, data=repaired.image, estimated=damaged)
        image = replace(image, source=image.source or Place(path))
        if markup.repairs_only:
            return _finished(replace(repaired, filled=damaged), shown, "repair", image, None, own)
    if markup.coefficients is None:
        return _fill(markup, image, markup.drawn(), options, mailbox)
    keywords = {key: markup.coefficients[key] for key in ("transform", "levels")}
    keywords["channel_axis"], dtype = image.channel_axis, markup.coefficients.get("dtype")

    def displayed(pixels: np.ndarray) -> np.ndarray:
        return pixels if dtype is None else to_dtype(pixels, np.dtype(dtype))

    mask = markup.drawn()
    problem = Problem.from_coefficients(image.data, mask, **keywords)
    _need_damage(problem.lost.any(), options)
    watching = _watching(mailbox, options, lambda pixels: shown.apart(displayed(pixels)))
    result = wavemend.solve(problem, **watching, **options)
    result = replace(result, image=displayed(result.image))
    return _finished(result, shown, "inpaint_coefficients", image, mask, options | keywords)


def preview(markup: Markup, options: dict[str, Any], view: Box, mailbox: Mailbox) -> Restoration:
    """Restore a box of the layer, from as much around it as the method needs."""
    markup, image, view = markup.prepared(), markup.shown.image, markup.shown.image_box(view)
    own = {key: value for key, value in options.items() if key not in ("method", "noise")}
    reach = choose_method(options["method"], own, Traits("pixels", len(markup.axes))).reach
    layout, shape = markup.layout(), image.data.shape
    margins = dict.fromkeys(layout["axes"], reach + markup.rules.get("grow", 0))
    margins[layout["channel_axis"]] = max(shape)
    box = tuple(grown(view, margins.get(a, _NEIGHBOURS), shape)[a] for a in range(len(shape)))
    marks = {n: mark if callable(mark) else read_box(mark, box) for n, mark in image.marks.items()}
    part = replace(image, data=read_box(image.data, box), marks=marks, estimated=None, overviews=())
    mask, view = markup.drawn(box), within(view, box)
    # The holes of the planes around need no filling.
    ignore = np.array(wavemend.make_mask(part, mask, **layout, **markup.rules).mask)
    ignore[tuple(slice(None) if axis in margins else at for axis, at in enumerate(view))] = False
    options = options | ({"ignore": ignore} if ignore.any() else {})
    return _fill(markup, part, mask, options, mailbox, view)


def restore_as_viewed(
    markup: Markup, options: dict[str, Any], boxes: Mapping[int, Box], mailbox: Mailbox
) -> Restoration:
    """Return a lazy result, of which a box of the layer is solved already at some levels.

    Each coarser level is restored from the source's own, so that an overview needs no more than
    its own pixels.
    """
    mailbox.stage = "Restoring what is in view…"
    markup, shown = markup.prepared(), markup.shown
    _need_damage(markup.may_mark, options)
    levels = range(len(shown.image.overviews) + 1)
    masks = [markup.drawn_lazily(level) for level in levels]
    results: list[Any] = [
        wavemend.restore(shown.level(level), masks[level], **markup.keywords(level), **options)
        for level in levels
    ]
    bars = [result.uncertainty for result in results if result.uncertainty is not None]
    arrays = bars or [result.image for result in results]
    chunks = [
        (arrays[level], index)
        for level, box in boxes.items()
        for index in chunk_grid(arrays[level]).touching(shown.image_box(box))
    ]
    ceilings = compute_chunks(chunks, mailbox, lambda _, values: _ceiling(values) if bars else 0)
    restored = shown.holding(*(result.image for result in results))
    call = ("restore", shown.image, masks[0], options | markup.keywords())
    return Restoration(results[0], restored, *call, bars, max(ceilings, default=0) or 1.0)


def find_damage(
    markup: Markup, options: dict[str, Any], shape: tuple[int, ...], mailbox: Mailbox
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return what detectors find: flat indices into labels of ``shape``, channels, and notes."""
    mailbox.stage = "Looking for damage…"
    shown, image = markup.shown, markup.shown.level(0)
    if (value := markup.rules.get("missing_value")) is not None:
        image = replace(image, marks={**image.marks, "value": lambda v: equal_to(v, value)})
    steps = [1] * (len(shape) - 2) + [-(-max(markup.levels[0].shape[-2:]) // max(shape[-2:]))] * 2

    def located(origin: Index, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = [places + start for places, start in zip(np.nonzero(found), origin, strict=True)]
        pixels = tuple(index[axis] // step for axis, step in zip(shown.axes, steps, strict=True))
        every = np.full(len(index[0]), EVERY_CHANNEL)
        channels = every if shown.separate is None else 1 << index[shown.separate]
        return np.ravel_multi_index(pixels, shape), channels.astype(np.uint8)

    found, findings = search(image, **options, **markup.layout(), cancel=mailbox.cancel)
    notes: list[str] = [*findings.notes()]
    if isinstance(found, np.ndarray):
        return *located((0,) * found.ndim, found), notes
    grid = chunk_grid(found)
    chunks = [(found, index) for index in grid.indices()]
    parts = compute_chunks(chunks, mailbox, lambda i, values: located(corner(grid.box(i)), values))
    places, channels = map(np.concatenate, zip(*parts, strict=True))
    return places, channels, notes


@contextmanager
def noting() -> Iterator[list[str]]:
    """Yield a list that holds the library's warnings once the block has ended."""
    notes: list[str] = []
    with _catching, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WavemendWarning)
        yield notes
    notes += [Note.of(each.message) for each in caught if each.category is WavemendWarning]


def _fill(
    markup: Markup,
    image: Image,
    mask: Any,
    options: dict[str, Any],
    mailbox: Mailbox,
    view: Box = (),
) -> Restoration:
    keywords, shown = options | markup.keywords(), markup.shown
    watching = _watching(mailbox, options, lambda pixels: shown.apart(pixels[view]))
    result = wavemend.restore(image, mask, **watching, **keywords)
    _need_damage(result.filled[view].any(), options, " in view" * bool(view))
    bars = None if result.uncertainty is None else result.uncertainty[view]
    result = replace(result, image=result.image[view], filled=result.filled[view], uncertainty=bars)
    return _finished(result, shown, "restore", image, mask, keywords)


def _finished(result: Result, shown: Arrangement, *call: Any) -> Restoration:
    restoration = Restoration(result, shown.holding(result.image), *call)
    if (bars := result.uncertainty) is None:
        return restoration
    return replace(restoration, uncertainty=[bars], ceiling=_ceiling(bars) or 1.0)


def _need_damage(found: Any, options: Mapping[str, Any], where: str = "") -> None:
    if not (found or options.get("noise")):
        raise InputError(
            f"Nothing{where} is marked as missing. Paint over the damage, or find it, first."
        )


def _watching(
    mailbox: Mailbox, options: Mapping[str, Any], frame: Callable[[np.ndarray], Any]
) -> dict[str, Any]:
    """Return the keywords that show a run as it goes on, and let it be cancelled."""
    mailbox.stage = "Preparing… A method's first run also compiles it."

    def report(progress: Progress) -> None:
        mailbox.stage = f"Restoring with {options['method']}…"
        mailbox.report(progress)
        if (image := progress.image) is not None and progress.fraction < 1:
            mailbox.send_frame(lambda: frame(image()))

    return {"progress": report, "cancel": mailbox.cancel}


def _ceiling(bars: np.ndarray) -> float:
    positive = bars[bars > 0]
    return float(np.quantile(positive, 0.99)) if positive.size else 0.0
