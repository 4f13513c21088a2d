"""The patch-groups regularizer."""

from functools import cached_property

import numpy as np

from wavemend.plugin import Options, ProximalMap, Regularizer, ScaledProblem, hole_width, option
from wavemend_plugins.patch_groups.defaults import patch_size
from wavemend_plugins.patch_groups.groups import Groups

_NO_WEIGHT = np.float32(1e-20)


class PatchGroupsOptions(Options):
    patch_size: int | None = option(
        None, "The side of a patch; by default 6 to 12, as the holes widen.", minimum=2, maximum=16
    )
    group_size: int = option(32, "Patches in a group.", choices=range(8, 129, 8))
    search_radius: int | None = option(
        None,
        "How far to look for similar patches; by default 8 to 16, as the patches grow.",
        minimum=2,
        maximum=32,
        advanced=True,
    )
    overlap: float | None = option(
        None,
        "By what share the patches that lead neighbouring groups overlap; by default a quarter, "
        "and none over scratches.",
        minimum=0,
        maximum=0.9,
        advanced=True,
    )
    regroup_every: int = option(3, "Iterations between searches.", minimum=1, advanced=True)


class PatchGroups(Regularizer):
    """Similar patches vary in only a few ways, which continues edges and repeating texture.

    Each group of similar patches, all channels together, gets a mean m and a covariance C. With
    the weight as σ, the step replaces each patch x by x − σ²(C + σ²I)⁻¹(x − m) and averages the
    overlaps. σ is raised for several channels and, on noisy data, for long patches. Only patches
    that hold a pixel to be computed lead a group.
    """

    name = "patch-groups"
    Options = PatchGroupsOptions
    reference = 'After Lebrun, Buades and Morel, "A Nonlocal Bayesian Image Denoising Algorithm"'
    reach = 28
    weight_per_noise = 1.5

    def __init__(self, problem: ScaledProblem, options: PatchGroupsOptions | None = None) -> None:
        super().__init__(problem, options)
        self._stale = True

    @classmethod
    def compile_ahead(cls) -> None:
        lost = np.zeros((1, 24, 24), bool)
        lost[0, 12, 12] = True
        problem = ScaledProblem(data=np.zeros(lost.shape, np.float32), lost=lost)
        cls(problem, cls.Options(patch_size=6)).prox(problem.data, 0.1)

    @cached_property
    def _groups(self) -> Groups:
        size = self.options.patch_size or patch_size(hole_width([self.problem]))
        return Groups(self.problem, size, self.options)

    def prox(self, image: np.ndarray, weight: float) -> np.ndarray:
        out = np.empty(self.problem.shape, np.float32)
        self._filter(image, weight, out)
        return out

    def proximal_map(self, iterations: int) -> ProximalMap:
        return self._filter

    def adapt(self, image: np.ndarray, iteration: int) -> None:
        self._stale |= iteration % self.options.regroup_every == 0

    def confined_to(
        self, places: np.ndarray, image: np.ndarray, rough_steps: int = 0, relative: bool = False
    ) -> tuple[ProximalMap, np.ndarray]:
        """Return the step for only the values at flat ``places``, and the image that it reads.

        That is a copy of ``image``, into which each step writes the values that it is given. Up
        to ``rough_steps`` of the first steps use groups of half the size. With ``relative``, the
        weight is σ as a multiple of each group's own deviation.
        """
        groups = self._groups
        groups.image[...] = image
        groups.relative = relative
        groups.rough_searches = rough_steps // self.options.regroup_every
        pixels, sums, weights = groups.image.reshape(-1), groups.sums.reshape(-1), groups.sums[-1]
        pixel = slots = places
        if len(image) > 1:
            pixel = places % image[0].size
            slots = places // image[0].size * weights.size + pixel
        shares = np.empty(places.size, np.float32)

        def step(values: np.ndarray, weight: float, out: np.ndarray) -> None:
            pixels[places], sums[slots] = values, 0
            regroup, self._stale = self._stale, False
            if regroup:
                weights[pixel] = 0
            groups.shrink(weight, regroup)
            if regroup:
                np.reciprocal(np.maximum(weights[pixel], _NO_WEIGHT), out=shares)
            np.subtract(values, sums[slots] * shares, out=out)

        return step, groups.image

    def _filter(self, image: np.ndarray, weight: float, out: np.ndarray) -> None:
        groups = self._groups
        regroup, self._stale = self._stale, False
        groups.image[...] = image
        groups.sums[: None if regroup else -1] = 0
        groups.shrink(weight, regroup)
        sums = groups.sums[:, : image[0].size].reshape(-1, *image.shape[1:])
        np.subtract(groups.image, sums[:-1] / np.maximum(sums[-1], _NO_WEIGHT), out=out)
