"""JPEG 2000 files: their layers, and their repair from the Restore panel."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.colormaps import DirectLabelColormap

import wavemend
from wavemend.gui.job import Channel
from wavemend.gui.layer_data import LayerData
from wavemend.gui.layers import record
from wavemend.gui.result_layer import image_looks
from wavemend.gui.task import Outcome
from wavemend.jpeg2000.codec.verdicts import DAMAGED, DamageCode, RepairResult

_COLOURS = {
    DamageCode.COARSE: ("blue", (0.3, 0.6, 1.0, 0.35)),
    DamageCode.LOST_DETAIL: ("yellow", (1.0, 0.8, 0.1, 0.6)),
    DamageCode.SUSPECT: ("purple", (0.8, 0.3, 1.0, 1.0)),
    DamageCode.NO_DATA: ("red", (1.0, 0.2, 0.3, 1.0)),
}


def jpeg2000_layers(path: Path) -> list[LayerData]:
    """Return what a file still holds and, if it is damaged, its damage map."""
    # Readers run on the GUI thread, so the restoring is left to the panel.
    result = wavemend.repair(path, method="none")
    damage, image = result.damage, _displayed(result)
    looks = image_looks(image, result.colour == "rgb")
    if image.dtype.kind == "u" and (looks["rgb"] or result.bit_depth <= 8):
        looks["contrast_limits"] = (0, 2**result.bit_depth - 1)
    entries: dict[str, Any] = {"verdict": damage.verdict, "notes": damage.notes}
    entries["about"] = " ".join([f"JPEG 2000: {damage.verdict}.", *damage.notes[:2]])
    if damage.verdict != DAMAGED:
        return [(image, {"name": path.stem, "metadata": record(**entries), **looks}, "image")]
    entries["damaged_file"] = str(path.resolve())
    names = {int(code): code.name.lower().replace("_", " ") for code in _COLOURS}
    colours = {None: "red", 0: "transparent"} | {int(c): rgba for c, (_, rgba) in _COLOURS.items()}
    present = np.bincount(damage.map.ravel(), minlength=max(names) + 1) > 0
    legend = [f"{word}: {names[code]}" for code, (word, _) in _COLOURS.items() if present[code]]
    entries["about"] += f"\n{'; '.join(legend).capitalize()}." if legend else ""
    style = {
        "name": f"{path.stem} damage map",
        "colormap": DirectLabelColormap(color_dict=colours),
        "opacity": 0.5,
        "features": {"index": [0, *names], "damage": ["none", *names.values()]},
        "metadata": record(labels={code: name for code, name in names.items() if present[code]}),
    }
    return [
        (image, {"name": path.stem, "metadata": record(**entries), **looks}, "image"),
        (damage.map, style, "labels"),
    ]


@dataclass(frozen=True)
class RepairTask:
    """The repair of a file, from the coefficients that it still holds."""

    path: str
    method: str
    options: Mapping[str, Any]

    def solve(self, channel: Channel) -> Outcome:
        """Decode the file again, and restore it."""
        channel.stage = f"Repairing with {self.method}…"
        result = wavemend.repair(
            self.path,
            method=self.method,
            progress=channel.report,
            cancel=channel.cancel,
            **self.options,
        )
        return Outcome.of(result, _displayed(result), result.damage.map > 0)


def _displayed(result: RepairResult) -> np.ndarray:
    """Return the image with channels that are no colours on a slider."""
    bands = result.image.ndim == 3 and result.colour != "rgb"
    return np.moveaxis(result.image, -1, 0) if bands else result.image
