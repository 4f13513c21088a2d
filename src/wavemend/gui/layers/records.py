"""What wavemend keeps in ``layer.metadata["wavemend"]``."""

from collections.abc import Mapping
from typing import Any

#: The data, the keywords and the kind that napari makes a layer of.
LayerData = tuple[Any, dict[str, Any], str]

_VERSION = 1


def record(**entries: Any) -> dict[str, Any]:
    """Return the metadata of a layer that wavemend makes."""
    return {"wavemend": {"version": _VERSION, **entries}}


def record_in(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return what `record` put into some metadata; nothing, if a newer wavemend did."""
    entries = metadata.get("wavemend")
    return entries if isinstance(entries, dict) and entries.get("version") == _VERSION else {}


def record_of(layer: Any) -> dict[str, Any]:
    """Return the record of a layer; nothing for None."""
    return {} if layer is None else record_in(layer.metadata)
