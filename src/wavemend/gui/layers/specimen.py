"""The layers that show an image which was damaged on purpose."""

from typing import Any

import numpy as np

from wavemend import InputError
from wavemend.arrays.boxes import Box, whole
from wavemend.experiments.specimen import Specimen
from wavemend.gui.layers.painting import damage_style
from wavemend.gui.layers.placing import appearance, levels_of, plane_placement
from wavemend.gui.layers.records import record
from wavemend.gui.layers.result_layers import remove_layers
from wavemend.gui.layers.wavelet_files import coefficient_layers, side_step

_MOST_PIXELS = 4096**2


def current_plane(viewer: Any, layer: Any) -> Box:
    """Return the box of the plane that the sliders point at, or raise `InputError`."""
    grid = levels_of(layer)[0]
    rows, columns = grid.shape[-2:]
    if rows * columns > _MOST_PIXELS:
        raise InputError(
            f"An experiment takes planes of up to 4096 × 4096 pixels, and these have {rows} × "
            f"{columns}. Crop the image first."
        )
    index = np.clip(np.round(layer.world_to_data(viewer.dims.point)), 0, np.array(grid.shape) - 1)
    return (*(slice(int(i), int(i) + 1) for i in index[:-2]), *whole((rows, columns)))


class SpecimenLayers:
    """The damaged image and its losses; for lost coefficients also these, to the right."""

    def __init__(
        self, viewer: Any, source: Any, specimen: Specimen, unrestored: np.ndarray
    ) -> None:
        self.viewer, self.source, self.specimen = viewer, source, specimen
        #: The losses that the damaged image shows.
        self.drawn = specimen.lost
        self._results: dict[Any, str] = {}
        self.damaged = self._add_image(unrestored, "damaged", noise=specimen.problem.noise)
        self._own = [self.damaged]
        place = plane_placement(source)
        if specimen.problem.transform is not None:
            place = plane_placement(source, side_step(specimen.lost.shape[1]))
            data, keywords, _ = coefficient_layers(specimen.problem, source.name, unrestored.dtype)[
                1
            ]
            keywords["metadata"]["wavemend"]["source"] = source.name
            self._own.append(viewer.add_image(data, **keywords, **place))
        self.lost = viewer.add_labels(
            specimen.lost.astype(np.uint8), name=f"{source.name} lost", **damage_style(), **place
        )
        self._own.append(self.lost)

    def add_result(self, image: np.ndarray, method: str, **entries: Any) -> Any:
        """Add a method's image over the damaged one."""
        layer = self._add_image(self.specimen.displayed(image), method, **entries)
        self._results[layer] = layer.name
        return layer

    def show_only(self, layer: Any) -> None:
        """Show one result, or the damaged image, and hide the other results."""
        for other in self._results:
            other.visible = other is layer
        self.damaged.visible = True

    def remove_results(self) -> None:
        """Remove the methods' layers, but for those that the user has renamed."""
        unnamed = [layer for layer, name in self._results.items() if layer.name == name]
        remove_layers(self.viewer, unnamed)
        for layer in self._results:
            layer.visible = False
        self._results = {}

    def remove(self) -> None:
        """Remove all the layers. Losses that were painted by hand are only hidden."""
        self.remove_results()
        painted = not np.array_equal(self.lost.data, self.specimen.lost)
        self.lost.visible = False
        remove_layers(self.viewer, self._own[:-1] if painted else self._own)

    def _add_image(self, image: np.ndarray, suffix: str, **entries: Any) -> Any:
        return self.viewer.add_image(
            image,
            name=f"{self.source.name} {suffix}",
            metadata=record(source=self.source.name, **entries),
            **plane_placement(self.source),
            **appearance(self.source) | {"blending": "translucent", "opacity": 1},
        )
