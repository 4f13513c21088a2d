"""What a Labels, Shapes or Points layer covers, on the pixels of an image.

Layers meet in napari's world, whose last axes they share. A layer with fewer axes than the
image covers every plane, as it does on screen. Each drawing gives a box of the image in a shape
that broadcasts, and ``repeated`` are the axes, counted from the end, along which a mark holds for
every plane.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Points, Shapes
from PIL import Image, ImageDraw

from wavemend import InputError
from wavemend.arrays.boxes import Box, extent
from wavemend.gui.layers.placing import PlacedArray, levels_of, read_box, to_world
from wavemend.gui.layers.records import record_of

#: The label that shows what a detector has found.
FOUND = 128


@dataclass(frozen=True)
class LabelsDrawing:
    """The values of a Labels or Image layer, or the pixels under one ``label``."""

    levels: tuple[PlacedArray, ...]
    label: int | None = None
    #: Whether it is paint, in which any label but `FOUND` stands for 1.
    paint: bool = False
    repeated: tuple[int, ...] = ()

    def within(self, image: PlacedArray, box: Box) -> np.ndarray:
        """Return what it has in a box of ``image``."""
        labels, matrix = self._level_for(image)
        places = np.ogrid[box]
        indices = [
            np.zeros((1,) * len(box), int)
            if axis - len(matrix) in self.repeated
            else _nearest(weights, places)
            for axis, weights in enumerate(matrix)
        ]
        kept = [np.clip(index, 0, n - 1) for index, n in zip(indices, labels.shape, strict=True)]
        part = self._marked(labels, tuple(slice(int(k.min()), int(k.max()) + 1) for k in kept))
        if self._matches(labels, matrix, image):
            return part.reshape((1,) * (len(box) - part.ndim) + part.shape)
        covered = part[tuple(index - index.min() for index in kept)]
        for index, clipped in zip(indices, kept, strict=True):
            covered *= index == clipped
        return covered

    def in_every_plane(self, axes: Sequence[int]) -> "LabelsDrawing":
        """Return the drawing with each mark repeated along ``axes``."""
        finest = self.levels[0]
        axes = tuple(axis for axis in axes if -axis <= len(finest.shape))
        shape = [1 if a - len(finest.shape) in axes else n for a, n in enumerate(finest.shape)]
        marked = np.zeros(shape, bool)
        for index in np.ndindex(*(finest.shape[axis] for axis in axes)):
            plane = [slice(None)] * len(shape)
            for axis, place in zip(axes, index, strict=True):
                plane[axis] = slice(place, place + 1)
            marked |= self._marked(finest, tuple(plane)) != 0
        return LabelsDrawing((replace(finest, array=marked),), repeated=axes)

    def state(self) -> Any:
        """Return what changes when the marks do; None if there are none."""
        finest = self.levels[0]
        content = getattr(getattr(finest.array, "store", None), "painted", None)
        if content is not None:
            content = {k: zlib.crc32(v.to_bytes()) for k, v in [*content.items()] if "/" in k}
        elif type(finest.array) is not np.ndarray:
            content = id(finest.array)
        elif (marks := self._marked(finest, ())).any():
            content = marks.shape, zlib.crc32(np.ascontiguousarray(marks).data)
        return (content, self.label, finest.to_world.tolist()) if content else None

    def _marked(self, labels: PlacedArray, box: Box) -> np.ndarray:
        part = read_box(labels.array, box)
        if self.label is not None:
            return part == self.label
        return (part != 0) & (part != FOUND) if self.paint else part

    def _level_for(self, image: PlacedArray) -> tuple[PlacedArray, np.ndarray]:
        """Return the coarsest level that is as fine as the image, and the map to its indices."""
        for level in reversed(self.levels):
            matrix = _between(image.to_world, level.to_world)
            if (np.abs(matrix[:, :-1]).sum(axis=1) > 0.99).all():
                break
        return level, matrix

    @staticmethod
    def _matches(labels: PlacedArray, matrix: np.ndarray, image: PlacedArray) -> bool:
        count, every = len(labels.shape), len(image.shape)
        identity = np.eye(every + 1)[every - count : every]
        return labels.shape == image.shape[-count:] and np.allclose(matrix, identity, 0, 1e-7)


@dataclass(frozen=True)
class ShapesDrawing:
    """The insides of polygons, rectangles and ellipses, and lines as wide as they are drawn."""

    #: The kind, the vertices and the edge width of each shape.
    shapes: tuple[tuple[str, np.ndarray, float], ...]
    to_world: np.ndarray
    #: The axes of the plane that the shapes were drawn in.
    plane: tuple[int, ...]
    repeated: tuple[int, ...] = ()

    def within(self, image: PlacedArray, box: Box) -> np.ndarray:
        """Return what it covers in a box of ``image``."""
        covered, matrix, free = _canvas(self, image, box)
        count = len(matrix)
        for kind, vertices, width in self.shapes:
            outline = _ellipse(vertices) if kind == "ellipse" else vertices
            points = np.round(outline @ matrix[:, :-1].T + matrix[:, -1]).astype(int)
            points -= [part.start for part in box[-count:]]
            plane = self._plane_of(points)
            place: list[Any] = [0] * len(box)
            for axis in range(-count, 0):
                if axis in plane:
                    place[axis] = slice(None)
                elif axis not in free:
                    place[axis] = int(points[0, axis])
            if all(
                isinstance(p, slice) or 0 <= p < n
                for p, n in zip(place, covered.shape, strict=True)
            ):
                zoom = np.linalg.norm(matrix[list(plane), :-1], axis=1).mean()
                line = max(round(width * zoom), 1) if kind in ("line", "path") else None
                _draw(covered[tuple(place)], points[:, list(plane)], line)
        return covered

    def in_every_plane(self, axes: Sequence[int]) -> "ShapesDrawing":
        """Return the drawing with each mark repeated along ``axes``."""
        return replace(self, repeated=tuple(axes))

    def state(self) -> Any:
        """Return what changes when the marks do; None if there are none."""
        shapes = [(kind, vertices.tolist(), width) for kind, vertices, width in self.shapes]
        return (shapes, self.to_world.tolist()) if shapes else None

    def _plane_of(self, points: np.ndarray) -> tuple[int, ...]:
        count = points.shape[1]
        spanned = [axis for axis in range(-count, 0) if np.ptp(points[:, axis])]
        if len(spanned) > 2 or set(spanned) & set(self.repeated):
            raise InputError("A shape runs through several planes. Draw each shape within one.")
        others = [axis for axis in (*self.plane, -2, -1) if axis >= -count]
        return tuple(sorted(list(dict.fromkeys([*spanned, *others]))[:2]))


@dataclass(frozen=True)
class PointsDrawing:
    """The pixel under each point, and the disc of its size in the last two axes."""

    points: np.ndarray
    sizes: np.ndarray
    to_world: np.ndarray
    repeated: tuple[int, ...] = ()

    def within(self, image: PlacedArray, box: Box) -> np.ndarray:
        """Return what it covers in a box of ``image``."""
        covered, matrix, free = _canvas(self, image, box)
        centres = np.zeros((len(self.points), len(box)))
        centres[:, -len(matrix) :] = self.points @ matrix[:, :-1].T + matrix[:, -1]
        centres -= [part.start for part in box]
        centres[:, free] = 0
        pixels = np.floor(centres + 0.5).astype(int)
        inside = (pixels >= 0) & (pixels < covered.shape)
        covered[*pixels[inside.all(axis=1)].T] = True
        radii = self.sizes[:, None] / 2 * np.linalg.norm(matrix[-2:, :-1], axis=1)
        for n in np.flatnonzero((radii > 0.5).any(axis=1) & inside[:, :-2].all(axis=1)):
            ends = np.ceil(centres[n, -2:] + radii[n] * [[-1], [1.001]]).clip(0, covered.shape[-2:])
            square = tuple(slice(int(low), int(high)) for low, high in ends.T)
            offsets = zip(np.ogrid[square], centres[n, -2:], radii[n], strict=True)
            covered[*pixels[n, :-2], *square] |= sum(((a - c) / r) ** 2 for a, c, r in offsets) <= 1
        return covered

    def in_every_plane(self, axes: Sequence[int]) -> "PointsDrawing":
        """Return the drawing with each mark repeated along ``axes``."""
        return replace(self, repeated=tuple(axes))

    def state(self) -> Any:
        """Return what changes when the marks do; None if there are none."""
        arrays = (self.points, self.sizes, self.to_world)
        return [zlib.crc32(each.tobytes()) for each in arrays] if len(self.points) else None


Drawing = LabelsDrawing | ShapesDrawing | PointsDrawing


def drawing_of(layer: Any, label: int | None = None, plane: Sequence[int] = (-2, -1)) -> Drawing:
    """Return the drawing of a layer that is viewed along the axes ``plane``."""
    if isinstance(layer, Points):
        return PointsDrawing(np.array(layer.data, float), np.array(layer.size), to_world(layer))
    if isinstance(layer, Shapes):
        vertices = [np.array(shape, float) for shape in layer.data]
        shapes = tuple(zip(layer.shape_type, vertices, layer.edge_width, strict=False))
        return ShapesDrawing(shapes, to_world(layer), tuple(plane))
    return LabelsDrawing(levels_of(layer), label, bool(record_of(layer).get("damage")))


def _canvas(
    drawing: ShapesDrawing | PointsDrawing, image: PlacedArray, box: Box
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return a blank box, the map to the image's indices, and the axes on which all is alike."""
    count = min(len(drawing.to_world), len(image.to_world)) - 1
    matrix = _between(drawing.to_world, image.to_world[-count - 1 :, -count - 1 :])
    free = [a for a in range(-len(box), 0) if a < -count or a in drawing.repeated]
    shape = [1 if a in free else extent(box)[a] for a in range(-len(box), 0)]
    return np.zeros(shape, bool), matrix, free


