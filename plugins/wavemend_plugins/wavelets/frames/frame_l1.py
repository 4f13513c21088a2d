"""The ℓ1 norm of a tight frame's details."""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np

from wavemend.plugin import NormRegularizer, Options, ScaledProblem, option, warn_of_no_effect
from wavemend_plugins.wavelets.frames.cascade import Cascade
from wavemend_plugins.wavelets.frames.transforms import Framelet, UndecimatedHaar

_FILTERS = {frame.name: frame.filters for frame in (Framelet, UndecimatedHaar)}


class FrameL1Options(Options):
    frame: Literal["framelet", "undecimated-haar"] = option("framelet", "The tight frame.")
    frame_levels: int = option(2, "The number of the frame's levels.", minimum=1, maximum=10)
    q: Literal[1, 2] = option(
        1, "1 penalises each detail alone, and 2 the length of all a level's details at a pixel."
    )
    level_decay: float = option(
        0.05,
        "The weight of each level, relative to the next finer one.",
        minimum=0.001,
        maximum=4,
        advanced=True,
    )


class FrameL1(NormRegularizer):
    """The ℓ1 norm of a tight frame's details, which keeps both edges and smooth shading.

    R(u) = Σ level_decayˡ·‖details of level l at a pixel‖_q, summed over the pixels and the levels
    l = 0, 1, …; the low-pass band is free. With q = 2 the norm also spans the channels, and is
    multiplied by the root of their number, so that a grey image is treated alike in any number of
    them. The dual is shaped (levels, channels, bands, rows, columns).
    """

    name = "frame-l1"
    reference = (
        "He and Wang, Iterative Support Detection-Based Split Bregman Method for Wavelet "
        "Frame-Based Image Inpainting, equation (4)"
    )
    Options = FrameL1Options
    reach = 16
    stationary = True
    weight_per_noise = 0.36

    def __init__(self, problem: ScaledProblem, options: Any = None) -> None:
        super().__init__(problem, options)
        levels, decay = self.options.frame_levels, self.options.level_decay
        if levels == 1:
            warn_of_no_effect(self, "with frame_levels=1", "level_decay")
        self._cascade = Cascade(_FILTERS[self.options.frame], levels, problem.shape, np.float32)
        self._grouped = self.options.q == 2
        finest = math.sqrt(problem.shape[0]) if self._grouped else 1
        # The kernel squares these, and must not divide by zero.
        self._radii = [np.float32(max(finest * decay**level, 1e-12)) for level in range(levels)]

    @property
    def dual_shape(self) -> tuple[int, ...]:
        return self._cascade.details_shape

    @property
    def norm_squared(self) -> float:
        return 1.0

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        self._cascade.analyse(image, out)

    def adjoint(self, dual: np.ndarray, out: np.ndarray) -> None:
        self._cascade.synthesise(dual, out)

    def project(self, dual: np.ndarray) -> None:
        self._cascade.project(dual, self._radii, self._grouped)

    def ascend(self, dual: np.ndarray, image: np.ndarray, step: float) -> None:
        np.multiply(image, np.float32(step), out=self._stepped)
        self._cascade.ascend(dual, self._stepped, self._radii, self._grouped)

    def noise_weight(self) -> float:
        # The length of n details is about their sum over √n.
        bands = self.dual_shape[2]
        return super().noise_weight() * (math.sqrt(0.6 * bands) if self._grouped else 1)

    def value(self, image: np.ndarray) -> float:
        details = self.new_dual()
        self.apply(np.ascontiguousarray(image, np.float32), details)
        sizes = np.linalg.norm(details, axis=(1, 2)) if self._grouped else np.abs(details)
        return float(sizes.reshape(len(details), -1).sum(axis=1, dtype=float) @ self._radii)

    @cached_property
    def _stepped(self) -> np.ndarray:
        return np.empty(self.problem.shape, np.float32)
