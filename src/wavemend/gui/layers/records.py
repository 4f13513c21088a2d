"""What wavemend keeps in ``layer.metadata["wavemend"]``."""

from typing import Any

#: The data, the keywords and the kind that napari makes a layer of.
LayerData = tuple[Any, dict[str, Any], str]

_VERSION = 1


def record(**entries: Any) -> dict[str, Any]:
    """Return the metadata of a layer that wavemend makes."""
    return {"wavemend": {"version": _VERSION, **entries}}


def record_of(layer: Any) -> dict[str, Any]:
    """Return what `record` put into a layer; nothing for None, or if a newer wavemend did."""
    entries = None if layer is None else layer.metadata.get("wavemend")
    return entries if isinstance(entries, dict) and entries.get("version") == _VERSION else {}
