"""The XML block of an OME-TIFF."""

import uuid
from typing import Any
from xml.etree import ElementTree

from wavemend.plugin import Image
from wavemend_plugins.formats._shared import with_known_letters

#: OME's symbols, and the names that OME-Zarr has for them.
UNITS = {
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "in": "inch",
    "m": "meter",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
}
_STEPS = {"T": "TimeIncrement", "Z": "PhysicalSizeZ", "Y": "PhysicalSizeY", "X": "PhysicalSizeX"}
_DTYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")


def fields(xml: str) -> dict[str, Any]:
    """Return the spacing, units and channel names of the first image."""
    pixels = ElementTree.fromstring(xml).find("{*}Image/{*}Pixels")
    if pixels is None:
        return {}
    spacing: dict[str, float] = {}
    units: dict[str, str] = {}
    for letter, key in _STEPS.items():
        if float(pixels.get(key, 0)) > 0 and (letter in "YX" or pixels.get(f"Size{letter}") != "1"):
            spacing[letter] = float(pixels.attrib[key])
            symbol = pixels.get(f"{key}Unit", "s" if letter == "T" else "µm")
            units |= {letter: UNITS[symbol]} if symbol in UNITS else {}
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    return {"spacing": spacing, "units": units, "channel_names": names if any(names) else ()}


def for_one_file(xml: bytes, planes: int) -> bytes:
    """Return the block for a new file that holds all planes of the first image, in order.

    The old block names the files that the planes lie in, so a copy of it would send readers
    back to the unrestored pixels.
    """
    root = ElementTree.fromstring(xml)
    root.set("UUID", uuid.uuid4().urn)
    if others := root.findall("{*}Image")[1:]:
        for element in (*others, *root.findall("{*}Plate"), *root.findall("{*}Screen")):
            root.remove(element)
    pixels = root.find("{*}Image/{*}Pixels")
    assert pixels is not None
    old = pixels.findall("{*}TiffData")
    place = list(pixels).index(old[0]) if old else len(pixels.findall("{*}Channel"))
    for element in old:
        pixels.remove(element)
    namespace = root.tag.removesuffix("OME")
    pixels.insert(
        place, ElementTree.Element(f"{namespace}TiffData", IFD="0", PlaneCount=str(planes))
    )
    # Readers look for a plain <OME>, which ElementTree would give a prefix.
    for element in root.iter():
        if element.tag.startswith(namespace):
            element.tag = element.tag.removeprefix(namespace)
        elif not element.tag.startswith("{"):
            element.set("xmlns", "")
    if namespace:
        root.set("xmlns", namespace.strip("{}"))
    text = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'.encode()


def can_hold(image: Image) -> bool:
    """Return whether OME has this dtype and this order of axes."""
    return (
        image.data.dtype.name in _DTYPES
        and image.axes.endswith(("YX", "YXS"))
        and "S" not in image.axes[:-3]
        and len(image.axes.replace("S", "")) <= 5
    )


def new_metadata(image: Image) -> dict[str, Any]:
    """Return the ``metadata`` from which tifffile makes a block."""
    metadata: dict[str, Any] = {"axes": with_known_letters(image.axes)}
    symbols = {name: symbol for symbol, name in UNITS.items()}
    for letter, key in _STEPS.items():
        if letter in image.spacing:
            metadata[key] = image.spacing[letter]
            unitless = "s" if letter == "T" else "pixel"
            metadata[f"{key}Unit"] = symbols.get(image.units.get(letter, ""), unitless)
    channels = image.data.shape[image.axes.index("C")] if "C" in image.axes else 1
    if len(image.channel_names) == channels:
        metadata["Channel"] = {"Name": list(image.channel_names)}
    return metadata
