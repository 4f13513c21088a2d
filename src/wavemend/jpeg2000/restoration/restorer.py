"""Choosing the damaged coefficients within their intervals, through any registered method."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavemend import tiling
from wavemend.core.problem import Problem
from wavemend.core.registry import get_transform
from wavemend.core.result import Result
from wavemend.io.writing import ShareCallback
from wavemend.jpeg2000.codec.geometry import TileComponent
from wavemend.jpeg2000.codec.tile import TileCoefficients
from wavemend.jpeg2000.codec.verdicts import DamageCode
from wavemend.jpeg2000.restoration.base_fill import smooth_fill
from wavemend.jpeg2000.restoration.excerpts import Excerpt, excerpts
from wavemend.jpeg2000.restoration.expectation import expected_squares

# The best image under a prior presses against the limits, where the truth seldom is. So a solver
# gets only a share of each interval, one for those around zero and one for the others, and never
# more than a few times the expected error.
_AROUND_ZERO, _ELSEWHERE, _DEVIATIONS = 0.7, 0.3, 3.0
# Within intervals this narrow, the rounding of the 5/3 filter outweighs what a solver can find.
_ROUNDING = 2
_PATCHES = "patch-groups"
# For the same reason only a share of a solver's change is made. Simple priors flatten texture.
_TRUST, _USUAL_TRUST = {_PATCHES: 0.85}, 0.4
# `auto` has no known samples to hide for a trial. It is patch-groups, with this many steps.
_STEPS = {"fast": 3, "balanced": 7, "best": 20}
# The first and the last σ of patch-groups: as multiples of the expected error, and at most.
_SIGMAS = {"first_sigma": (3.5, 0.25), "last_sigma": (1.1, 0.07)}


class Restorer:
    """Restores tile after tile, and keeps what the solver says about each run."""

    def __init__(self, method: str, options: Mapping[str, Any]) -> None:
        self.method, self.options = method, dict(options)
        if method == "auto" and set(options) <= {"effort", "max_iterations", "tolerance"}:
            self.method = _PATCHES
        if self.method == _PATCHES and self.options.get("regularizer") in (None, _PATCHES):
            steps = _STEPS[self.options.pop("effort", "balanced")]
            self.options = {"max_iterations": steps, "patch_size": 6, **self.options}
        #: The solver's results without their arrays.
        self.runs: list[Result] = []

    def restore(self, tile: TileCoefficients, skip: set[int], report: ShareCallback) -> None:
        """Change the damaged values of ``tile``, but for the components in ``skip``."""
        groups: dict[Any, list[TileComponent]] = {}
        hurt = set(tile.geometry.blocks["component"][tile.codes > 0].tolist())
        for number in sorted(hurt - skip):
            component = tile.geometry.components[number]
            key = (component.box, component.coding.levels, component.coding.reversible, number // 3)
            groups.setdefault(key, []).append(component)
        for done, group in enumerate(groups.values()):
            self._restore_group(tile, group, partial(_part_of, report, done, len(groups)))

    def _restore_group(
        self, tile: TileCoefficients, group: list[TileComponent], report: ShareCallback
    ) -> None:
        first = group[0]
        reach = [_freedom(tile, component) for component in group]
        # The registered transforms differ from the standard's on axes of a single sample.
        if min(first.resolution(max(first.coding.levels - 1, 0)).shape) < 2:
            return
        values = [component.view(tile.values) for component in group]
        changes = [np.zeros(first.box.shape, np.float32) for _ in group]
        parts = list(excerpts(first, np.any([half > 0 for half in reach], axis=0)))
        for done, excerpt in enumerate(parts):
            estimate = excerpt.cut(values)
            if excerpt.has_detail(estimate):
                progress = partial(_part_of, report, done, len(parts))
                excerpt.paste(
                    self._change(excerpt, estimate, excerpt.cut(reach), progress), changes
                )
        for target, change, half in zip(values, changes, reach, strict=True):
            target += (np.trunc(change) if first.coding.reversible else change) * (half > 0)

    def _change(
        self, excerpt: Excerpt, estimate: np.ndarray, reach: np.ndarray, report: ShareCallback
    ) -> np.ndarray:
        """Return what to add to the coefficients of an excerpt."""
        coding = excerpt.component.coding
        transform = get_transform(
            "cdf53" if coding.reversible else "cdf97",
            levels=coding.levels,
            row_origin=excerpt.box.top,
            column_origin=excerpt.box.left,
        )
        bands = excerpt.bands()
        squares = np.stack(
            [expected_squares(*pair, bands) for pair in zip(estimate, reach, strict=True)]
        )
        reach = reach * np.where(estimate == 0, np.float32(_AROUND_ZERO), np.float32(_ELSEWHERE))
        reach = np.minimum(reach, _DEVIATIONS * np.sqrt(squares))
        problem = Problem.from_intervals(
            estimate - reach,
            estimate + reach,
            estimate=estimate,
            transform=transform,
            channel_axis=0,
        )
        options = self.options
        if self.method == _PATCHES:
            options = _sigmas(transform.inverse(estimate), squares) | options
        result = tiling.solve(
            problem, self.method, progress=lambda p: report(p.fraction), **options
        )
        self.runs.append(replace(result, image=np.zeros(0), filled=np.zeros(0, bool)))
        return _TRUST.get(self.method, _USUAL_TRUST) * (transform.forward(result.image) - estimate)


def _sigmas(image: np.ndarray, squares: np.ndarray) -> dict[str, float]:
    """Return a schedule for the expected error, on the 0..1 scale that solvers work in."""
    low, high = np.percentile(image[:, ::3, ::3], (1, 99), axis=(1, 2))
    error = np.sqrt(squares.mean(dtype=float) / max(np.mean((high - low) ** 2), 1.0))
    return {
        name: float(np.clip(factor * error, 1e-4, most)) for name, (factor, most) in _SIGMAS.items()
    }


def _part_of(report: ShareCallback, done: int, parts: int, share: float) -> None:
    report((done + share) / parts)


def _freedom(tile: TileCoefficients, component: TileComponent) -> np.ndarray:
    """Fill a component's lost low-pass values, and return how far each coefficient may move.

    Coefficients that took no damage are held where they are, so that the pixels which only they
    make stay as every decoder gives them.
    """
    values, codes = component.view(tile.values), tile.spread(component, tile.codes)
    free = (codes == DamageCode.COARSE) | (codes == DamageCode.LOST_DETAIL)
    reach = np.where(free, tile.half_widths(component), np.float32(0))
    low_pass = next(component.bands()).region
    if component.coding.reversible:
        # The middle of 2ⁿ whole numbers is rounded away from zero, but the smaller is likelier.
        inward = np.sign(values) * (reach > 0)
        inward[low_pass] = 0
        values -= inward
        reach[reach <= _ROUNDING] = 0
    values[low_pass] = smooth_fill(values[low_pass], codes[low_pass] == DamageCode.NO_DATA)
    return reach
