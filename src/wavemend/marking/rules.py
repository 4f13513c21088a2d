"""The rules that choose pixels, and those of them that need no more than a window."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavemend.arrays.foreign import equal_to
from wavemend.core.errors import InputError, UsageError
from wavemend.core.method import method_options
from wavemend.core.notes import Note
from wavemend.core.options import OptionSpec, option_specs, refuse_unknown
from wavemend.core.registry import registry
from wavemend.marking.flags import checked_flags
from wavemend.marking.geometry import checked_positions, checked_wrap
from wavemend.marking.keywords import NAMES, Keywords
from wavemend.marking.limits import checked_range

#: A window is read with this margin, so it bounds the memory.
MOST_GROWTH = 4096
NEEDS_MASK = Note("needs-mask", "{invert_mask=True} needs a mask to invert.")

#: Keywords that are older than plugins' options. Any other yields to a method's option of its name.
_RESERVED = (
    *("missing_value", "mask_from_alpha", "invert_mask", "detect", "sensitivity", "grow"),
    *("max_hole_size", "enclosed_only", "axes", "channel_axis", "spacing"),
)


@dataclass(frozen=True, kw_only=True)
class Rules(Keywords):
    """The checked keywords of marking, with the options of the detectors."""

    detector_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("grow", "max_hole_size", "max_gap"):
            value = getattr(self, name)
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            if not (whole and value >= 0) and (value is not None or name == "grow"):
                text = "{" + name + "=} must be a whole number, 0 or more, not {value!r}."
                raise InputError(Note("bad-option", text, value=value))
        if self.grow > MOST_GROWTH:
            text = "{grow=} is {value}, which is beyond the limit of {limit} pixels."
            raise InputError(Note("bad-option", text, value=self.grow, limit=MOST_GROWTH))
        self.listed(self.missing_value)
        for name in ("mask_bits", "mask_values"):
            object.__setattr__(self, name, checked_flags(getattr(self, name), name))
        object.__setattr__(self, "positions", checked_positions(self.positions))
        object.__setattr__(self, "wrap", checked_wrap(self.wrap))
        object.__setattr__(self, "valid_range", checked_range(self.valid_range))
        if self.sensitivity is not None:
            options = {**self.detector_options, "sensitivity": self.sensitivity}
            object.__setattr__(self, "detector_options", options)
        specs = detector_specs(self.detectors)
        if self.detector_options and not self.detectors:
            raise InputError(
                Note("needs-detect", "{sensitivity=} has no effect without {detect=}.")
            )
        owner = f"Detection with {', '.join(self.detectors)}"
        refuse_unknown(list(self.detector_options), list(specs), owner)
        for key, value in self.detector_options.items():
            specs[key].check(value)

    @classmethod
    def among(cls, keywords: Mapping[str, Any], method: str) -> tuple["Rules", dict[str, Any]]:
        """Return the rules among a function's keywords, and the options of its ``method``.

        The keyword ``set`` may hold further options, whatever their names.
        """
        own = method_options(method, keywords.get("regularizer"))
        names = [name for name in NAMES if name in _RESERVED or name not in own]
        options = {key: value for key, value in keywords.items() if key not in names}
        if "set" not in own:
            options = {**options.pop("set", {}), **options}
        given = {name: keywords[name] for name in names if keywords.get(name) is not None}
        theirs, options = shared_out(options, given.get("detect", ()), method)
        return cls(**given, detector_options=theirs), options

    @classmethod
    def of(cls, keywords: Mapping[str, Any], owner: str) -> "Rules":
        """Return the rules for the function ``owner``, which runs no method."""
        given = {name: keywords[name] for name in NAMES if keywords.get(name) is not None}
        options = {key: value for key, value in keywords.items() if key not in NAMES}
        specs = detector_specs(given.get("detect", ()))
        refuse_unknown(list(options), list(dict.fromkeys([*specs, *NAMES])), owner)
        return cls(**given, detector_options=options)

    def described(self) -> dict[str, Any]:
        """Return the rules as keywords, in one spelling."""
        markers = self.listed(self.missing_value)
        value = markers[0] if len(markers) == 1 else markers or None
        plain = {name: getattr(self, name) for name in NAMES}
        return plain | {"missing_value": value, "detect": self.detectors, **self.detector_options}

    @property
    def chooses_pixels(self) -> bool:
        """Whether any keyword is given, other than those that describe the axes and the values."""
        given, default = self.described(), Rules().described()
        names = given.keys() - {
            "axes",
            "channel_axis",
            "spacing",
            "positions",
            "wrap",
            "valid_range",
        }
        return any(repr(given[name]) != repr(default.get(name)) for name in names)

    @staticmethod
    def listed(given: Any) -> list[list[float]]:
        """Return ``missing_value`` as a list of markers, each a list of numbers."""
        nested = isinstance(given, list | tuple) and any(np.ndim(each) for each in given)
        markers = [] if given is None else list(map(np.asarray, given if nested else [given]))
        if any(m.dtype.kind not in "iuf" or m.ndim > 1 or m.size == 0 for m in markers):
            text = "{missing_value=} must be a number, or one per channel, not {value!r}."
            raise InputError(Note("bad-option", text, value=given))
        return [marker.ravel().tolist() for marker in markers]

    def check_masks(self, count: int) -> None:
        """Raise `UsageError` if a keyword that says how to read masks has none to read."""
        for name in () if count else ("mask_bits", "mask_values"):
            if getattr(self, name):
                raise UsageError(Note("needs-mask", "{" + name + "=} needs a mask to choose from."))

    @property
    def selects(self) -> bool:
        """Whether some holes may be left alone."""
        return self.max_hole_size is not None or self.enclosed_only

    @property
    def detectors(self) -> tuple[str, ...]:
        """The names of the detectors to run."""
        return _names(self.detect)

    def markers(self, channels: int, colour: bool) -> list[list[float]]:
        """Return each marker as one number for any sample, or as those of the first channels."""
        markers, given = self.listed(self.missing_value), self.missing_value
        if channels == 1 and isinstance(given, list) and not any(map(np.ndim, given)):
            return [[value] for value in markers[0]]
        for marker in markers:
            if len(marker) not in (1, channels, 3 if colour else channels):
                text = "{missing_value=} has {count} numbers for {channels} channel(s): {value}."
                advice = "A comma separates channels; write decimals with a point."
                fields = {"count": len(marker), "channels": channels, "value": marker}
                raise InputError(Note("bad-option", text, advice, **fields))
        return [marker * 3 if colour and len(marker) == 1 else marker for marker in markers]


def _names(detect: str | Sequence[str]) -> tuple[str, ...]:
    names = detect.split(",") if isinstance(detect, str) else detect or ()
    return tuple(dict.fromkeys(str(name).strip() for name in names))


def detector_specs(detect: str | Sequence[str]) -> dict[str, OptionSpec]:
    """Describe the options of some detectors."""
    classes = (registry().get("detector", name) for name in _names(detect))
    return {key: spec for each in classes for key, spec in option_specs(each.Options).items()}


def shared_out(
    options: Mapping[str, Any], detect: str | Sequence[str], method: str | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options of the detectors, and those of the method. One may belong to both."""
    specs = detector_specs(detect)
    own = method_options(method, options.get("regularizer")) if method and specs else {}
    theirs = {key: value for key, value in options.items() if key in specs}
    return theirs, {key: value for key, value in options.items() if key in own or key not in specs}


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
