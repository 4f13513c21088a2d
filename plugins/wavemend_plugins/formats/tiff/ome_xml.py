"""The XML block of an OME-TIFF."""

import html
import re
import uuid
from functools import lru_cache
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
_LINK = re.compile(r"""(<(?:\w+:)?UUID\s[^>]*?FileName=)("[^"]*"|'[^']*')([^>]*>)([^<]*)""")
_DTYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")


def image_number(xml: str, file: Any, series: int) -> int:
    """Return which image of the block a series is. tifffile leaves out those without planes."""
    names = [image.get("Name") or "" for image in _images(xml)]
    if len(names) == len(file.series) or file.series[series].name not in names:
        return series
    name = file.series[series].name
    earlier = sum(other.name == name for other in file.series[:series])
    return [number for number, other in enumerate(names) if other == name][earlier]


@lru_cache(1)
def _images(xml: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(xml).findall("{*}Image")


def fields(xml: str, number: int) -> dict[str, Any]:
    """Return the spacing, units and channel names of an image."""
    pixels = _images(xml)[number].find("{*}Pixels")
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


def renamed(xml: str, old: str, new: str) -> str | None:
    """Return the block for a copy of its file under another name, if it names that file.

    Readers follow the names, which would lead them back to the unrestored pixels.
    """
    own = ElementTree.fromstring(xml).get("UUID")

    def rename(link: re.Match[str]) -> str:
        meant = link[4].strip() == own or html.unescape(link[2][1:-1]) == old
        return link[1] + f'"{html.escape(new)}"' + link[3] + link[4] if meant else link[0]

    changed = _LINK.sub(rename, xml)
    return None if changed == xml else changed


def for_one_file(xml: str, planes: dict[int, int]) -> bytes:
    """Return the block for a new file that holds so many planes of these images, in this order."""
    root = ElementTree.fromstring(xml)
    root.set("UUID", uuid.uuid4().urn)
    images, namespace, first = root.findall("{*}Image"), root.tag.removesuffix("OME"), 0
    if others := [image for number, image in enumerate(images) if number not in planes]:
        for element in (*others, *root.findall("{*}Plate"), *root.findall("{*}Screen")):
            root.remove(element)
    for number, count in planes.items():
        (pixels,) = images[number].findall("{*}Pixels")
        old = pixels.findall("{*}TiffData")
        place = list(pixels).index(old[0]) if old else len(pixels.findall("{*}Channel"))
        for element in old:
            pixels.remove(element)
        link = ElementTree.Element(f"{namespace}TiffData", IFD=str(first), PlaneCount=str(count))
        pixels.insert(place, link)
        first += count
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
