"""The way from a user's intensities to 0..1 and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from wavemend.core.guess import rough_coefficients
from wavemend.core.jit import kernel
from wavemend.core.kernels import flat
from wavemend.core.problem import Problem
from wavemend.core.scaled import ScaledProblem

_SAMPLE_SIZE, _LANES = 1 << 16, 512
# Stray values such as an unmasked -3e38 must not overflow float32 once they are squared.
_LARGEST = np.float32(1e6)


@dataclass(frozen=True)
class Scale:
    """Each channel's intensities that map to 0 (``offsets``) and to 1 (``offsets + spans``).

    Problems given to it are single planes, shaped (channels, *spatial).
    """

    offsets: tuple[float, ...]
    spans: tuple[float, ...]
    #: The least and greatest scaled value in a sample of the plane, so that tiles clip alike.
    extremes: tuple[tuple[float, ...], ...] | None = None

    @classmethod
    def measure(cls, planes: Sequence[Problem], data_range: float | None = None) -> "Scale":
        """Span the 1st to the 99th percentile, so that a few extreme pixels do not count."""
        images = [_pixels(plane) for plane in planes]
        ranges = [
            _range([(image[channel], unusable[channel]) for image, unusable in images])
            for channel in range(planes[0].samples.shape[0])
        ]
        spans = [high - low for low, high in ranges]
        if data_range is not None:
            spans = [data_range] * len(spans)
        elif planes[0].noise > 0:
            # Noise is given once for all channels, so they share a span.
            spans = [max(*spans, planes[0].noise)] * len(spans)
        return cls(tuple(low for low, _ in ranges), tuple(span or 1.0 for span in spans))

    def apply(self, plane: Problem, /, **place: Any) -> ScaledProblem:
        """Return ``plane`` as solvers see it, with the further fields ``place``."""

        def scaled(values: np.ndarray) -> np.ndarray:
            assert plane.transform is not None
            offsets, spans = self._columns(values.ndim)
            ones = np.ones(plane.transform.image_shape(values.shape[1:]))
            return _shifted(values, offsets * plane.transform.forward(ones), spans)

        lost, samples = np.array(_unusable(plane), order="C"), plane.samples
        if plane.transform is None and self._in_place(samples.dtype):
            data, offsets, spans = samples.astype(np.float32, order="C"), self.offsets, self.spans
        else:
            data = self.pixels(samples) if plane.transform is None else scaled(samples)
            offsets, spans = (0.0,) * len(data), (1.0,) * len(data)
        lanes = np.empty((2, len(data), _LANES), np.float32)
        for c, (offset, span) in enumerate(zip(offsets, spans, strict=True)):
            _clear(flat(data[c]), flat(lost[c]), offset, 1 / span, lanes[0, c], lanes[1, c])
        extremes = lanes[:, :, 0].astype(float)
        if self.extremes is not None:
            extremes = np.array(
                [
                    np.minimum(extremes[0], self.extremes[0]),
                    np.maximum(extremes[1], self.extremes[1]),
                ]
            )
        return ScaledProblem(
            data=data,
            extremes=extremes if plane.transform is None else None,
            lost=lost,
            transform=plane.transform,
            noise=plane.noise / self.spans[0],
            bounds=plane.bounds and (scaled(plane.bounds[0]), scaled(plane.bounds[1])),
            spacing=plane.spacing,
            ignored=None if plane.ignored is None else np.array(plane.ignored, order="C"),
            **place,
        )

    def pixels(self, image: np.ndarray) -> np.ndarray:
        """Return an image (channels, *spatial) on this scale, as float32."""
        return _shifted(image, *self._columns(image.ndim))

    def undo(self, image: np.ndarray) -> np.ndarray:
        """Return a scaled image (channels, *spatial) in the user's units, as float64."""
        offsets, spans = self._columns(image.ndim)
        return image * spans + offsets

    def undo_channel(self, values: np.ndarray, channel: int) -> np.ndarray:
        """Return some scaled values of one channel in the user's units."""
        return values.astype(float) * self.spans[channel] + self.offsets[channel]

    def _in_place(self, dtype: np.dtype) -> bool:
        """Return whether samples may become float32 first, as nothing is lost by it."""
        return dtype.itemsize <= (4 if dtype.kind == "f" else 2)

    def _columns(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        shape = (-1,) + (1,) * (rank - 1)
        return np.reshape(self.offsets, shape), np.reshape(self.spans, shape)


@dataclass(frozen=True, kw_only=True)
class ValueScale(Scale):
    """A scale whose way back leads to the nearest value that a window has, exactly."""

    #: For each channel, the distinct known values in rising order, and what each maps to.
    tables: tuple[tuple[np.ndarray, np.ndarray], ...]

    @classmethod
    def of(cls, window: Problem, scale: Scale) -> "ValueScale":
        """Map values as ``scale`` does, or by their rank where float32 would confuse them."""
        tables = []
        for channel, (samples, known) in enumerate(zip(window.samples, window._known, strict=True)):
            values = np.unique(samples[known])
            levels = _shifted(values, np.float64(scale.offsets[channel]), scale.spans[channel])
            if not (np.diff(levels.clip(-_LARGEST, _LARGEST)) > 0).all():
                levels = np.linspace(0, 1, len(values), dtype=np.float32)
            tables.append((values, levels.clip(-_LARGEST, _LARGEST)))
        return cls(scale.offsets, scale.spans, tables=tuple(tables))

    def pixels(self, image: np.ndarray) -> np.ndarray:
        return np.stack(
            [
                levels.take(values.searchsorted(channel), mode="clip")
                for channel, (values, levels) in zip(image, self.tables, strict=True)
            ]
        )

    def undo_channel(self, values: np.ndarray, channel: int) -> np.ndarray:
        known, levels = self.tables[channel]
        return known[(levels[:-1] + np.diff(levels.astype(float)) / 2).searchsorted(values)]

    def _in_place(self, dtype: np.dtype) -> bool:
        return False


def _shifted(values: np.ndarray, offsets: Any, spans: Any) -> np.ndarray:
    """Return (values − offsets) / spans as float32."""
    with np.errstate(invalid="ignore", over="ignore"):
        shifted = np.subtract(values, offsets, dtype=np.float64, order="C")
        shifted /= spans
        return shifted.astype(np.float32)


def to_dtype(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return float64 ``values`` as ``dtype``, rounded and clamped and never wrapped."""
    if values.dtype.newbyteorder("=") == dtype.newbyteorder("=") and dtype.kind != "f":
        return values
    lowest, highest = _limits(dtype)
    if dtype.kind == "f":
        return np.minimum(np.maximum(values, lowest), highest).astype(dtype)
    fitted = np.minimum(np.maximum(np.rint(values), lowest), highest).astype(dtype)
    if dtype.itemsize == 8:
        fitted[values > highest] = np.iinfo(dtype).max
    return fitted


@cache
def _limits(dtype: np.dtype) -> tuple[np.float64, np.float64]:
    if dtype.kind == "f":
        limit = np.float64(min(np.finfo(dtype).max, np.finfo(np.float64).max))
        return -limit, limit
    lowest, highest = np.float64(np.iinfo(dtype).min), np.float64(np.iinfo(dtype).max)
    # The largest 64-bit integers round up to a float that no longer fits.
    return lowest, highest if dtype.itemsize < 8 else np.nextafter(highest, 0)


@kernel
def _clear(
    data: np.ndarray,
    lost: np.ndarray,
    offset: float,
    gain: float,
    lows: np.ndarray,
    highs: np.ndarray,
) -> None:
    """Scale and limit the samples, and zero the lost ones. The others' extremes end up first."""
    # One running extreme for each lane lets the loop vectorise.
    for i in range(_LANES):
        lows[i], highs[i] = _LARGEST, -_LARGEST
    for start in range(0, data.size, _LANES):
        for i in range(_LANES if start + _LANES < data.size else data.size - start):
            at = np.uint64(start + i)
            value = np.float32((data[at] - offset) * gain)
            value = _LARGEST if value > _LARGEST else value
            value = -_LARGEST if value < -_LARGEST else value
            data[at] = np.float32(0) if lost[at] else value
            low, high = (_LARGEST if lost[at] else value), (-_LARGEST if lost[at] else value)
            lows[i] = low if low < lows[i] else lows[i]
            highs[i] = high if high > highs[i] else highs[i]
    for i in range(_LANES):
        lows[0] = lows[i] if lows[i] < lows[0] else lows[0]
        highs[0] = highs[i] if highs[i] > highs[0] else highs[0]


def _unusable(plane: Problem) -> np.ndarray:
    return plane.lost if plane.ignored is None else plane.lost | plane.ignored


def _pixels(plane: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return pixels that show the plane's intensities, and where they mean nothing."""
    if plane.transform is None:
        return plane.samples, _unusable(plane)
    coefficients = rough_coefficients(plane.samples.astype(float), plane.lost, plane.transform)
    image = plane.transform.inverse(coefficients)
    return image, np.zeros(image.shape, bool)


def _range(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float]:
    sampled, size = [], sum(image.size for image, _ in parts)
    for image, unusable in parts:
        # An odd step does not fall in with masks that drop every other row or column.
        step = int((size / _SAMPLE_SIZE) ** (1 / image.ndim)) | 1
        grid = (slice(None, None, step),) * image.ndim
        values = image[grid][~unusable[grid]]
        sampled.append(values if values.size * len(parts) >= 1000 else image[~unusable])
    values = np.concatenate(sampled).astype(float)
    if values.size == 0:
        return 0.0, 0.0
    rank = -(-(values.size - 1) // 100)
    values.partition([rank, values.size - 1 - rank])
    low, high = values[rank], values[values.size - 1 - rank]
    if high <= low:
        values = np.concatenate([image[~unusable] for image, unusable in parts])
        low, high = values.min(), values.max()
    return float(low), float(high)
