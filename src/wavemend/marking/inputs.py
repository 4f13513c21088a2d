"""From what a caller gives to a marked image, which is checked but not read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wavemend.arrays.foreign import as_array
from wavemend.arrays.lazy import is_lazy
from wavemend.core.errors import InputError
from wavemend.core.problem import (
    check_real,
    checked_noise,
    checked_spacing,
    coefficient_transform,
    layout_behind,
    pixel_layout,
)
from wavemend.core.transform import Transform
from wavemend.io.cf import as_image
from wavemend.io.coordinates import Coordinates
from wavemend.io.image import Image, unnamed_axes
from wavemend.io.reading import origin_of
from wavemend.marking.alpha import infrared_of
from wavemend.marking.axes import image_layout, voxel_size
from wavemend.marking.geometry import Geometry
from wavemend.marking.limits import ValidRange
from wavemend.marking.marked import Marked
from wavemend.marking.masks import marks_of
from wavemend.marking.rules import Rules


def mark_pixels(
    image: Any,
    masks: Sequence[Any] = (),
    ignores: Sequence[Any] = (),
    rules: Rules | None = None,
    noise: float = 0.0,
) -> Marked:
    """Return an array or an `Image` with its holes. Masks that are None are left out."""
    rules = rules or Rules()
    axes, channel_axis, spacing = rules.axes, rules.channel_axis, rules.spacing
    masks, notes = marks_of(masks, image, "mask", rules)
    ignores, on_ignores = marks_of(ignores, image, "ignore mask")
    mask_shape = masks[0].shape if masks else None
    described: dict[str, Any] = {}
    samples = image.data if isinstance(image, Image) else as_array(image, "image")
    check_real(samples, "image")
    if isinstance(image, Image):
        if rules.mask_from_alpha and origin_of(image).names_colours:
            described["infrared"] = infrared_of(image)
        layout = image_layout(image, axes, channel_axis, mask_shape)
        spacing = voxel_size(image, layout) if spacing is None else spacing
        described |= {"nodata": image.nodata, "estimated": image.estimated, "letters": image.axes}
        described["classes"] = image.classes
        colours = "S" in image.axes and layout.channel_axis == image.axes.index("S")
        described["has_collar"] = image.alpha and colours and bool(image.geotiff)
        if image.nodata is not None or image.marks:
            described["gaps"] = image.missing_in
    elif isinstance(axes, str) or isinstance(channel_axis, str):
        unnamed = Image(samples, axes=unnamed_axes(samples.ndim))
        layout = image_layout(unnamed, axes, channel_axis, mask_shape)
    else:
        if rules.mask_from_alpha and channel_axis is None and samples.ndim == 3:
            channel_axis = -1
        layout = pixel_layout(tuple(samples.shape), masks[0] if masks else None, channel_axis, axes)
    if (labelled := as_image(image)) is not None:
        described["reserved"] = labelled.reserved
    letters, placed = (labelled.axes, labelled.coordinates) if labelled else ("", Coordinates())
    geometry = Geometry.of(layout, letters, placed, rules)
    last = layout.channel_axis == samples.ndim - 1
    marked = Marked(
        samples=samples,
        layout=layout,
        masks=masks,
        ignores=ignores,
        rules=rules,
        noise=checked_noise(noise, samples.dtype),
        spacing=checked_spacing(spacing, layout),
        colour=last and layout.channels in (3, 4) and samples.dtype.kind == "u",
        geometry=geometry,
        valid_range=ValidRange.of(rules.valid_range, labelled, layout, np.dtype(samples.dtype)),
        **described,
    )
    marked.notes += [*notes, *on_ignores, *geometry.notes]
    return marked


def mark_coefficients(
    coefficients: Any,
    lost: Any,
    transform: str | Transform,
    levels: int | None,
    noise: float,
    channel_axis: int | None,
) -> Marked:
    """Return wavelet coefficients with those that are lost."""
    samples = as_array(coefficients, "coefficient array")
    check_real(samples, "coefficient array")
    transform = coefficient_transform(transform, levels, frames=True)
    if transform.redundant and is_lazy(samples):
        raise InputError("A frame's coefficients are solved whole. Load them with np.asarray.")
    return Marked(
        samples=samples,
        layout=layout_behind(tuple(samples.shape), channel_axis, transform),
        masks=marks_of([lost], coefficients, "array of lost coefficients")[0],
        noise=checked_noise(noise),
        transform=transform,
    )
