"""Iterative support detection, Algorithm 3 of the paper."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from wavemend.plugin import (
    InputError,
    NormRegularizer,
    ScaledProblem,
    Settlement,
    Solver,
    option,
    warn_of_no_effect,
)
from wavemend_plugins.support_detection.kernels import add_outside_support
from wavemend_plugins.support_detection.split_bregman import PAPER, Bregman, SplitBregmanOptions
from wavemend_plugins.support_detection.stopping import Movement

_STAGES = "How often the model is solved. Each may take an equal share of the iterations left."
# The paper advises a lower limit for the detection level, or late stages take noise for detail.
_NOISE_FLOOR = 0.7
# On pixels, a stage that lasts longer than this is creeping, as along a drawing's edges, so its
# tolerance falls in proportion, down to this share. Less would hold up photographs for nothing.
_BRISK_STAGE, _LEAST_SHARE = 150, 0.2
# A stage is cut short if its share of iterations ends while as many again would move it this far.
_STILL_TO_GO = 1e-2


class DetectionOptions(SplitBregmanOptions):
    max_iterations: int = option(10000, "Stop after this many iterations in all.", minimum=1)
    reference: np.ndarray | None = option(
        None,
        "For experiments: the true image, from which the support is then taken (the paper's "
        "ideal variant).",
        advanced=True,
    )


class ISDOptions(DetectionOptions):
    stages: int = option(4, _STAGES, minimum=1, maximum=20)
    ratio: float = option(
        3.0, "Each stage divides the detection level by this (ρ).", above=1, maximum=1e6
    )


class JLISDOptions(DetectionOptions):
    stages: int = option(3, _STAGES, minimum=1, maximum=20)
    ratio: float = option(
        11.0, "Each stage divides the detection level by this (η).", above=1, maximum=1e6
    )


class SupportDetection(Solver):
    """Split Bregman in stages, each of which leaves the last one's large details unpenalised."""

    regularizer = "frame-l1"
    needs = NormRegularizer
    dimensions = (2,)
    stops_itself = True

    @abstractmethod
    def magnitudes(self, details: np.ndarray) -> np.ndarray:
        """Return what is compared with the detection level; ``details`` may be overwritten."""

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        if self.options.reference is not None:
            shape = self._reference(samples[0]).shape
            if shape != samples[0].shape:
                raise InputError(
                    f"reference has shape {self.options.reference.shape}, but the image is solved "
                    f"as (channels, rows, columns) = {samples[0].shape}. Give all of the true "
                    "image, and solve it in one piece."
                )
        return Settlement()

    def iterate(self, problem: ScaledProblem, regularizer: NormRegularizer) -> Iterator[np.ndarray]:
        options = self.options
        stages = min(options.stages, options.max_iterations)
        if stages == 1:
            warn_of_no_effect(self, "in a single stage", "ratio", "reference")
        bregman = Bregman(problem, regularizer, options)
        details, support = regularizer.new_dual(), np.zeros(regularizer.dual_shape, bool)
        # With the true support, the error ends far below the grain.
        movement = Movement(problem, options.tolerance, strict=options.reference is not None)
        # The magnitude of a detail of that size in every channel.
        faintest = np.full((problem.shape[0], 1, 1, 1), _NOISE_FLOOR * problem.noise)
        floor = float(self.magnitudes(faintest).max()) if options.reference is None else 0

        def ascend_outside_support(dual: np.ndarray, image: np.ndarray, step: float) -> None:
            regularizer.apply(image, details)
            add_outside_support(dual.ravel(), np.float32(step), details.ravel(), support.ravel())
            regularizer.project(dual)

        left = options.max_iterations
        least_share = _LEAST_SHARE if problem.transform is None else 1
        for stage in range(stages):
            if stage:
                regularizer.apply(self._witness(problem, bregman.image), details)
                magnitudes = self.magnitudes(details)
                level = float(magnitudes.max()) / options.ratio**stage
                np.greater(magnitudes, max(level, floor), out=support)
            length, calm = left // (stages - stage), 0
            for done in range(1, length + 1):
                image = bregman.step(ascend_outside_support if stage else regularizer.ascend)
                self.reported_change, size = movement.to(image)
                share = min(max(_BRISK_STAGE / done, least_share), 1)
                calm = calm + 1 if size < share * options.tolerance else 0
                if done == length and calm < 2 and size * length > _STILL_TO_GO:
                    self.unfinished = True
                self.progress = (stage + (1 if calm == 2 else done / (length + 1))) / stages
                yield image
                left -= 1
                if calm == 2:
                    break

    def _witness(self, problem: ScaledProblem, latest: np.ndarray) -> np.ndarray:
        """Return the image whose support is detected."""
        if self.options.reference is None:
            return latest
        reference = self._reference(problem)
        (top, left), (_, rows, columns) = problem.origin or (0, 0), problem.shape
        part = reference[:, top : top + rows, left : left + columns].astype(float)
        # Detection is relative, so any scale will do that float32 can hold.
        part -= part.mean(axis=(1, 2), keepdims=True)
        return np.ascontiguousarray(part / (np.abs(part).max() or 1), np.float32)

    def _reference(self, problem: ScaledProblem) -> np.ndarray:
        """Return the reference with its channels first."""
        reference = self.options.reference
        if reference.dtype.kind not in "iuf" or not np.isfinite(reference).all():
            raise InputError(f"reference must hold finite numbers; its dtype is {reference.dtype}.")
        if reference.ndim != 3:
            return reference[None]
        first = len(reference) == problem.shape[0]
        return reference if first else np.moveaxis(reference, -1, 0)


class ISD(SupportDetection):
    """Split Bregman that detects large details and stops shrinking them, for sharper edges.

    Each stage minimises weight·‖(Wu) outside the support‖₁ + ½‖misfit‖² by the iteration of
    `split-bregman`, going on from the stage before. The first has no support. That of stage s + 1
    is every detail of the latest image above max|details|/ratioˢ, equations (25) and (26).
    """

    name = "isd"
    reference = f"{PAPER}, Algorithm 3"
    Options = ISDOptions

    def magnitudes(self, details: np.ndarray) -> np.ndarray:
        return np.abs(details, out=details)


class JLISD(SupportDetection):
    """Support detection that judges a band at a pixel by all levels together.

    Each stage minimises weight·‖(Wu) outside the support‖₁ + ½‖misfit‖², as in `isd`. With Θ the
    sum of a band's squares over the levels and channels, the support of stage s + 1 is that band at
    every level, wherever Θ is above max Θ/ratioˢ, equations (27) and (28).
    """

    name = "jlisd"
    reference = f"{PAPER}, Algorithm 3"
    Options = JLISDOptions

    def magnitudes(self, details: np.ndarray) -> np.ndarray:
        return np.square(details, out=details).sum(axis=tuple(range(details.ndim - 3)))
