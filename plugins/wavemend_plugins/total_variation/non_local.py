"""Nonlocal total variation."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from wavemend.plugin import (
    InputError,
    NormRegularizer,
    Options,
    ScaledProblem,
    option,
    parallel,
    run_method,
    warn_of_no_effect,
)
from wavemend_plugins.total_variation import graph_kernels
from wavemend_plugins.total_variation.graph import Graph, build_graph
from wavemend_plugins.total_variation.strips import over_strips

# The links are found anew once the unknown samples have moved this far since the last time. Less
# costs more rebuilds, and links that swap back and forth alone move them by half as much.
_PROGRESS = 2e-3
# The solver must also have settled: its last step is at most this share of that move.
_SETTLED = 0.04
# Links confirm the image that they came from, so it improves slowly. Finding them this share of
# the move further on halves the rebuilds on textured photographs; from 1 on it is unstable.
_LOOK_AHEAD = 0.6
# Lost coefficients start from so many steps of local total variation. Links found in the rough
# guess would hold on to its blotches, and take twice the iterations to lose them.
_LOCAL_STEPS = 60


class NonlocalOptions(Options):
    patch_size: int = option(5, "The side of the patches compared; odd.", minimum=1, maximum=15)
    window_size: int = option(
        15,
        "The side of the window that is searched for similar patches; odd.",
        minimum=3,
        maximum=31,
    )
    neighbours: int = option(
        10,
        "How many similar pixels each is linked to, besides the 4 adjacent.",
        minimum=1,
        maximum=64,
    )
    similarity: float = option(
        0.07,
        "The root mean square difference at which two patches count as unlike.",
        minimum=1e-4,
        advanced=True,
    )
    rebuilds: int = option(
        50,
        "How often at most the links are found anew from the improving image.",
        minimum=0,
        advanced=True,
    )
    rebuild_interval: int = option(
        1, "The fewest iterations between those times.", minimum=1, advanced=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("patch_size", "window_size"):
            if getattr(self, name) % 2 == 0:
                raise InputError(f"Option {name} must be odd, not {getattr(self, name)}.")


class NonlocalTotalVariation(NormRegularizer):
    """Nonlocal total variation: ties each pixel to those with similar patches, and keeps texture.

    R(u) = Σₓ √(Σᵧ w(x, y)·(u(y) − u(x))²), equation (2.7) of the paper, with the inner sum over
    all channels too. The weights w fall as a Gaussian of the difference between two patches, at
    first those of the starting guess, which for lost coefficients comes from local total
    variation. They are rebuilt whenever the solver has settled on an image that differs from the
    one that they came from, so slow and fast solvers end alike.
    """

    name = "nltv"
    reference = (
        "Chen and Cheng, Novel variational model for inpainting in the wavelet domain (2013)"
    )
    Options = NonlocalOptions
    reach = 16

    def __init__(self, problem: ScaledProblem, options: Any = None) -> None:
        super().__init__(problem, options)
        if self.options.rebuilds == 0:
            warn_of_no_effect(self, "with rebuilds=0", "rebuild_interval")
        if problem.guess is None and problem.transform is not None and not problem.redundant:
            guess = run_method(problem, "apdhg", max_iterations=_LOCAL_STEPS)
            self.problem = problem = replace(problem, guess=guess)
        self._source, self._previous = problem.start(), problem.start()
        self._rebuilds = self._rebuilt_at = 0
        self.graph = self._graph_of(self._source)

    @property
    def dual_shape(self) -> tuple[int, ...]:
        return (self.problem.shape[0], *self.graph.targets.shape)

    @property
    def norm_squared(self) -> float:
        return self.graph.bound

    def noise_weight(self) -> float:
        return super().noise_weight() * self.problem.shape[0] ** 0.5

    def adapt(self, image: np.ndarray, iteration: int) -> None:
        if self._rebuilds == self.options.rebuilds:
            return
        squares = graph_kernels.follow(*(a.ravel() for a in (image, self._previous, self._source)))
        step, move = (math.sqrt(total / self.problem.degrees_of_freedom) for total in squares)
        waited = iteration - self._rebuilt_at >= self.options.rebuild_interval
        if waited and move > _PROGRESS and step <= _SETTLED * move:
            graph = self._graph_of(image + np.float32(_LOOK_AHEAD) * (image - self._source))
            # The solver's dual has an entry for each link, and stays good for those that remain.
            graph_kernels.keep_places(self.graph.targets, *graph[:2])
            self.graph, self._rebuilt_at = graph, iteration
            self._rebuilds += 1
            np.copyto(self._source, image)

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        out.fill(0)
        self._ascend(out, image, 1.0, project=False)

    def adjoint(self, dual: np.ndarray, out: np.ndarray) -> None:
        def channel(number: int) -> None:
            line = np.empty(dual.shape[-1], np.float32)
            graph_kernels.adjoint(dual[number], out[number].reshape(-1), *self.graph[:2], line)

        parallel(channel, range(len(dual)))

    def project(self, dual: np.ndarray) -> None:
        self._ascend(dual, self._source, 0.0, project=True)

    def ascend(self, dual: np.ndarray, image: np.ndarray, step: float) -> None:
        self._ascend(dual, image, step, project=True)

    def value(self, image: np.ndarray) -> float:
        differences = self.new_dual()
        self.apply(np.ascontiguousarray(image, np.float32), differences)
        squares = np.square(differences, out=differences).sum(axis=(0, 2))
        return float(np.sqrt(squares).sum(dtype=float))

    def _graph_of(self, guide: np.ndarray) -> Graph:
        options = self.options
        sizes = options.patch_size, options.window_size, options.neighbours
        return build_graph(guide, *sizes, math.hypot(options.similarity, self.problem.noise))

    def _ascend(self, dual: np.ndarray, image: np.ndarray, step: float, project: bool) -> None:
        arguments = dual, image.reshape(len(image), -1), *self.graph[:2], np.float32(step), project
        over_strips(graph_kernels.ascend, dual.shape[1], dual.size, *arguments)
