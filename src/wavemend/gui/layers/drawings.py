"""What a Labels or Shapes layer covers, on the pixels of an image.

Layers meet in napari's world, whose last axes they share. A layer with fewer axes than the
image covers every plane, as it does on screen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from wavemend import InputError
from wavemend.arrays.boxes import Box, extent
from wavemend.gui.layers.placing import PlacedArray, levels_of, read_box, to_world
from wavemend.gui.layers.records import record_of

#: What a drawing covers is given as a bit for each channel. So is what a detector has found, in
#: labels that have the bit `FOUND` too.
MOST_CHANNELS = 7
FOUND = 1 << MOST_CHANNELS
EVERY_CHANNEL = np.uint8(FOUND - 1)


@dataclass(frozen=True)
class LabelsDrawing:
    """The pixels under one label, or under any if ``label`` is None."""

    levels: tuple[PlacedArray, ...]
    label: int | None = None
    #: Whether some labels are findings, and whether these count.
    has_findings: bool = False
    with_findings: bool = True
    #: The axes, counted from the end, along which a mark holds for every plane.
    repeated: tuple[int, ...] = ()

    def within(self, image: PlacedArray, box: Box) -> np.ndarray:
        """Return the channels covered in a box of ``image``, in a shape that broadcasts."""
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
        """Return the drawing with each mark repeated along ``axes``, counted from the end."""
        finest = self.levels[0]
        axes = tuple(axis for axis in axes if -axis <= len(finest.shape))
        shape = [1 if a - len(finest.shape) in axes else n for a, n in enumerate(finest.shape)]
        marked = np.zeros(shape, np.uint8)
        for index in np.ndindex(*(finest.shape[axis] for axis in axes)):
            plane = [slice(None)] * len(shape)
            for axis, place in zip(axes, index, strict=True):
                plane[axis] = slice(place, place + 1)
            marked |= self._marked(finest, tuple(plane))
        return LabelsDrawing((replace(finest, array=marked | FOUND),), None, True, repeated=axes)

    def _marked(self, labels: PlacedArray, box: Box) -> np.ndarray:
        part = read_box(labels.array, box)
        covered = (part != 0 if self.label is None else part == self.label) * EVERY_CHANNEL
        if not self.has_findings:
            return covered
        return np.where(part < FOUND, covered, part & (EVERY_CHANNEL * self.with_findings))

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
    #: The axes, counted from the end, of the plane that the shapes were drawn in.
    plane: tuple[int, ...]
    repeated: tuple[int, ...] = ()

    def within(self, image: PlacedArray, box: Box) -> np.ndarray:
        """Return the channels covered in a box of ``image``, in a shape that broadcasts."""
        count = min(len(self.to_world), len(image.to_world)) - 1
        matrix = _between(self.to_world, image.to_world[-count - 1 :, -count - 1 :])
        free = [a for a in range(-len(box), 0) if a < -count or a in self.repeated]
        shape = [1 if a in free else extent(box)[a] for a in range(-len(box), 0)]
        covered = np.zeros(shape, bool)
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
            if all(isinstance(p, slice) or 0 <= p < n for p, n in zip(place, shape, strict=True)):
                zoom = np.linalg.norm(matrix[list(plane), :-1], axis=1).mean()
                line = max(round(width * zoom), 1) if kind in ("line", "path") else None
                _draw(covered[tuple(place)], points[:, list(plane)], line)
        return covered * EVERY_CHANNEL

    def in_every_plane(self, axes: Sequence[int]) -> "ShapesDrawing":
        """Return the drawing with each mark repeated along ``axes``, counted from the end."""
        return replace(self, repeated=tuple(axes))

    def _plane_of(self, points: np.ndarray) -> tuple[int, ...]:
        count = points.shape[1]
        spanned = [axis for axis in range(-count, 0) if np.ptp(points[:, axis])]
        if len(spanned) > 2 or set(spanned) & set(self.repeated):
            raise InputError("A shape runs through several planes. Draw each shape within one.")
        others = [axis for axis in (*self.plane, -2, -1) if axis >= -count]
        return tuple(sorted(list(dict.fromkeys([*spanned, *others]))[:2]))


Drawing = LabelsDrawing | ShapesDrawing


def labels_drawing(layer: Any, label: int | None, copy: Any) -> LabelsDrawing:
    """Return the drawing of a Labels layer, with ``copy`` applied to its arrays."""
    levels = tuple(replace(level, array=copy(level.array)) for level in levels_of(layer))
    return LabelsDrawing(levels, label, "found" in record_of(layer))


def shapes_drawing(layer: Any, plane: Sequence[int]) -> ShapesDrawing:
    """Return the drawing of a Shapes layer that is viewed along the axes ``plane``."""
    vertices = [np.array(shape, float) for shape in layer.data]
    shapes = tuple(zip(layer.shape_type, vertices, layer.edge_width, strict=False))
    return ShapesDrawing(shapes, to_world(layer), tuple(plane))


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
