"""Whether two planes show the same thing, and how far it has moved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavemend_plugins.regression.guides import Layer, Shift, local_mean

#: How far from the expected shift a match is sought, in pixels.
SEARCH = 32
# The least correlation of detail that is no accident, in place and after a search. Unrelated
# photographs reach about half of each.
_IN_PLACE, _MOVED = 0.12, 0.3
# In few pixels, chance reaches this many times 1/√pixels.
_CHANCE_IN_PLACE, _CHANCE_MOVED = 7.0, 16.0
# A shift must remove this share of the mismatch that is left without it.
_WORTH_MOVING = 0.1
# In this many pixels, chance is far from making two planes plainly alike.
_PLAIN_PIXELS = 4000


class Match(NamedTuple):
    """The correlation of two planes' detail, 0 if it may be chance, at the best shift."""

    likeness: float
    shift: Shift


def best_match(windows: Sequence[Layer], surroundings: Sequence[Layer], expected: Shift) -> Match:
    """Match windows of one plane in those of another, which are `SEARCH` wider all round.

    The wider ones were read at the ``expected`` shift. This is normalised cross-correlation over
    the pixels that both know, for all shifts at once.
    """
    products, own, other, counts = np.sum(list(map(_correlations, windows, surroundings)), 0)
    floor = 1e-4 * np.sqrt(own.max() * other.max()) + 1e-12
    scores = products / np.maximum(np.sqrt(np.abs(own * other)), floor)
    scores[counts < 0.3 * counts.max()] = 0
    chance = 1 / np.sqrt(np.maximum(counts, 1))
    centre = (SEARCH, SEARCH)
    peak = np.unravel_index(scores.argmax(), scores.shape)
    gain = scores[peak] - scores[centre]
    if gain > _WORTH_MOVING * (1 - scores[centre]) + 1e-3 and scores[peak] > max(
        _MOVED, _CHANCE_MOVED * chance[peak]
    ):
        y, x = (np.add(expected, peak) - SEARCH).tolist()
        return Match(float(scores[peak]), (y, x))
    related = scores[centre] > max(_IN_PLACE, min(_CHANCE_IN_PLACE * chance[centre], 0.9))
    return Match(float(scores[centre]) if related else 0.0, expected)


def in_place(own: Layer, other: Layer) -> float:
    """Return the correlation of two planes' `detail`, or 0 if a step aside would raise it."""
    inner, scores = np.s_[1:-1, 1:-1], []
    if np.count_nonzero(~(own.lost | other.lost)[inner]) < _PLAIN_PIXELS:
        return 0.0
    for moved in (inner, np.s_[2:, 1:-1], np.s_[:-2, 1:-1], np.s_[1:-1, 2:], np.s_[1:-1, :-2]):
        a, b = own.data[inner] * ~other.lost[moved], other.data[moved] * ~own.lost[inner]
        scores.append(np.vdot(a, b) / np.sqrt(np.vdot(a, a) * np.vdot(b, b) + 1e-20))
    return float(scores[0]) if scores[0] >= max(scores) else 0.0


def detail(layer: Layer) -> np.ndarray:
    """Return a band-pass of the known pixels, in which a few bright ones count for less."""
    band = (layer.data + local_mean(layer, 3)) / 2 - local_mean(layer, 9)
    band[layer.lost] = 0
    typical = 3 * np.abs(band).sum() / max(np.count_nonzero(~layer.lost), 1) + 1e-5
    return band / np.sqrt(1 + np.abs(band) / typical)


def _correlations(window: Layer, around: Layer) -> np.ndarray:
    """Return Σab, Σa², Σb² and the count over the shared pixels, for each shift."""
    from scipy import fft

    size = [fft.next_fast_len(length, real=True) for length in around.data.shape]
    own, other = (
        fft.rfft2(np.array([band, band * band, ~layer.lost], np.float32), size)
        for layer in (window, around)
        for band in [detail(layer)]
    )
    sums = fft.irfft2(own[[0, 1, 2, 2]].conj() * other[[0, 2, 1, 2]], size)
    return sums[:, : 2 * SEARCH + 1, : 2 * SEARCH + 1].astype(float)
