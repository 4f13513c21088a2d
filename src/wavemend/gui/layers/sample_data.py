"""The entries of File ▸ Open Sample."""

import numpy as np

from wavemend.experiments.damage import DamageRecipe
from wavemend.experiments.samples import sample_image
from wavemend.gui.layers.painting import damage_style
from wavemend.gui.layers.records import LayerData
from wavemend.gui.layers.wavelet_files import coefficient_layers


def dead_pixels_and_scratches() -> list[LayerData]:
    """Return a stained tissue section with dead pixels and scratches, and where they are."""
    damage = DamageRecipe(pixels=0.01, scratches=14, scratch_width=4, seed=1)
    problem = damage.apply(sample_image("immunohistochemistry"), channel_axis=-1)
    lost = problem.lost[..., 0].astype(np.uint8)
    return [
        (np.array(problem.samples), {"name": "tissue", "rgb": True}, "image"),
        (lost, {"name": "tissue damage", **damage_style()}, "labels"),
    ]


def lost_coefficients() -> list[LayerData]:
    """Return a photograph that has lost a fifth of its wavelet coefficients."""
    image = sample_image("camera")
    return coefficient_layers(
        DamageRecipe(coefficients=0.2, seed=1).apply(image), "camera", image.dtype
    )
