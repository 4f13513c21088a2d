"""Reading and writing images with their metadata. The formats themselves are plugins."""

from wavemend.io.format import Format, Part
from wavemend.io.image import Image
from wavemend.io.mask_files import read_mask
from wavemend.io.place import Place
from wavemend.io.reading import format_named, format_of, parts, read, read_parts
from wavemend.io.safe import check_output, safe_write
from wavemend.io.writing import Destination, check_writable, output_format, write

__all__ = [
    "Destination",
    "Format",
    "Image",
    "Part",
    "Place",
    "check_output",
    "check_writable",
    "format_named",
    "format_of",
    "output_format",
    "parts",
    "read",
    "read_mask",
    "read_parts",
    "safe_write",
    "write",
]
