"""Restoring, previewing and searching a marked image."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import wavemend
from wavemend import Image, InputError, Problem, Progress, Result
from wavemend._api import search
from wavemend.arrays.boxes import Box, Index, corner
from wavemend.arrays.chunks import chunk_grid, compute_chunks
from wavemend.core.scale import to_dtype
from wavemend.gui.layers.arrangement import Arrangement
from wavemend.gui.layers.findings import Findings
from wavemend.gui.running.markup import Drawn, Markup
from wavemend.gui.running.worker import Mailbox
from wavemend.io import Place
from wavemend.salvaging.run import spread_over


@dataclass(frozen=True)
class Restoration:
    """A finished run."""

    result: Result
    #: The restored image with its source's metadata.
    shown: Arrangement
    #: What the panel said at its start.
    markup: Markup
    options: dict[str, Any]
    #: The library's function that repeats the run, and what it takes.
    function: str
    image: Image
    mask: Any
    keywords: dict[str, Any]
    #: The uncertainty at each resolution, and for each channel a value that few of its bars exceed.
    uncertainty: Sequence[Any] = ()
    ceilings: Sequence[float] = ()

    def __deepcopy__(self, memo: Any) -> "Restoration":
        return self  # napari copies the metadata of layers that it splits

    def follows(self, options: Mapping[str, Any]) -> bool:
        """Whether it ran with this method and these options."""
        plain = [
            {key: id(value) if hasattr(value, "shape") else value for key, value in each.items()}
            for each in (options, self.options)
        ]
        return plain[0] == plain[1]


def restore(
    markup: Markup,
    options: dict[str, Any],
    mailbox: Mailbox,
    last: Restoration | None = None,
    view: Box | None = None,
) -> Restoration:
    """Restore an image in memory, or the ``view`` of any. What the ``last`` run got right stays."""
    shown, image, asked = markup.shown, markup.shown.level(0), (markup, options)
    state = markup.state  # taken here, where the viewer does not wait for it
    if (path := markup.damaged_file) is not None and view is None:
        mailbox.stage, own = "Repairing the file…", options if markup.repairs_only else {}
        repaired = wavemend.repair(path, progress=mailbox.report, **own)
        damaged = spread_over(repaired.damage.map > 0, repaired.image.shape)
        if image.axes.endswith("YX") and len(image.axes) > repaired.damage.map.ndim:  # on a slider
            shown = Arrangement(image := Image(repaired.image, axes="YXS"), (2, 0, 1))
            markup = replace(markup, shown=shown)
        image = replace(image, data=repaired.image, estimated=damaged)
        image = replace(image, source=image.source or Place(path))
        if markup.repairs_only:
            repaired = replace(repaired, filled=damaged)
            return _finished(repaired, shown, *asked, "repair", image, None, own)
    arguments = markup.arguments()
    mask, keywords = arguments.pop("mask", None), options | markup.keywords() | arguments
    if markup.coefficients is not None:
        return _from_coefficients(markup, options, mask, mailbox)
    less: dict[str, Any] = {} if view is None else {"region": shown.image_box(view)}
    if last and last.follows(options) and last.markup.keywords() == markup.keywords():
        # With no change at all, the user asks for a whole run.
        same = [now == then for now, then in zip(state, last.markup.state, strict=True)]
        less = {"earlier": last.result} if same == [False, True] else {}
    progress = _watching(mailbox, options, shown.apart)
    result = wavemend.restore(image, mask, progress=progress, **keywords, **less)
    _need_damage(result.filled.any(), options, "" if view is None else " in view")
    return _finished(result, shown, *asked, "restore", image, mask, keywords)


def restore_as_viewed(
    markup: Markup, options: dict[str, Any], boxes: Mapping[int, Box], mailbox: Mailbox
) -> Restoration:
    """Return a lazy result, of which a box of the layer is solved already at some levels.

    Each coarser level is restored from the source's own, so that an overview needs no more than
    its own pixels. With marks that hold only at full resolution, it samples the finest instead.
    """
    mailbox.stage, shown = "Restoring what is in view…", markup.shown
    _need_damage(markup.may_mark or shown.image.marked_by, options)
    calls = [options | markup.keywords() | markup.arguments()]
    coarser = range(1, len(shown.image.overviews) + 1)
    if not (markup.files or "max_hole_size" in markup.rules):
        calls += [options | markup.keywords(level) | markup.arguments(level) for level in coarser]
    results: list[Any] = [wavemend.restore(shown.level(n), **call) for n, call in enumerate(calls)]
    images, bars = ([getattr(each, name) for each in results] for name in ("image", "uncertainty"))
    for arrays in (images, bars := [each for each in bars if each is not None]):
        arrays += [shown.sampled(arrays[0], level) for level in coarser[len(calls) - 1 :] if arrays]
    chunks = [
        ((bars or images)[level], index)
        for level, box in boxes.items()
        for index in chunk_grid((bars or images)[level]).touching(shown.image_box(box))
    ]
    seen = compute_chunks(chunks, lambda _, part: part if bars else None, mailbox.advance)
    # Where each channel is a chunk of its own, they share their ceiling.
    tops = np.max([_ceilings(shown, part) for part in seen if bars] or [[0]], axis=0)
    count = 1 if shown.separate is None else shown.image.data.shape[shown.separate]
    call = ("restore", shown.image, calls[0].pop("mask", None), calls[0])
    restored, ceilings = shown.holding(*images), np.resize(tops, count).tolist()
    return Restoration(results[0], restored, markup, options, *call, bars, ceilings)


def find_damage(
    markup: Markup, options: dict[str, Any], shape: tuple[int, ...], mailbox: Mailbox
) -> tuple[Findings, list[str]]:
    """Return what detectors find, for a paint layer of ``shape``, and their notes."""
    mailbox.stage, shown = "Looking for damage…", markup.shown

    def located(origin: Index, found: np.ndarray) -> np.ndarray:
        return np.argwhere(found) + origin

    keywords = markup.arguments(findings=False) | markup.layout() | markup.rules
    found, summed = search(shown.level(0), **options, **keywords)
    if isinstance(found, np.ndarray):
        samples = np.argwhere(found)
    else:
        grid = chunk_grid(found)
        chunks = [(found, index) for index in grid.indices()]
        parts = compute_chunks(
            chunks, lambda i, v: located(corner(grid.box(i)), v), mailbox.advance
        )
        samples = np.concatenate(parts)
    steps = [1] * (len(shape) - 2) + [-(-max(markup.levels[0].shape[-2:]) // max(shape[-2:]))] * 2
    samples = samples[np.lexsort((samples[:, shown.axes] // steps).T[::-1])]
    points = (samples[:, shown.axes] + 0.5) / steps - 0.5
    channels = 0 * samples[:, 0] if shown.separate is None else samples[:, shown.separate]
    return Findings(shape, points, channels, np.ones(len(points), bool), options), [*summed.notes()]


def measure(
    run: Restoration,
    objects: Any,
    axes: Mapping[int, str],
    channels: Mapping[int, str],
    mailbox: Mailbox,
) -> dict[str, list[Any]]:
    """Return the table of the objects in a drawing, given the names of the layer's axes."""
    mailbox.stage, shown = "Measuring…", run.markup.shown
    # An object extends in depth. It is measured anew at each time, and in planes that it lacks.
    lacking = shown.axes[: -len(objects.levels[0].shape)]
    apart = [
        a for a in shown.order if a in lacking or a not in axes or shown.image.axes[a] in "TCS"
    ]
    labels = run.markup.on_image([Drawn(objects, "values")])
    if isinstance(labels, np.ndarray):
        labels = np.broadcast_to(labels, shown.image.data.shape)
    table = {name: each.tolist() for name, each in run.result.measure(labels, apart).items()}
    if shown.separate is not None:
        own = f"axis {shown.separate}"
        table[own] = [channels.get(number, number) for number in table[own]]
    names = {f"axis {axis}": axes.get(axis, "channel") for axis in apart}
    return {names.get(name, name.replace("_", " ")): column for name, column in table.items()}


