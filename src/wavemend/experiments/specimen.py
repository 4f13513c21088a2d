"""An image that was damaged on purpose, and whose losses can still be changed."""

from dataclasses import dataclass, replace

import numpy as np

from wavemend.core.errors import InputError
from wavemend.core.problem import Problem, coefficient_transform
from wavemend.core.scale import to_dtype
from wavemend.experiments.damage import DamageRecipe, damaged_image


@dataclass(frozen=True)
class Specimen:
    """An original plane, and a problem that still has its lost samples, so that they can return."""

    original: np.ndarray
    problem: Problem
    lost: np.ndarray

    @classmethod
    def of(cls, original: np.ndarray, damage: DamageRecipe, in_coefficients: bool) -> "Specimen":
        """Damage a plane, which is grey or has its colours last."""
        original = original[..., :3] if original.ndim == 3 else original
        channel_axis = -1 if original.ndim == 3 else None
        if not np.isfinite(original).all():
            raise InputError("This image has NaN pixels. An experiment needs an undamaged one.")
        transform = coefficient_transform(damage.transform, damage.levels)
        samples = original
        if in_coefficients:
            samples = transform.forward(original, channel_axis=channel_axis)
        noise = DamageRecipe(noise=damage.noise, seed=damage.seed)
        problem = noise.apply(samples, channel_axis=channel_axis)
        problem = replace(problem, transform=transform if in_coefficients else None)
        return cls(original, problem, damage.lost(original.shape[:2]))

    def losing(self, labels: np.ndarray) -> Problem:
        """Return the problem in which the samples under ``labels`` are lost."""
        samples = self.problem.samples
        lost = np.broadcast_to((labels != 0)[(..., None)[: samples.ndim - 1]], samples.shape)
        return replace(self.problem, samples=np.where(lost, 0, samples), lost=lost)

    def displayed(self, image: np.ndarray) -> np.ndarray:
        """Return an image in the original's dtype."""
        dtype = self.original.dtype
        return image if image.dtype == dtype else to_dtype(image.astype(float), dtype)

    def unrestored(self, labels: np.ndarray) -> np.ndarray:
        """Return what the image looks like without the samples under ``labels``."""
        return self.displayed(damaged_image(self.losing(labels)))
