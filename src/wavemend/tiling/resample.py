"""From a plane to a coarser one and back. Arrays are (channels, *spatial)."""

from collections.abc import Callable

import numpy as np

from wavemend.arrays.boxes import Box, Shape, grown, reduced
from wavemend.tiling.cells import dilated, pooled

#: How many pixels along each axis make one of the coarser plane.
FACTOR = 2


def shrunk(samples: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the mean of each cell's known pixels, or NaN where there is none to trust."""
    volume = FACTOR ** (samples.ndim - 1)
    shares = np.divide(np.where(known, samples, 0), volume, dtype=float)
    with np.errstate(invalid="ignore"):
        means = pooled(shares, FACTOR) / (pooled(known.view(np.uint8), FACTOR) / volume)
    # The mean of a cell that a hole's rim cuts belongs off its centre, and would bend the slope
    # that is carried into the hole. Such a cell goes, unless it is the only data nearby.
    rim = pooled(~known, FACTOR) & dilated(~pooled(known, FACTOR))
    means[rim & dilated(~rim)] = np.nan
    return means


def enlarged(coarse: Callable[[Box], np.ndarray], shape: Shape, box: Box) -> np.ndarray:
    """Return ``box`` of the finer plane by cubic convolution, given the boxes of the coarser."""
    region = grown(reduced(box, FACTOR), 2, shape)
    values = coarse(region)
    for axis, (part, source) in enumerate(zip(box, region, strict=True), 1):
        places = (np.arange(part.start, part.stop) + 0.5) / FACTOR - 0.5 - source.start
        below = np.floor(places).astype(int)
        t = (places - below).reshape(-1, *(1,) * (values.ndim - 1 - axis))
        a, b, c, d = (values.take(below + step, axis, mode="clip") for step in range(-1, 3))
        values = b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
    return values


def picked(samples: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return one known pixel of each cell, masked where it has none. Nothing is averaged."""
    coarse = np.ma.masked_all(pooled(known, FACTOR).shape, samples.dtype)
    for offsets in np.ndindex((FACTOR,) * (samples.ndim - 1)):
        part = (slice(None), *(slice(offset, None, FACTOR) for offset in offsets))
        coarse[np.nonzero(known[part])] = samples[part][known[part]]
    return coarse


def repeated(coarse: Callable[[Box], np.ndarray], shape: Shape, box: Box) -> np.ndarray:
    """Do as `enlarged` does, with each pixel a copy of its cell."""
    region = reduced(box, FACTOR)
    values = coarse(region)
    for axis, (part, source) in enumerate(zip(box, region, strict=True), 1):
        values = values.take(np.arange(part.start, part.stop) // FACTOR - source.start, axis)
    return values
