"""The way from a user's intensities to 0..1 and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavemend.core.guess import rough_coefficients
from wavemend.core.jit import kernel
from wavemend.core.kernels import flat
from wavemend.core.problem import Problem
from wavemend.core.scaled import ScaledProblem

_SAMPLE_SIZE = 1 << 16
# Stray values such as an unmasked -3e38 must not overflow float32 once they are squared.
_LARGEST = np.float32(1e6)


@dataclass(frozen=True)
class Scale:
    """Each channel's intensities that map to 0 (``offsets``) and to 1 (``offsets + spans``).

    Problems given to it are single planes, shaped (channels, *spatial).
    """

    offsets: tuple[float, ...]
    spans: tuple[float, ...]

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

    def apply(self, plane: Problem) -> ScaledProblem:
        """Return ``plane`` as solvers see it."""
        offsets, spans = self._columns(plane.samples.ndim)
        if plane.transform is not None:
            offsets = offsets * plane.transform.forward(np.ones(plane.samples.shape[1:]))

        def scaled(values: np.ndarray) -> np.ndarray:
            with np.errstate(invalid="ignore", over="ignore"):
                shifted = np.subtract(values, offsets, dtype=np.float64)
                shifted /= spans
                return shifted.astype(np.float32, order="C")

        lost = np.array(_unusable(plane), order="C")
        data = scaled(plane.samples)
        extremes = [
            _clear(flat(channel), flat(holes)) for channel, holes in zip(data, lost, strict=True)
        ]
        return ScaledProblem(
            data=data,
            extremes=np.transpose(extremes) if plane.transform is None else None,
            lost=lost,
            transform=plane.transform,
            noise=plane.noise / self.spans[0],
            bounds=plane.bounds and (scaled(plane.bounds[0]), scaled(plane.bounds[1])),
            spacing=plane.spacing,
            ignored=None if plane.ignored is None else np.array(plane.ignored, order="C"),
        )

    def undo(self, image: np.ndarray) -> np.ndarray:
        """Return a scaled image (channels, *spatial) in the user's units, as float64."""
        offsets, spans = self._columns(image.ndim)
        return image * spans + offsets

    def _columns(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        shape = (-1,) + (1,) * (rank - 1)
        return np.reshape(self.offsets, shape), np.reshape(self.spans, shape)


def to_dtype(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return float64 ``values`` as ``dtype``, rounded and clamped and never wrapped."""
    if dtype.kind == "f":
        limit = float(min(np.finfo(dtype).max, np.finfo(np.float64).max))
        return np.clip(values, -limit, limit).astype(dtype)
    limits = np.iinfo(dtype)
    # The largest 64-bit integers round up to a float that no longer fits.
    highest = float(limits.max) if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    fitted = np.clip(np.rint(values), limits.min, highest).astype(dtype)
    fitted[values > highest] = limits.max
    return fitted


@kernel
def _clear(data: np.ndarray, lost: np.ndarray) -> tuple[float, float]:
    """Zero the lost samples and limit the others; return their least and greatest."""
    low, high = _LARGEST, -_LARGEST
    for i in range(data.size):
        value = min(max(data[i], -_LARGEST), _LARGEST)
        data[i] = np.float32(0) if lost[i] else value
        low = min(low, _LARGEST if lost[i] else value)
        high = max(high, -_LARGEST if lost[i] else value)
    return float(low), float(high)


def _unusable(plane: Problem) -> np.ndarray:
    return plane.lost if plane.ignored is None else plane.lost | plane.ignored


def _pixels(plane: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return pixels that show the plane's intensities, and where they mean nothing."""
    if plane.transform is None:
        return plane.samples, _unusable(plane)
    coefficients = rough_coefficients(plane.samples.astype(float), plane.lost, plane.transform)
    return plane.transform.inverse(coefficients), np.zeros(plane.lost.shape, bool)


def _range(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float]:
    sampled = []
    for image, unusable in parts:
        # An odd step does not fall in with masks that drop every other row or column.
        step = int((image.size / _SAMPLE_SIZE) ** (1 / image.ndim)) | 1
        grid = (slice(None, None, step),) * image.ndim
        values = image[grid][~unusable[grid]]
        sampled.append(values if values.size >= 1000 else image[~unusable])
    values = np.concatenate(sampled).astype(float)
    if values.size == 0:
        return 0.0, 0.0
    low = np.quantile(values, 0.01, method="higher")
    high = np.quantile(values, 0.99, method="lower")
    if high <= low:
        values = np.concatenate([image[~unusable] for image, unusable in parts])
        low, high = values.min(), values.max()
    return float(low), float(high)