def _between(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the map [A | b] from one layer's indices to those of one with no more axes."""
    return np.linalg.solve(target, source[-len(target) :])[:-1]


def _nearest(weights: np.ndarray, places: Sequence[np.ndarray]) -> np.ndarray:
    # Leaving out the axes that play no part keeps the indices one-dimensional.
    terms = [w * place for w, place in zip(weights, places, strict=False) if abs(w) > 1e-12]
    return np.floor(sum(terms) + weights[-1] + 0.5).astype(int)


def _ellipse(corners: np.ndarray) -> np.ndarray:
    """Return the outline of the ellipse within the four corners of its box."""
    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)[:, None]
    across, down = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angles) * across + np.sin(angles) * down


def _draw(plane: np.ndarray, points: np.ndarray, width: int | None) -> None:
    """Mark a polygon in ``plane``, or a line if it has a ``width``."""
    low = np.maximum(points.min(axis=0) - (width or 0), 0)
    high = np.minimum(points.max(axis=0) + (width or 0) + 1, plane.shape)
    if (high <= low).any() or len(points) < 2:
        return
    canvas = Image.new("1", tuple((high - low)[::-1].tolist()))
    outline = [(column, row) for row, column in (points - low).tolist()]
    if width is None:
        ImageDraw.Draw(canvas).polygon(outline, fill=1, outline=1)
    else:
        ImageDraw.Draw(canvas).line(outline, fill=1, width=width, joint="curve")
    plane[low[0] : high[0], low[1] : high[1]] |= np.asarray(canvas)
