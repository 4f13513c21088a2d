"""Filling the pixels of which nothing survives. The arrays may be on disk."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavemend import tiling
from wavemend.arrays.boxes import Box, Index
from wavemend.core.problem import Problem
from wavemend.core.progress import ProgressCallback, check_cancelled, one_of
from wavemend.core.scale import to_dtype
from wavemend.io.image import Image
from wavemend.marking.inputs import mark_pixels
from wavemend.marking.rules import Rules
from wavemend.salvaging.solving import Solving

#: A hole with pixels further than this from all data gets a smooth fill, and no error bars. Any
#: method would only invent there, and take minutes for half of a photograph.
_DEEPEST = 48
#: Holes are gathered in cells of this side, and solved with so many cells and planes around.
_CELL, _AROUND, _PLANES = 16, 3, 2
#: Holes within so many pixels are solved together, so that the method settles only once.
_TOGETHER = 1 << 18
#: The smooth fill is worked out on a copy with at most this many pixels along a side.
_LARGEST_SIDE = 768
#: Over this share of the image's side, divided by the share that is lost, the known pixels stop
#: saying much about a hole.
_MEMORY = 0.04
_STRIP = 256
#: Bars are set for holes on average. A file has few, so that its own coverage scatters more.
_ONE_HOLE = 1.2


def smooth_fill(values: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Return 2-D ``values``, centred on mid-grey, with a membrane stretched over the lost ones.

    Far from all data the membrane would only repeat the nearest edge, so there it gives way to a
    level between mid-grey and the mean of what is known: nearer to that mean the more is known,
    and the more clearly it differs from mid-grey.
    """
    if lost.all() or not lost.any():
        return np.where(lost, np.float32(0), values)
    from scipy.ndimage import distance_transform_edt

    membrane = tiling.solve(Problem.from_pixels(values, lost), "harmonic").image
    known, share = values[~lost].astype(float), lost.mean()
    level = (1 - share) * known.mean() ** 3 / max(np.mean(known**2), 1e-9)
    trust = np.exp(-distance_transform_edt(lost) * share / (_MEMORY * max(lost.shape)))
    return np.where(lost, level + trust * (membrane - level), values).astype(np.float32)


