"""Where layers lie in napari's world, what is in view, and new layers that match them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.base import is_dask_collection

from wavemend.arrays.boxes import Box, extent

_APPEARANCE = (
    "attenuation",
    "blending",
    "colormap",
    "contrast_limits",
    "depiction",
    "gamma",
    "interpolation2d",
    "interpolation3d",
    "iso_threshold",
    "opacity",
    "projection_mode",
    "rendering",
)


@dataclass(frozen=True)
class PlacedArray:
    """An array and its place in the world, which another thread may use without the layer.

    ``to_world`` is a homogeneous matrix for the layer's axes; an RGB array has one axis more.
    """

    array: Any
    to_world: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape without the colours."""
        return tuple(self.array.shape[: len(self.to_world) - 1])


def levels_of(layer: Any) -> tuple[PlacedArray, ...]:
    """Return each resolution of an Image or Labels layer, the finest first. Reads no pixel."""
    matrix = to_world(layer)
    if not layer.multiscale:
        return (PlacedArray(layer.data, matrix),)
    return tuple(
        PlacedArray(array, matrix @ _coarsening(factors))
        for array, factors in zip(layer.data, layer.downsample_factors, strict=True)
    )


def read_box(array: Any, box: Box) -> np.ndarray:
    """Return a box of an array of any kind in memory, computed on the calling thread."""
    part = array[box]
    if is_dask_collection(part):
        # Without callbacks of its own, this would borrow those of napari's cache.
        part = part.compute(scheduler="synchronous", callbacks=())
    return np.asanyarray(part)


def to_world(layer: Any) -> np.ndarray:
    """Return the homogeneous matrix from a layer's indices to the world."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = origin
    for axis, step in enumerate(np.eye(layer.ndim)):
        matrix[:-1, axis] = layer.data_to_world(step) - origin
    return matrix


def _coarsening(factors: Sequence[float]) -> np.ndarray:
    matrix = np.diag([*factors, 1.0])
    matrix[:-1, -1] = (np.asarray(factors) - 1) / 2
    return matrix


def placement(
    layer: Any, origin: Sequence[float] | None = None, steps: Sequence[int] | None = None
) -> dict[str, Any]:
    """Return the keywords that align a new layer with ``layer``.

    Its first pixel lies at the index ``origin``, and its pixels are ``steps`` times as large.
    """
    moved = origin is not None and any(origin)
    return {
        "scale": layer.scale * (1 if steps is None else np.array(steps)),
        "translate": layer.affine.inverse(layer.data_to_world(origin))
        if moved
        else layer.translate.copy(),
        "rotate": layer.rotate.copy(),
        "shear": layer.shear.copy(),
        "affine": layer.affine.affine_matrix.copy(),
        "units": layer.units,
        "axis_labels": layer.axis_labels,
    }


def plane_placement(layer: Any, offset: float = 0) -> dict[str, Any]:
    """Return the keywords that lay a 2-D layer over the last two axes of ``layer``.

    ``offset`` moves it by so many columns.
    """
    origin = [0.0] * (layer.ndim - 1) + [offset]
    whole = placement(layer, origin)
    if layer.ndim == 2:
        return whole
    kept = {key: whole[key][-2:] for key in ("scale", "translate", "units", "axis_labels")}
    return kept | {"rotate": whole["rotate"][-2:, -2:], "affine": whole["affine"][-3:, -3:]}


def appearance(layer: Any) -> dict[str, Any]:
    """Return the keywords that display a new image as ``layer`` is displayed."""
    return {"rgb": layer.rgb} | {name: getattr(layer, name) for name in _APPEARANCE}


def image_looks(image: np.ndarray, rgb: bool) -> dict[str, Any]:
    """Return the keywords that display pixels of which nothing else is known."""
    known = image.dtype == np.uint8 or image.size == 0
    low, high = (0, 255) if known else (float(image.min()), float(image.max()))
    return {"rgb": rgb, "contrast_limits": (low, high if high > low else low + 1)}


def shown_axes(viewer: Any, layer: Any, count: int = 2) -> tuple[int, ...]:
    """Return the layer's ``count`` axes that are on screen, or next in line to be."""
    extra = viewer.dims.ndim - layer.ndim
    order = [axis - extra for axis in viewer.dims.order if axis >= extra]
    return tuple(sorted(order[-count:]))


def view_box(viewer: Any, layer: Any) -> Box:
    """Return the part of a layer that is in view, at full resolution. It may be empty."""
    dims, camera = viewer.dims, viewer.scene.camera
    shape = levels_of(layer)[0].shape
    corners = np.tile(np.array(dims.point, float), (4, 1))
    if dims.ndisplay == 2:
        half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom / 2
        signs = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
        corners[:, list(dims.displayed)] = np.array(camera.center[-2:]) + signs * half
    indices = np.round([layer.world_to_data(corner) for corner in corners])
    starts = np.clip(indices.min(axis=0), 0, shape).astype(int).tolist()
    stops = np.clip(indices.max(axis=0) + 1, 0, shape).astype(int).tolist()
    whole = shown_axes(viewer, layer, 3) if dims.ndisplay == 3 else ()
    return tuple(
        slice(0, shape[axis]) if axis in whole else slice(starts[axis], stops[axis])
        for axis in range(layer.ndim)
    )


def on_screen(viewer: Any, layer: Any) -> dict[int, Box]:
    """Return what napari reads to show a layer like this one now, by level."""
    levels, view = levels_of(layer), view_box(viewer, layer)
    shown = shown_axes(viewer, layer, viewer.dims.ndisplay)

    def needed(level: int) -> Box:
        box = []
        for axis, (part, length) in enumerate(zip(view, levels[level].shape, strict=True)):
            shrink = length / levels[0].shape[axis]
            if axis not in shown:
                place = min(round(part.start * shrink), length - 1)
                box.append(slice(place, place + 1))
            elif level == len(levels) - 1:  # read whole, for the thumbnail
                box.append(slice(0, length))
            else:
                start, stop = int(part.start * shrink) - 2, int(part.stop * shrink) + 2
                box.append(slice(max(start, 0), min(stop, length)))
        return tuple(box)

    return {level: needed(level) for level in (layer.data_level, len(levels) - 1)}


def middle(box: Box, most: int) -> Box:
    """Return the middle of a box that has at most ``most`` pixels, trimming its longest sides."""
    lengths = list(extent(box))
    while math.prod(lengths) > most:
        longest = lengths.index(max(lengths))
        lengths[longest] = lengths[longest] * 7 // 8
    starts = [(part.start + part.stop - n) // 2 for part, n in zip(box, lengths, strict=True)]
    return tuple(slice(start, start + n) for start, n in zip(starts, lengths, strict=True))
