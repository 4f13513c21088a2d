"""What the paper's three methods share."""

from wavemend.plugin import WeightedOptions, option

PAPER = (
    "Wen, Chan and Yip, A Primal-Dual Method for Total Variation-Based Wavelet Domain Inpainting "
    "(2012)"
)


class ModelOptions(WeightedOptions):
    max_iterations: int = option(1500, "Stop after this many iterations.", minimum=1)


class BaselineOptions(ModelOptions):
    max_iterations: int = option(3000, "Stop after this many iterations.", minimum=1)
    tolerance: float = option(
        1e-5,
        "Stop once an iteration changes the unknown samples by less than this, on the 0..1 scale. "
        "The steps are short, so it is lower than for other methods.",
        minimum=0,
        advanced=True,
    )
