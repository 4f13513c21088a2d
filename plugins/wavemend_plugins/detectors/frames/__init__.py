"""Planes of a stack that are bad as a whole."""

from typing import Any

import numpy as np

from wavemend.plugin import Detector, InputError, Note
from wavemend_plugins.detectors.frames.runs import REACH, in_odd_run
from wavemend_plugins.detectors.frames.traits import BLACK, DETAIL, LEVEL, traits
from wavemend_plugins.detectors.overview import overview

_FEWEST_PLANES = 4
# A plane is too dark or too bright if its mean is off by this share of itself, or by that share of
# its height above the darkest parts, as it must be where the camera adds an offset.
_OF_MEAN, _OF_SIGNAL = 0.25, 0.5
# It is blank or blurred if the logarithm of its detail, at some scale, is this much too low.
_OF_DETAIL = 0.25
# Detail below this share of the strongest nearby counts for little, so that a fade may reach zero.
_FADED = 0.02


class Frames(Detector):
    """Planes of a stack that are blank, nearly dark, flashed or blurred.

    Each plane's brightness, and its detail at five scales, are compared with those of the planes on
    either side. A run of up to 8 planes is marked if it leaves their course abruptly and comes back
    to it. Fading, bleaching, a passage through focus and a lasting change are left.
    """

    name = "frames"
    reach = 0
    plausible_share = 0.34

    def __init__(self, stack: Any, options: Any = None) -> None:
        super().__init__(stack, options)
        longest = max(stack.counts, default=1)
        if longest < _FEWEST_PLANES:
            raise InputError(
                Note(
                    "too-few-planes",
                    "The detector 'frames' compares the planes of a stack, and needs {needed} or "
                    "more in a row, not {count}.",
                    needed=_FEWEST_PLANES,
                    count=longest,
                )
            )
        self._axes = [axis for axis, count in enumerate(stack.counts) if count >= _FEWEST_PLANES]
        self._traits: dict[tuple[int, ...], np.ndarray] = {}

    def find(self, plane: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
        marks = np.zeros(self.stack.read(plane, box).shape, bool)
        for axis in self._axes:
            here = plane[axis]
            places = range(max(here - REACH, 0), min(here + REACH + 1, self.stack.counts[axis]))
            row = [self._traits_of((*plane[:axis], n, *plane[axis + 1 :])) for n in places]
            for channel, series in enumerate(np.stack(row, axis=-1)):
                marks[channel] |= self._is_bad(series, here - places.start)
        return marks

    def _traits_of(self, plane: tuple[int, ...]) -> np.ndarray:
        if plane not in self._traits:
            self._traits[plane] = traits(overview(self.stack.read, plane, self.stack.shape))
        return self._traits[plane]

    def _is_bad(self, series: np.ndarray, place: int) -> bool:
        """Judge one place of (traits, planes). Planes that are mostly missing are passed over."""
        usable = ~np.isnan(series[LEVEL])
        if not usable[place]:
            return False
        series, place = series[:, usable], int(np.count_nonzero(usable[:place]))
        level, signal = series[LEVEL], np.abs(series[LEVEL] - series[BLACK])
        least = np.clip(_OF_MEAN * np.abs(level), _OF_MEAN * signal, _OF_SIGNAL * signal)
        tests = [(level, least), (-level, least)]
        detail = series[DETAIL][np.fmax.reduce(series[DETAIL], axis=1) > 0]
        detail = np.log(detail + _FADED * np.fmax.reduce(detail, axis=1, keepdims=True))
        # Fine detail relative to the coarsest shows a blur however the brightness drifts.
        sharpness = detail[:-2] - detail[-2:].mean(axis=0) if len(detail) > 2 else []
        tests += [(-each, np.full(len(level), _OF_DETAIL)) for each in (*detail, *sharpness)]
        return any(in_odd_run(*test, place, self.options.sensitivity) for test in tests)
