"""What `auto` adds to its prediction, on request."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavemend.plugin import ScaledProblem, Settlement, run_method

_METHODS = {"grain": "grain", "copy": "patch-copy"}


def reach(texture: str) -> int:
    """Return how far from a hole the texture's sources lie."""
    return 0


def allow_for(settlement: Settlement, samples: Sequence[ScaledProblem], texture: str) -> Settlement:
    """Return the prediction's settlement with the errors and notes that the texture calls for."""
    return settlement


def added(problem: ScaledProblem, prediction: np.ndarray, texture: str, seed: int) -> np.ndarray:
    """Return ``prediction`` with texture in the holes."""
    return run_method(replace(problem, guess=prediction), _METHODS[texture], seed=seed)
