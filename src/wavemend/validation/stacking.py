"""Stacking: the weighted sum of some methods that does best on the held-out samples.

The constants were set on some 200 cases of photographs, fluorescence, sky and terrain.
"""

from itertools import combinations

import numpy as np

# A group of samples with more than this share of the squared error counts less than in full, by
# this power. Otherwise one star or one edge would decide.
_DOMINANT, _TEMPERING = 0.01, 0.6
# The prior weights count as much as this many independent groups.
_PRIOR_GROUPS = 1.5
# A weight below 0 goes past one method, away from another, which suits very smooth images.
_LEAST_WEIGHT = -0.2
_MOST_PARTS = 4


def losses(
    residuals: np.ndarray,
    typical: np.ndarray,
    truth: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Return the matrix L for which wᵀLw is the loss of a stack, and the evidence for it in groups.

    The loss is the mean squared error times 1 + b², where b is the share of the held-out flux that
    the stack gains or loses. Among bright spots a method can otherwise win by reading low.
    ``typical`` is the squared error of each sample, by which groups count less.
    """
    typical = typical + 1e-30
    total = weights @ typical
    tempered = (
        weights / (np.bincount(groups, weights * typical)[groups] / total + _DOMINANT) ** _TEMPERING
    )
    tempered *= total / (tempered @ typical)
    squares = (residuals * tempered) @ residuals.T
    bias = residuals @ weights / (weights @ np.abs(truth - np.median(truth)) + 1e-6)
    parts = np.bincount(groups, tempered * typical)
    return squares + squares.diagonal().min() * np.outer(bias, bias), total**2 / (parts @ parts)


def best(
    loss: np.ndarray, evidence: float, costs: np.ndarray, priors: np.ndarray, thrift: float
) -> np.ndarray:
    """Return the weights with the least loss × cost^thrift, among those of each small subset."""
    size = len(costs)
    away = np.eye(size) - (priors / max(priors.sum(), 1e-9))[:, None]
    loss = loss + _PRIOR_GROUPS / evidence * loss.diagonal().min() * away.T @ away
    # Errors below float32's rounding count as equal, which leaves the cheapest candidate.
    loss += 1e-12 + np.diag(1e-4 * loss.diagonal() + 1e-15)
    subsets = [s for n in range(1, _MOST_PARTS + 1) for s in combinations(range(size), n)]
    used = np.array([[number in subset for number in range(size)] for subset in subsets])
    systems = np.where(used[:, :, None] & used[:, None], loss, np.eye(size))
    weights = np.linalg.solve(systems, used[..., None].astype(float))[..., 0]
    weights = np.maximum(weights / weights.sum(axis=1, keepdims=True), _LEAST_WEIGHT)
    # Whole hundredths can be written down, so that the run can be repeated.
    weights = np.round(weights / weights.sum(axis=1, keepdims=True), 2)
    weights[np.arange(len(used)), weights.argmax(axis=1)] += 1 - weights.sum(axis=1)
    scores = np.einsum("si,ij,sj->s", weights, loss, weights) * (used @ costs) ** thrift
    return weights[np.argmin(scores)]
