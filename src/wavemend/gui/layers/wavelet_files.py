"""The layers of lost wavelet coefficients, and of the damage in a file."""

from typing import Any

import numpy as np
from napari.utils.colormaps import DirectLabelColormap

from wavemend import Problem
from wavemend.core.scale import to_dtype
from wavemend.experiments.damage import damaged_image
from wavemend.gui.layers.painting import damage_style
from wavemend.gui.layers.placing import image_looks
from wavemend.gui.layers.records import LayerData, record
from wavemend.io.damage import DamageCode

_COLOURS = {
    DamageCode.COARSE: ("blue", (0.3, 0.6, 1.0, 0.35)),
    DamageCode.LOST_DETAIL: ("yellow", (1.0, 0.8, 0.1, 0.6)),
    DamageCode.SUSPECT: ("purple", (0.8, 0.3, 1.0, 1.0)),
    DamageCode.NO_DATA: ("red", (1.0, 0.2, 0.3, 1.0)),
}


def damage_map_style(codes: np.ndarray) -> tuple[dict[str, Any], str]:
    """Return the keywords of the Labels layer for a damage map, and its legend."""
    names = {int(code): code.name.lower().replace("_", " ") for code in _COLOURS}
    colours = {None: "red", 0: "transparent"} | {int(c): rgba for c, (_, rgba) in _COLOURS.items()}
    present = np.bincount(codes.ravel(), minlength=max(names) + 1) > 0
    legend = [f"{word}: {names[code]}" for code, (word, _) in _COLOURS.items() if present[code]]
    style = {
        "colormap": DirectLabelColormap(color_dict=colours),
        "opacity": 0.5,
        "features": {"index": [0, *names], "damage": ["none", *names.values()]},
        "metadata": record(labels={code: name for code, name in names.items() if present[code]}),
    }
    return style, f"{'; '.join(legend).capitalize()}." if legend else ""


def coefficient_layers(problem: Problem, name: str, dtype: np.dtype | None) -> list[LayerData]:
    """Return the unrestored image, and beside it the coefficients with their losses.

    ``dtype`` is that of the image which the coefficients came from, if it is known.
    """
    assert problem.transform is not None
    channel_axis = problem.layout.channel_axis
    arrays = [problem.samples, problem.lost, damaged_image(problem)]
    rgb = False
    if channel_axis is not None:
        lost = np.moveaxis(problem.lost, channel_axis, 0)
        # A Labels layer has no colours, so channels with losses of their own go on a slider.
        rgb = len(lost) == 3 and bool((lost == lost[0]).all())
        arrays = [np.moveaxis(array, channel_axis, -1 if rgb else 0) for array in arrays]
    samples, lost, image = arrays
    lost = lost[..., 0] if rgb else lost
    image = image if dtype is None else to_dtype(image, dtype)
    levels = getattr(problem.transform.options, "levels", None)
    details = record(
        transform=problem.transform.name,
        levels=levels,
        noise=problem.noise,
        channel_axis=None if channel_axis is None or rgb else 0,
        dtype=None if dtype is None else dtype.name,
        about=f"Coefficients of {problem.transform.name}"
        + ("." if levels is None else f", {levels} levels."),
    )
    beside = {"translate": [0] * (lost.ndim - 1) + [-side_step(lost.shape[-1])]}
    return [
        (image, {"name": f"{name} unrestored", **image_looks(image, rgb), **beside}, "image"),
        (
            samples,
            {"name": f"{name} coefficients", "rgb": rgb, "metadata": details}
            | {"contrast_limits": coefficient_limits(samples)},
            "image",
        ),
        (lost.astype(np.uint8), {"name": f"{name} lost", **damage_style()}, "labels"),
    ]


def side_step(width: int) -> int:
    """Return how many columns apart two pictures of this width are laid side by side."""
    return width + max(width // 32, 1)


def coefficient_limits(coefficients: np.ndarray) -> tuple[float, float]:
    """Return contrast limits under which the many small coefficients can be told from zero."""
    sizes = np.abs(coefficients[np.isfinite(coefficients) & (coefficients != 0)])
    limit = float(np.quantile(sizes, 0.97)) if sizes.size else 1.0
    return -limit, limit
