"""What the NXdata groups of a NeXus file declare, put into the terms of CF."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import replace

from wavemend.plugin import Variable
from wavemend_plugins.formats._companions import is_companion
from wavemend_plugins.formats._variables.roles import SCALES


def signals_of(
    group: Variable, members: list[str], find: Callable[[str], Variable | None]
) -> list[Variable]:
    """Return the signals of an NXdata group, with its axes and errors as their attributes.

    ``find`` gives the variable behind the path of a member, which may be a link.
    """
    fields = {name: v for name in members if (v := find(posixpath.join(group.name, name)))}
    # Before 2014 the attributes stood on the fields.
    named = [group.text("signal"), *group.text("auxiliary_signals").split()]
    named = [name for name in named if name in fields]
    named = named or [name for name, field in fields.items() if field.text("signal") == "1"]
    if not named:  # as detectors write it, with a field for each file of frames
        axes = group.text("axes").split()
        named = [name for name in fields if name not in axes and not is_companion(name)]
    return [_described(group, name, fields) for name in named if fields[name].is_image]


def _described(group: Variable, name: str, fields: dict[str, Variable]) -> Variable:
    signal = fields[name]
    axes = re.findall(r"[^\s:,\[\]]+", group.text("axes") or signal.text("axes"))
    dims = list(signal.dims)
    scales = list(signal.attrs.get(SCALES) or [""] * len(dims))
    for place, axis in enumerate(axes):
        places = group.numbers(f"{axis}_indices") or [place]
        if axis in fields and len(fields[axis].shape) == 1 and 0 <= places[0] < len(dims):
            dims[int(places[0])], scales[int(places[0])] = axis, f"/{fields[axis].name}"
    links = {
        "coordinates": [axis for axis in axes if axis in fields and len(fields[axis].shape) > 1],
        "ancillary_variables": [f"{name}_errors", "errors", signal.text("uncertainties")],
    }
    attrs = {
        key: " ".join([signal.text(key), *(f"/{fields[n].name}" for n in names if n in fields)])
        for key, names in links.items()
    }
    return replace(signal, dims=tuple(dims), attrs={**signal.attrs, **attrs, SCALES: scales})