def _from_coefficients(
    markup: Markup, options: dict[str, Any], mask: Any, mailbox: Mailbox
) -> Restoration:
    shown, image, about = markup.shown, markup.shown.image, markup.coefficients or {}
    keywords = {key: about[key] for key in ("transform", "levels")}
    keywords["channel_axis"], dtype = image.channel_axis, about.get("dtype")

    def displayed(pixels: np.ndarray) -> np.ndarray:
        return pixels if dtype is None else to_dtype(pixels, np.dtype(dtype))

    if isinstance(mask, list):
        mask = np.logical_or.reduce([each.data for each in mask])
    problem = Problem.from_coefficients(image.data, mask, **keywords)
    _need_damage(problem.lost.any(), options)
    progress = _watching(mailbox, options, lambda pixels: shown.apart(displayed(pixels)))
    result = wavemend.solve(problem, progress=progress, **options)
    call = ("inpaint_coefficients", image, mask, options | keywords)
    return _finished(replace(result, image=displayed(result.image)), shown, markup, options, *call)


def _finished(result: Result, shown: Arrangement, *call: Any) -> Restoration:
    restoration = Restoration(result, shown.holding(result.image), *call)
    if (bars := result.uncertainty) is None:
        return restoration
    return replace(restoration, uncertainty=[bars], ceilings=_ceilings(shown, bars))


def _need_damage(found: Any, options: Mapping[str, Any], where: str = "") -> None:
    if not (found or options.get("noise")):
        raise InputError(
            f"Nothing{where} is marked as missing. Paint over the damage, or find it, first."
        )


def _watching(
    mailbox: Mailbox, options: Mapping[str, Any], frame: Callable[[np.ndarray], Any]
) -> Callable[[Progress], None]:
    """Return the callback that shows a run as it goes on."""
    mailbox.stage = "Preparing… A method's first run also compiles it."

    def report(progress: Progress) -> None:
        mailbox.stage = f"Restoring with {options['method']}…"
        mailbox.report(progress)
        if (image := progress.image) is not None and progress.fraction < 1:
            mailbox.send_frame(lambda: frame(image()))

    return report


def _ceilings(shown: Arrangement, bars: np.ndarray) -> list[float]:
    positive = (each[each > 0] for each in replace(shown, rgb=False).apart(bars))
    return [float(np.quantile(each, 0.99)) if each.size else 0.0 for each in positive]
