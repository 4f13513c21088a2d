"""The rules that choose pixels, and those of them that need no more than a window."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from wavemend.arrays.foreign import equal_to
from wavemend.core.errors import InputError
from wavemend.core.options import option_specs
from wavemend.core.registry import registry

#: A window is read with this margin, so it bounds the memory.
MOST_GROWTH = 4096

#: A value that marks samples as missing: a number, or one for each channel.
Marker = float | Sequence[float]


@dataclass(frozen=True)
class Rules:
    """The keywords that choose pixels; `wavemend.make_mask` describes them."""

    missing_value: Marker | Sequence[Marker] | None = None
    mask_from_alpha: bool = False
    invert_mask: bool = False
    grow: int = 0
    max_hole_size: int | None = None
    enclosed_only: bool = False
    detect: str | Sequence[str] = ()
    detector_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("grow", "max_hole_size"):
            value = getattr(self, name)
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            if not (whole and value >= 0) and (value, name) != (None, "max_hole_size"):
                raise InputError(f"{name}= must be a whole number, 0 or more, not {value!r}.")
        if self.grow > MOST_GROWTH:
            raise InputError(f"grow={self.grow} is beyond the limit of {MOST_GROWTH} pixels.")
        self.listed(self.missing_value)
        for name in self.detectors:
            specs = option_specs(registry().get("detector", name).Options)
            for key in specs.keys() & self.detector_options.keys():
                specs[key].check(self.detector_options[key])
        if self.detector_options and not self.detectors:
            raise InputError(f"{next(iter(self.detector_options))}= has no effect without detect=.")

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> "Rules":
        """Return the rules among the keywords of a public function."""
        given = {f.name: keywords[f.name] for f in fields(cls) if keywords.get(f.name) is not None}
        if keywords.get("sensitivity") is not None:
            own = {"sensitivity": keywords["sensitivity"]}
            given["detector_options"] = {**given.get("detector_options", {}), **own}
        return cls(**given)

    def described(self) -> dict[str, Any]:
        """Return the rules as keywords, in one spelling."""
        markers = self.listed(self.missing_value)
        plain = {
            f.name: getattr(self, f.name) for f in fields(self) if f.name != "detector_options"
        }
        value = markers[0] if len(markers) == 1 else markers or None
        return plain | {"missing_value": value, "detect": self.detectors, **self.detector_options}

    @staticmethod
    def listed(given: Any) -> list[list[float]]:
        """Return ``missing_value`` as a list of markers, each a list of numbers."""
        nested = isinstance(given, list | tuple) and any(np.ndim(each) for each in given)
        markers = [] if given is None else list(map(np.asarray, given if nested else [given]))
        if any(m.dtype.kind not in "iuf" or m.ndim > 1 or m.size == 0 for m in markers):
            raise InputError(f"missing_value= must be a number, or one per channel, not {given!r}.")
        return [marker.ravel().tolist() for marker in markers]

    @property
    def selects(self) -> bool:
        """Whether some holes may be left alone."""
        return self.max_hole_size is not None or self.enclosed_only

    @property
    def detectors(self) -> tuple[str, ...]:
        """The names of the detectors to run."""
        names = self.detect.split(",") if isinstance(self.detect, str) else self.detect or ()
        return tuple(dict.fromkeys(str(name).strip() for name in names))

    def markers(self, channels: int, colour: bool) -> list[list[float]]:
        """Return each marker as one number for any sample, or as those of the first channels."""
        markers, given = self.listed(self.missing_value), self.missing_value
        if channels == 1 and isinstance(given, list) and not any(map(np.ndim, given)):
            return [[value] for value in markers[0]]
        for marker in markers:
            if len(marker) not in (1, channels, 3 if colour else channels):
                raise InputError(
                    f"missing_value= has {len(marker)} numbers for {channels} channel(s): "
                    f"{marker}. A comma separates channels; write decimals with a point."
                )
        return [marker * 3 if colour and len(marker) == 1 else marker for marker in markers]


def with_value(samples: np.ndarray, marker: Sequence[float]) -> np.ndarray:
    """Return where (channels, *spatial) hold one of `Rules.markers`."""
    if len(marker) == 1:
        return equal_to(samples, marker[0])
    matches = [equal_to(channel, value) for channel, value in zip(samples, marker, strict=False)]
    return np.broadcast_to(np.logical_and.reduce(matches), samples.shape)


def grown_by(missing: np.ndarray, distance: int) -> np.ndarray:
    """Return where a missing pixel of the same channel is at most ``distance`` away."""
    return np.stack([_within(holes, distance) if holes.any() else holes for holes in missing])


def _within(missing: np.ndarray, distance: int) -> np.ndarray:
    if distance > 8:
        from scipy import ndimage  # slow to import, and most runs do without

        return ndimage.distance_transform_edt(~missing) <= distance
    # Squared distances, an axis at a time. For a few pixels this is lighter than the full
    # transform, at a byte per pixel.
    squares = np.where(missing, np.uint8(0), np.uint8(distance**2 + 1))
    for axis in range(missing.ndim):
        source = np.moveaxis(squares.copy(), axis, 0)
        target = np.moveaxis(squares, axis, 0)
        for step in range(1, distance + 1):
            np.minimum(target[step:], source[:-step] + step**2, out=target[step:])
            np.minimum(target[:-step], source[step:] + step**2, out=target[:-step])
    return squares <= distance**2
