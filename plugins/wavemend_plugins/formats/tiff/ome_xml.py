"""The XML block of an OME-TIFF."""

import filecmp
import html
import re
import uuid
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from wavemend.plugin import Axis, Coordinates, Image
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


def knowing_itself(xml: str | None, path: Path) -> str | None:
    """Return the block with the UUID of its own file on the root, if it lacks that.

    Without it a file is known by its name alone, and a copy would be read from its original.
    """
    root = re.search(r"<(?:\w+:)?OME\b[^>]*", xml or "")
    if not (xml and root):
        return None
    names = {link[4]: html.unescape(link[2][1:-1]) for link in _LINK.finditer(xml)}
    stated = re.search(r"""\sUUID=["']([^"']*)["']""", root[0])
    if not names or (stated and stated[1] in names):
        return None
    files = {key: path.parent / name for key, name in names.items()}
    own = [key for key, file in files.items() if file.name.lower() == path.name.lower()]
    if not own and (len(names) == 1 and not stated):
        own = list(names)
    own = own or [
        key for key, file in files.items() if file.is_file() and filecmp.cmp(file, path, False)
    ]
    own = own or [key for key, file in files.items() if not file.exists()]
    if len(own) > 1:
        # Micro-Manager repeats a file's first name in the tags of its planes.
        with path.open("rb") as file:
            start = file.read(1 << 26)
        own = [
            key
            for key in own
            if re.search(rb'"FileName": ?"[^"]*' + re.escape(names[key].encode()), start)
        ]
    if len(own) != 1:
        return None
    start_tag = root[0].replace(stated[0], "") if stated else root[0]
    return f'{xml[: root.start()]}{start_tag} UUID="{own[0]}"{xml[root.end() :]}'.strip()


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


def fields(xml: str, number: int, axes: str) -> dict[str, Any]:
    """Return the spacing, units, channel names and positions of an image."""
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
    planes = [plane.attrib for plane in pixels.findall("{*}Plane")]
    along = {axes.index(a): _positions(planes, a) for a in "TZ" if a in axes}
    stage = {k: v for k, v in (planes or [{}])[0].items() if k.startswith("Position")}
    return {
        "spacing": spacing,
        "units": units,
        "channel_names": names if any(names) else (),
        "coordinates": Coordinates({number: axis for number, axis in along.items() if axis}),
        "placement": {"OME": stage} if stage else {},
    }


def _positions(planes: list[dict[str, str]], letter: str) -> Axis | None:
    """Return the times or the depths of the planes, if they run one way."""
    key, others = {"T": ("DeltaT", "ZC"), "Z": ("PositionZ", "TC")}[letter]
    row = [p for p in planes if key in p and all(p.get(f"The{a}") == "0" for a in others)]
    try:
        row.sort(key=lambda plane: int(plane[f"The{letter}"]))
        positions = np.array([plane[key] for plane in row], float)
    except (KeyError, ValueError):
        return None
    steps = np.diff(positions)
    if not steps.size or not np.isfinite(steps).all() or not (min(steps) > 0 or max(steps) < 0):
        return None
    return Axis(positions, UNITS.get(row[0].get(f"{key}Unit", "s" * (letter == "T")), ""))


def renamed(xml: str, old: str, new: str) -> str | None:
    """Return the block for a copy of its file under another name, if it names that file.

    Readers follow the names, which would lead them back to the unrestored pixels.
    """
    own = ElementTree.fromstring(xml).get("UUID")
    new = new.encode(errors="replace").decode()  # the UUID on the root then tells the file

    def rename(link: re.Match[str]) -> str:
        meant = link[4].strip() == own or html.unescape(link[2][1:-1]) == old
        return link[1] + f'"{html.escape(new)}"' + link[3] + link[4] if meant else link[0]

    changed = _LINK.sub(rename, xml)
    return None if changed == xml else changed


def for_one_file(xml: str, planes: dict[int, int]) -> bytes:
    """Return the block for a new file that holds so many planes of these images, in this order."""
    root = ElementTree.fromstring(xml)
    root.set("UUID", _uuid(xml, planes))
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


def _uuid(*facts: Any) -> str:
    """Return an identifier that follows from a file's origin, so that reruns are identical."""
    return uuid.uuid5(uuid.NAMESPACE_OID, ascii(facts)).urn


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
    metadata["UUID"] = _uuid(image, image.source and image.source.name, image.history)
    symbols = {name: symbol for symbol, name in UNITS.items()}
    for letter, key in _STEPS.items():
        if letter in image.spacing:
            metadata[key] = image.spacing[letter]
            unitless = "s" if letter == "T" else "pixel"
            metadata[f"{key}Unit"] = symbols.get(image.units.get(letter, ""), unitless)
    channels = image.data.shape[image.axes.index("C")] if "C" in image.axes else 1
    if len(image.channel_names) == channels:
        metadata["Channel"] = {"Name": list(image.channel_names)}
    if stage := image.placement.get("OME"):
        metadata["Plane"] = _planes(image, stage)
    return metadata


def _planes(image: Image, stage: dict[str, str]) -> list[dict[str, Any]]:
    """Return each plane's place on the stage, and its time."""
    lengths = [n for n, a in zip(image.data.shape, image.axes, strict=True) if a not in "YXS"]
    planes: list[dict[str, Any]] = [dict(stage) for _ in np.ndindex(*lengths)]
    symbols = {name: symbol for symbol, name in UNITS.items()}
    for number, axis in image.coordinates.axes.items():
        key = {"T": "DeltaT", "Z": "PositionZ"}.get(image.axes[number])
        for plane, index in zip(planes, np.ndindex(*lengths), strict=True) if key else ():
            plane[str(key)] = float(axis.positions[index[number]])
            plane |= {f"{key}Unit": symbols[axis.unit]} if axis.unit in symbols else {}
    return planes
