"""One of a file's variables as an `Image`."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavemend.plugin import Image, StoredArray, Variable
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats._variables.roles import Variables, errors_of, of_dimensions, referred

#: Returns a box of the stored values of the variable with this path. It must pickle.
Reader = Callable[[str, Slices], Any]

_LABELS = re.compile(r"(^|[/_])(labels?|segmentation)$", re.IGNORECASE)


def image_in(every: Variables, name: str, read: Reader) -> Image:
    """Return a variable with its coordinates. Its ``placement`` has those that a map copies."""

    def stored(own: Variable) -> StoredArray:
        return StoredArray(partial(read, own.name), own.shape, own.dtype, own.chunks)

    variable = every[name]
    along = {dim: v for dim, v in of_dimensions(every, variable).items() if v.dtype.kind in "iuf"}
    mappings = [v for v in referred(every, variable, "grid_mapping") if not v.shape]
    image = variable.image(
        StoredArray(partial(read, name), variable.shape, variable.meant, variable.chunks),
        {dim: (own, np.asarray(stored(own))) for dim, own in along.items()},
        next(iter(mappings), None),
        [(own, stored(own)) for own in referred(every, variable, "coordinates") if own.is_image],
    )
    placing: list[tuple[Variable, Any]] = [
        (replace(own, name=dim, dims=(dim,)), stored(own)) for dim, own in along.items()
    ]
    links = {}
    for key in ("coordinates", "grid_mapping"):
        for own in referred(every, variable, key):
            if own.dtype.kind in "iuf" or not own.shape:
                values = stored(own) if own.dtype.kind in "iuf" else np.zeros((), np.int32)
                placing.append((replace(own, name=posixpath.basename(own.name)), values))
        known = {own.name for own, _ in placing}
        words = map(posixpath.basename, variable.text(key).split())
        links[key] = " ".join(word for word in words if word.rstrip(":") in known)
    labels = variable.meant.kind in "iu" and not variable.scaling and bool(_LABELS.search(name))
    return replace(
        image,
        classes=image.classes or labels,
        errors=errors_of(every, variable),
        placement={"CF": (links, placing)} if placing else {},
        format_only=("coordinates and attributes",),
    )
