"""Dust, hair and scratches on scans."""

from typing import Any

import numpy as np

from wavemend.plugin import Detector, Note, option
from wavemend_plugins.detectors.dust.network import WIDEST, binned, log_odds
from wavemend_plugins.detectors.dust.pieces import Pieces, chosen
from wavemend_plugins.detectors.noise import SIGMA_PER_MEDIAN
from wavemend_plugins.detectors.overview import overview

# By default, dust is at most this share of the scan's shorter side wide, or `WIDEST` if more.
_USUAL_SIZE = 0.012
# What the network sees around a pixel, at the scale at which it runs.
_CONTEXT = 48
# The range of tones is taken to span at least this many times the grain.
_LEAST_RANGE = 30

_DOUBTS = Note(
    "dust-or-picture",
    "Some things that look like dust were left, since they may belong to the picture.",
    "If they are dust, raise {sensitivity=}.",
)


class Dust(Detector):
    """Dust, hair and scratches on scans of film and prints, bright or dark.

    A small convolutional network, trained on simulated dirt over photographs, tells what lies on
    the picture from what belongs to it. Pieces of which it is sure are marked with their soft
    edges, in all channels together. It is made for photographs: it takes stars for dust.
    """

    name = "dust"
    plausible_share = 0.1

    class Options(Detector.Options):
        polarity: str = option(
            "both",
            "Dust is dark on slides, and bright on prints from negatives.",
            choices=("both", "bright", "dark"),
        )
        max_size: int | None = option(
            None,
            "The width in pixels of the widest speck; hairs may be longer. By default it is 24, "
            "or 1.2% of the shorter side if that is more.",
            minimum=1,
            maximum=400,
        )

    def __init__(self, stack: Any, options: Any = None) -> None:
        super().__init__(stack, options)
        usual = min(max(WIDEST, _USUAL_SIZE * min(stack.shape)), 400)
        self._size = self.options.max_size or usual
        # Wider dust is looked for in copies that are reduced by these factors.
        self._factors = [2**n for n in range(max(round(np.log2(self._size / WIDEST)), 0) + 1)]
        self.reach = _CONTEXT * self._factors[-1]
        self._tones: dict[tuple[int, ...], tuple[float, float]] = {}

    def find(self, plane: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
        values = self.stack.read(plane, box)
        marks = np.zeros(values.shape, bool)
        if plane not in self._tones:
            self._tones[plane] = _tones(overview(self.stack.read, plane, self.stack.shape))
        black, span = self._tones[plane]
        if not span or np.isnan(_colours(values)).any(axis=0).all():
            return marks
        colours = _without_gaps(np.clip((_colours(values) - black) / span, -0.1, 1.1))
        rows, columns = values.shape[1:]
        for factor in self._factors:
            padded = np.pad(colours, ((0, 0), (0, -rows % factor), (0, -columns % factor)), "edge")
            found = self._at_one_scale(binned(padded, factor), self._size / factor)
            marks |= found.repeat(factor, 0).repeat(factor, 1)[:rows, :columns]
        return marks

    def _at_one_scale(self, colours: np.ndarray, width: float) -> np.ndarray:
        sensitivity, wanted = self.options.sensitivity, self.options.polarity
        sides = [
            Pieces.of(log_odds(side), side.mean(axis=0), width, sensitivity)
            for polarity, side in (("bright", colours), ("dark", 1 - colours))
            if wanted in (polarity, "both")
        ]
        marks, doubts = chosen(sides, sensitivity)
        if doubts:
            self.note(_DOUBTS)
        return marks


def _colours(values: np.ndarray) -> np.ndarray:
    """Return the channels without the alpha or infrared that follows grey or RGB."""
    return values[:-1] if len(values) in (2, 4) else values


def _tones(windows: list[np.ndarray]) -> tuple[float, float]:
    """Return a plane's black level and its range of tones, which is 0 if it has none."""
    colours = _colours(np.stack(windows, axis=1))
    usable = colours[~np.isnan(colours)]
    if not usable.size:
        return 0.0, 0.0
    black, white = np.quantile(usable, (1e-4, 1 - 1e-4))
    steps = np.abs(np.diff(colours.mean(axis=0)))
    steps = steps[~np.isnan(steps)]
    grain = SIGMA_PER_MEDIAN * np.median(steps) / np.sqrt(2) if steps.size else 0
    span = max(white - black, min(_LEAST_RANGE * grain, 4 * (white - black)))
    return float((black + white - span) / 2), float(span)


def _without_gaps(colours: np.ndarray) -> np.ndarray:
    """Return float32 in which each missing pixel has the colour of the nearest one."""
    from scipy import ndimage

    gaps = np.isnan(colours).any(axis=0)
    if gaps.any():
        nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
        colours = colours[:, *nearest]
    return colours.astype(np.float32)
