"""Typed options: one class feeds keywords, ``--set``, the napari form and the reference."""

import dataclasses
import math
import numbers
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, dataclass_transform

import numpy as np

from wavemend.core.errors import InputError, suggestion
from wavemend.core.notes import Note


def option(
    default: Any,
    help: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    choices: Sequence[Any] | None = None,
    advanced: bool = False,
) -> Any:
    """Declare a field of an `Options` class.

    ``minimum`` and ``maximum`` are inclusive and ``above`` is exclusive. A field typed
    ``X | None`` takes None for "choose it for me". The panel folds ``advanced`` options away.
    """
    details = {
        "help": help,
        "minimum": minimum,
        "maximum": maximum,
        "above": above,
        "choices": None if choices is None else tuple(choices),
        "advanced": advanced,
    }
    return dataclasses.field(default=default, metadata={"option": details})


@dataclass(frozen=True)
class OptionSpec:
    """What is known about one option. ``kind`` is bool, int, float, str or numpy.ndarray."""

    name: str
    kind: type
    optional: bool
    default: Any
    help: str = ""
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    choices: tuple[Any, ...] | None = None
    advanced: bool = False

    @property
    def allowed(self) -> str:
        """The values that the option takes, in words."""
        if self.choices is not None:
            return "one of " + ", ".join(map(repr, self.choices))
        limits = zip(
            ("above", "at least", "at most"), (self.above, self.minimum, self.maximum), strict=True
        )
        bounds = " and ".join(f"{word} {limit:g}" for word, limit in limits if limit is not None)
        return _KIND_NAMES[self.kind] + (f", {bounds}" if bounds else "")

    def check(self, value: Any) -> Any:
        """Return ``value`` as the option's type, or raise `InputError`."""
        if value is None and self.optional:
            return None
        if self._has_kind(value):
            typed = np.asarray(value) if self.kind is np.ndarray else self.kind(value)
            if self._in_range(typed):
                return typed
        raise self._refusal("must be {allowed}, not {value!r}.", value)

    def parse(self, text: str) -> Any:
        """Return the value that typed ``text`` stands for, or raise `InputError`."""
        text = text.strip()
        word = text.lower()
        if self.optional and word in ("none", "auto") and text not in (self.choices or ()):
            return None
        if self.kind is np.ndarray:
            raise self._refusal("is an array; give it from Python.", text)
        if self.kind is bool:
            return self.check(_TRUTHS.get(word, text))
        if self.kind is str:
            return self.check(text)
        if "," in text:
            raise self._refusal(
                "was given {value!r}, which has a comma. Write decimals with a point, as in 0.5, "
                "and no thousands separator.",
                text,
            )
        try:
            number = float(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            return self.check(text)
        return self.check(int(number) if self.kind is int and number.is_integer() else number)

    def _refusal(self, fault: str, value: Any) -> InputError:
        fields = {"name": self.name, "label": f"Option {self.name}", "allowed": self.allowed}
        return InputError(Note("bad-option", "{label} " + fault, value=value, **fields))

    def _has_kind(self, value: Any) -> bool:
        if isinstance(value, bool | np.bool_):
            return self.kind is bool
        if self.kind is float:
            return isinstance(value, numbers.Real) and math.isfinite(value)
        if self.kind is np.ndarray:
            return hasattr(value, "__array__")
        return isinstance(value, numbers.Integral if self.kind is int else self.kind)

    def _in_range(self, value: Any) -> bool:
        return (
            (self.choices is None or value in self.choices)
            and (self.minimum is None or value >= self.minimum)
            and (self.maximum is None or value <= self.maximum)
            and (self.above is None or value > self.above)
        )


_KIND_NAMES: dict[type, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    np.ndarray: "an array",
}
_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class _Frozen:
    """Makes every subclass a frozen, keyword-only dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False)(cls)


class Options(_Frozen):
    """Base of a component's options. Subclasses list typed fields made with `option`."""

    def __post_init__(self) -> None:
        for name, spec in option_specs(type(self)).items():
            object.__setattr__(self, name, spec.check(getattr(self, name)))


class SolverOptions(Options):
    """The options that every solver has. Redeclare one to change its default."""

    max_iterations: int = option(300, "Stop after this many iterations.", minimum=1)
    tolerance: float = option(
        1e-4,
        "Stop once an iteration changes the unknown samples by less than this, as a root mean "
        "square on the 0..1 scale. 0 runs every iteration.",
        minimum=0,
        advanced=True,
    )
    data_range: float | None = option(
        None,
        "The intensities that the 0..1 scale spans, such as 255. By default it spans the 1st to "
        "the 99th percentile.",
        above=0,
        advanced=True,
    )
    start: np.ndarray | None = option(
        None, "An image of the result's shape to start from.", advanced=True
    )


@cache
def _specs(options: Any) -> dict[str, OptionSpec]:
    hints = typing.get_type_hints(options)
    specs = {}
    for field in dataclasses.fields(options):
        hint = hints[field.name]
        members = typing.get_args(hint)
        optional = type(None) in members
        if optional:
            hint = next(member for member in members if member is not type(None))
        details = dict(field.metadata.get("option", {}))
        if typing.get_origin(hint) is typing.Literal:
            details["choices"] = typing.get_args(hint)
            hint = type(details["choices"][0])
        kind = typing.get_origin(hint) or hint
        if kind not in _KIND_NAMES or field.default is dataclasses.MISSING:
            raise TypeError(
                f"Option {field.name} needs a default and the type bool, int, float, str or "
                "numpy.ndarray, with or without None."
            )
        specs[field.name] = OptionSpec(field.name, kind, optional, field.default, **details)
    return specs


def option_specs(options: type[Options]) -> dict[str, OptionSpec]:
    """Describe each option of an `Options` class, by name."""
    return _specs(typing.cast(Any, options))


def option_values(options: Options) -> dict[str, Any]:
    """Return the value of each option, by name."""
    return {name: getattr(options, name) for name in option_specs(type(options))}


def refuse_unknown(given: Sequence[str], known: Sequence[str], owner: str) -> None:
    """Raise `InputError` for the first of ``given`` that ``owner`` does not have."""
    for name in given:
        if name not in known:
            listing = f"Its options: {', '.join(known)}." if known else "It has no options."
            raise InputError(f"{owner} has no option {name!r}.{suggestion(name, known)} {listing}")
