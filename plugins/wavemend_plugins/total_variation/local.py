"""Total variation."""

from typing import Any

import numpy as np

from wavemend.plugin import NormRegularizer, Options, ScaledProblem, option
from wavemend_plugins.total_variation import kernels
from wavemend_plugins.total_variation.strips import over_strips


class TotalVariationOptions(Options):
    isotropic: bool = option(
        True, "Measure the gradient's length. False adds up its parts, favouring upright edges."
    )


class TotalVariation(NormRegularizer):
    """Total variation: keeps edges sharp and flattens texture.

    R(u) = Σ ‖∇u‖ over the pixels, with forward differences divided by the spacing. The norm takes
    in all channels, so they share their edges. The anisotropic form has one norm for each axis.
    """

    name = "tv"
    Options = TotalVariationOptions
    dimensions = (2, 3)
    stationary = True
    weight_per_noise = 0.55

    def __init__(self, problem: ScaledProblem, options: Any = None) -> None:
        super().__init__(problem, options)
        channels, *spatial = problem.shape
        self._blank = np.zeros(problem.shape, np.float32)
        self._height = spatial[-2]
        self._lines = int(np.prod(spatial[:-1]))
        self._image_shape = (channels, self._lines, spatial[-1])
        self._weights = 1 / np.array(problem.spacing[::-1], np.float32)
        self._projection = kernels.ISOTROPIC if self.options.isotropic else kernels.ANISOTROPIC

    @property
    def dual_shape(self) -> tuple[int, ...]:
        channels, lines, columns = self._image_shape
        return (channels, self._weights.size, lines, columns)

    @property
    def norm_squared(self) -> float:
        return 4 * float(self._weights @ self._weights)

    def noise_weight(self) -> float:
        # One norm over n channels holds each of them back by 1/√n.
        return super().noise_weight() * self.problem.shape[0] ** 0.5

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        out.fill(0)
        self._ascend(out, image, 1.0, kernels.FREE)

    def adjoint(self, dual: np.ndarray, out: np.ndarray) -> None:
        arguments = dual, out.reshape(self._image_shape), self._weights, self._height
        over_strips(kernels.adjoint, self._lines, dual.size, *arguments)

    def project(self, dual: np.ndarray) -> None:
        self._ascend(dual, self._blank, 0.0, self._projection)

    def ascend(self, dual: np.ndarray, image: np.ndarray, step: float) -> None:
        self._ascend(dual, image, step, self._projection)

    def value(self, image: np.ndarray) -> float:
        gradient = self.new_dual()
        self.apply(np.ascontiguousarray(image, np.float32), gradient)
        squares = np.square(gradient, out=gradient).sum((0, 1) if self.options.isotropic else 0)
        return float(np.sqrt(squares).sum(dtype=float))

    def _ascend(self, dual: np.ndarray, image: np.ndarray, step: float, projection: int) -> None:
        arrays = dual, image.reshape(self._image_shape), self._weights * np.float32(step)
        if projection == kernels.ISOTROPIC and dual.shape[:2] == (1, 2):
            over_strips(kernels.ascend_grey, self._lines, dual.size, *arrays)
        else:
            over_strips(kernels.ascend, self._lines, dual.size, *arrays, projection, self._height)
