"""A Zarr array as a variable of CF, and the attributes that xarray expects of one."""

import base64
import json
import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from wavemend.plugin import Image, Variable
from wavemend_plugins.formats._variables.writing import with_history

_DIMENSIONS = "_ARRAY_DIMENSIONS"


def described(array: Any, ome: bool = False) -> Variable:
    """Return an array as xarray reads it. A level of ``ome`` has a fill value that is data."""
    attrs = array.attrs.asdict()
    names = getattr(array.metadata, "dimension_names", None) or attrs.get(_DIMENSIONS) or ()
    given = [attrs.get(key) for key in ("_FillValue", "missing_value", "nodata")]
    if array.metadata.zarr_format == 2 and _DIMENSIONS in attrs and not ome:
        given.insert(0, array.metadata.fill_value)
    markers = (_number(v) for each in given for v in (each if isinstance(each, list) else [each]))
    attrs |= {"_FillValue": [m for m in markers if m is not None and m == m], "missing_value": []}
    dims = tuple(name or "" for name in names) if len(names) == array.ndim else ("",) * array.ndim
    chunks = array.shards or array.chunks
    return Variable(array.path, dims, array.shape, np.dtype(array.dtype), attrs, chunks)


def _number(value: Any) -> float | None:
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value)
        with suppress(ValueError, struct.error):  # as xarray stores a float in Zarr 3
            return struct.unpack("<d", base64.b64decode(value))[0]
    value = value.item() if isinstance(value, np.generic) else value
    return value if type(value) in (int, float) else None


def as_json(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return attributes as xarray writes them to Zarr 3."""
    plain = {key: np.asarray(value).tolist() for key, value in attrs.items()}
    if isinstance(marker := plain.get("_FillValue"), float):
        plain["_FillValue"] = base64.b64encode(struct.pack("<d", marker)).decode()
    return plain


def add_history(store: Any, images: Iterable[Image]) -> None:
    """Append to the history at the top of a store, and to its consolidated copy."""
    images = [image for image in images if image.history]
    if not images:
        return
    if not (store / "zarr.json").is_file() and not (store / ".zattrs").is_file():
        (store / ".zattrs").write_bytes(b"{}")
    places = {"zarr.json": ["attributes"], ".zattrs": [], ".zmetadata": ["metadata", ".zattrs"]}
    for name, keys in places.items():
        if (store / name).is_file():
            attrs = whole = json.loads((store / name).read_bytes())
            for key in keys:
                attrs = attrs.setdefault(key, {})
            # A resumed run may come here twice.
            old = attrs.get("history", "")
            if isinstance(old, str) and not old.endswith(images[-1].history[-1]):
                attrs |= with_history(attrs, images)
                (store / name).write_bytes(json.dumps(whole, indent=2).encode())
