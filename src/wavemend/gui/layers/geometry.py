"""Between an image's spacing and position, and a layer's scale, units and translation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pint

from wavemend import Image
from wavemend.gui.layers.placing import to_world
from wavemend.io.coordinates import DATES
from wavemend.io.image import METRES
from wavemend.io.reading import origin_of
from wavemend.plugin import Axis

_LETTERS = {"t": "T", "time": "T", "z": "Z", "c": "C", "channel": "C"}


def place_of(image: Image, axes: Sequence[int]) -> dict[str, Any]:
    """Return the keywords that place a layer of these axes of an image. Lengths share one unit."""
    place: dict[str, Any] = {"scale": [], "units": [], "translate": [], "axis_labels": []}
    common = image.units.get("X", "")
    # A picture's dots per inch say nothing about what it shows.
    picture = image.colour == "rgb" or origin_of(image).holds == "pictures"
    printed = picture and common in ("inch", "centimeter")
    for number, axis in enumerate(axes, -len(axes)):
        letter, along, start = image.axes[axis], image.coordinates.axes.get(axis), 0.0
        step, unit = image.spacing.get(letter), image.units.get(letter, "")
        if along and along.step and _is_mapped(image) and letter in "YX":
            # A map's coordinates are too large for the single precision that napari draws in.
            step, unit = along.step, along.unit
        elif along and step and along.unit == unit and (along.step or 1) > 0:
            start = float(along.positions[0]) / step
        if common in METRES and unit in METRES and step:
            step, unit = step * (METRES[unit] / METRES[common]), common
        if printed or not step or not np.isfinite(step):
            step, unit, start = 1.0, "", 0.0
        place["scale"].append(abs(step))
        place["translate"].append(start * abs(step))
        place["units"].append(unit if unit and unit in pint.get_application_registry() else "pixel")
        place["axis_labels"].append(str(number) if letter == "Q" else letter.lower())
    return place


def as_placed(
    image: Image, axes: Sequence[int], layer: Any, opened: bool
) -> tuple[Image, list[str]]:
    """Return an image with what its layer says anew on where it lies, and what it cannot hold.

    Unless the layer was ``opened`` at `place_of`, napari's defaults say nothing.
    """
    matrix, own = to_world(layer), place_of(image, axes)
    steps = np.linalg.norm(matrix[:-1, :-1], axis=0).tolist()
    upright = np.allclose(matrix[:-1, :-1], np.diag(steps), atol=1e-9 * min(steps))
    lost = [] if upright else ["the layer's rotation, shear or flip"]
    for number, axis in enumerate(axes):
        step, start, unit = steps[number], float(matrix[number, -1]), str(layer.units[number])
        unit = "" if unit in ("pixel", "dimensionless") else unit
        resized = not math.isclose(step, own["scale"][number]) and (opened or step != 1)
        resized |= unit not in ("", own["units"][number])
        moved = not math.isclose(start, own["translate"][number]) and (opened or start != 0)
        if (along := image.coordinates.axes.get(axis)) and _says_more(along, matrix[number]):
            continue
        if image.axes[axis] == "Q" and (resized or moved or not image.format):
            depth = unit in METRES or (resized and number == len(axes) - 3)
            by_unit = "T" if unit.endswith(("second", "minute", "hour")) else "Z" if depth else "Q"
            letter = _LETTERS.get(layer.axis_labels[number].lower(), by_unit)
            if letter not in image.axes:
                image = replace(image, axes=image.axes[:axis] + letter + image.axes[axis + 1 :])
        letter = image.axes[axis]
        if not (resized or moved):
            continue
        if letter not in "TZYX" or (_is_mapped(image) and letter in "YX"):
            lost.append(f"the layer's scale and position along axis {layer.axis_labels[number]}")
            continue
        spacing, units = {"Y": 1.0, "X": 1.0, letter: step, **image.spacing}, dict(image.units)
        if resized:
            spacing[letter], units[letter] = step, unit or own["units"][number]
            units = {key: name for key, name in units.items() if name != "pixel"}
        size, count = spacing[letter], image.data.shape[axis]
        along = Axis.regular(
            start * (size / step), size, count, units.get(letter, ""), implied=not start
        )
        coordinates = replace(image.coordinates, axes={**image.coordinates.axes, axis: along})
        image = replace(image, spacing=spacing, units=units, coordinates=coordinates)
    return image, lost


def _says_more(along: Axis, row: np.ndarray) -> bool:
    """Say whether positions are more than a scale can be, or are what a layer was placed by."""
    if along.unit == DATES or (along.step is None and len(along.positions) > 1):
        return True
    step = row[np.abs(row[:-1]).argmax()]
    same = np.allclose((step, row[-1]), (along.step or step, along.positions[0]), atol=0)
    return same and not along.implied


def _is_mapped(image: Image) -> bool:
    """Say whether an image lies on the earth, which napari's world says nothing about."""
    return bool(image.geotiff or image.coordinates.crs)