@dataclass
class Holes:
    """The holes in the ``pixels`` of an image, which are True in ``marked``."""

    image: Image
    pixels: Any
    marked: Any
    #: For each plane with holes, the cells that have some.
    cells: dict[Index, np.ndarray] = field(default_factory=dict)
    details: list[tuple[Box, np.ndarray]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rank = len(self.image.axes.rstrip("S"))
        self.shape = self.image.data.shape[self.rank - 2 : self.rank]

    def add(self, box: Box, holes: np.ndarray, detail: np.ndarray | None) -> None:
        """Take note of a piece's holes, and of any detail that survives in them."""
        if detail is not None:
            self.details.append((box, detail))
        colours = self.image.data.shape[self.rank :]
        holes = holes.reshape(*holes.shape[: self.rank], -1)
        for own in np.argwhere(holes.any(axis=(-3, -2, -1))):
            plane = tuple(int(part.start + at) for part, at in zip(box, own, strict=False))
            if plane not in self.cells:
                self.cells[plane] = np.zeros([-(-length // _CELL) for length in self.shape], bool)
            cells, found = self.cells[plane], holes[tuple(own)]
            rows = np.flatnonzero(found.any(axis=(1, 2))) + box[-2].start
            for cell in np.unique(rows // _CELL):
                top, bottom = rows[rows // _CELL == cell][[0, -1]] + (0, 1)
                band = found[top - box[-2].start : bottom - box[-2].start]
                cells[cell, (np.flatnonzero(band.any(axis=(0, 2))) + box[-1].start) // _CELL] = True
                spread = (
                    np.broadcast_to(band, (*band.shape[:2], *colours)) if colours else band[..., 0]
                )
                self.marked[(*plane, slice(top, bottom), box[-1])] = spread

    def fill(self, solving: Solving, bars: Any, progress: ProgressCallback) -> tuple[float, int]:
        """Fill them. Returns the sum of the expected squared errors, and the samples in it."""
        for plane in self.cells if not self.image.classes else ():
            self._fill_wide(plane)
        windows, squares, count = list(self._windows()), 0.0, 0
        for number, (plane, box) in enumerate(windows):
            share = one_of(progress, number, len(windows)) or progress
            error, samples = self._fill_window(plane, box, solving, bars, share)
            squares, count = squares + samples * error**2, count + samples
        for box, detail in self.details:
            filled = self.pixels[box]
            filled = (filled + detail.reshape(filled.shape)).clip(
                *(self._range() or (None, np.inf))
            )
            self.pixels[box] = to_dtype(filled, self.pixels.dtype)
        return squares, count

    def _range(self) -> tuple[float, float] | None:
        depth = self.image.bit_depth
        return self.image.valid_range or (None if depth is None else (0, 2**depth - 1))

    def _windows(self) -> Iterator[tuple[Index, Box]]:
        from scipy import ndimage

        for plane, cells in self.cells.items():
            near = ndimage.maximum_filter(cells, 2 * _AROUND + 1)
            (around,) = boxes = ndimage.find_objects(near.view(np.uint8))
            if near[around].size * _CELL**2 > _TOGETHER:
                boxes = ndimage.find_objects(ndimage.label(near)[0])
            for box in boxes:
                yield plane, tuple(slice(part.start * _CELL, part.stop * _CELL) for part in box)

    def _fill_window(
        self, plane: Index, box: Box, solving: Solving, bars: Any, progress: ProgressCallback
    ) -> tuple[float, int]:
        """Fill the holes in a box of a plane; return the error there, and over how many samples."""
        own = np.array(self.marked[*plane, *box])
        if not own.any() or own.all():
            return 0.0, 0
        around = tuple(slice(max(at - _PLANES, 0), at + _PLANES + 1) for at in plane)
        inner = tuple(at - part.start for at, part in zip(plane, around, strict=True))
        whole = self.image
        image = Image(
            np.asarray(self.pixels[*around, *box]),
            axes=whole.axes,
            colour=whole.colour,
            classes=whole.classes,
            nodata=whole.nodata,
            valid_range=self._range(),
        )
        others = np.asarray(self.marked[*around, *box]) | image.missing
        for mask in (mark for mark in whole.marks.values() if not callable(mark)):
            others |= mask[*around, *box]
        wanted = np.zeros(others.shape, bool)
        wanted[inner], others[inner] = own, others[inner] & ~own
        method, options = solving.for_pixels()
        solving.settings = {"method": solving.method, **solving.options}
        options = (
            {**options, "uncertainty": True} if bars is not None and not image.classes else options
        )
        marked = mark_pixels(image, [wanted], [others if others.any() else None], Rules(), 0.0)
        result = solving.solve(marked, method, options, progress)
        self.pixels[*plane, *box] = np.where(own, result.image[inner], image.data[inner])
        self.marked[*plane, *box] = False
        if result.uncertainty is None or result.estimated_error is None:
            return 0.0, 0
        bars[*plane, *box] = np.where(
            own, _ONE_HOLE * result.uncertainty[inner], bars[*plane, *box]
        )
        return result.estimated_error, int(np.count_nonzero(own))

    def _fill_wide(self, plane: Index) -> None:
        """Give a smooth fill to the holes of a plane that are too wide for any method."""
        from scipy import ndimage

        image, step = self.image, -(-max(self.shape) // _LARGEST_SIDE)
        sparse = (*plane, slice(None, None, step), slice(None, None, step))
        lost = np.atleast_3d(self.marked[sparse])
        anywhere = lost.any(axis=-1)
        if (
            not anywhere.any()
            or ndimage.minimum_filter(anywhere, max(_DEEPEST // step, 1)).max() == 0
        ):
            return
        labels = ndimage.label(anywhere)[0]
        deep = ndimage.distance_transform_edt(anywhere) * step > _DEEPEST
        wide = np.isin(labels, np.unique(labels[deep | anywhere.all()]))
        if not wide.any() or (lost.all() and plane):  # a lost plane is left as it is
            return
        values = np.atleast_3d(self.pixels[sparse])
        unknown = lost | np.atleast_3d(Image(self.pixels[sparse], nodata=image.nodata).missing)
        small = np.empty(values.shape, np.float32)
        for channel in range(values.shape[-1]):
            own, gone = values[..., channel].astype(np.float32), unknown[..., channel]
            # Only of 8-bit pictures is it known what a usual level is.
            middle = (
                128
                if values.dtype == np.uint8
                else own[~gone].mean()
                if not gone.all()
                else own.flat[0]
            )
            small[..., channel] = middle + smooth_fill(np.where(gone, 0, own - middle), gone)
        if image.alpha:  # a guess at the colour is of no use behind a guess at its opacity
            small[..., -1][lost[..., -1]] = values[..., -1].max()
        wide = ndimage.binary_dilation(wide, np.ones((3, 3)))
        rows = np.flatnonzero(wide.any(axis=1)) * step
        for top in range(rows[0], min(rows[-1] + step, self.shape[0]), _STRIP):
            check_cancelled()
            strip = (slice(top, min(top + _STRIP, self.shape[0])), slice(0, self.shape[1]))
            before, marked = self.pixels[*plane, *strip], np.asarray(self.marked[*plane, *strip])
            inside = wide[np.ix_(*(np.arange(part.start, part.stop) // step for part in strip))]
            where = marked & inside.reshape(inside.shape + (1,) * (marked.ndim - 2))
            filled = to_dtype(_enlarged(small, strip, step), before.dtype).reshape(before.shape)
            self.pixels[*plane, *strip] = np.where(where, filled, before)
            self.marked[*plane, *strip] = marked & ~where


def _enlarged(small: np.ndarray, region: Box, step: int) -> np.ndarray:
    """Return a region of the full grid, interpolated linearly from every ``step``-th pixel."""
    for axis, part in enumerate(region):
        before, rest = np.divmod(np.arange(part.start, part.stop), step)
        share = (rest / step).astype(np.float32).reshape((-1,) + (1,) * (2 - axis))
        near, far = small.take(before, axis), small.take(before + 1, axis, mode="clip")
        small = near + share * (far - near)
    return small
