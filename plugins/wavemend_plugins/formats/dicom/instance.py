"""A DICOM file's header, and its frames as pydicom's ``pixel_array`` gives them."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import pixels, uid

from wavemend.plugin import (
    DamageLog,
    Image,
    InputError,
    Note,
    Salvage,
    SalvageRequest,
    StoredArray,
    check_size,
    mapped_bytes,
    read_salvaged,
    survey,
)
from wavemend_plugins.formats._shared import Slices, cut_short
from wavemend_plugins.formats.dicom import geometry
from wavemend_plugins.formats.dicom.fragments import encoded_frames
from wavemend_plugins.jpeg2000.file import Jpeg2000Outline
from wavemend_plugins.jpeg2000.high_throughput import decode_high_throughput
from wavemend_plugins.jpeg2000.series import EncodedFrame, SeriesSalvage

PART_1 = (uid.JPEG2000Lossless, uid.JPEG2000)
_HIGH_THROUGHPUT = (uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K)
# pydicom needs further packages for these, and imagecodecs is at hand.
_OTHER_CODECS = dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode")
_OTHER_CODECS |= dict.fromkeys((uid.JPEGLossless, uid.JPEGLosslessSV1), "jpeg8_decode")
_FLOATS = {b"\xe0\x7f\x08\x00": "f4", b"\xe0\x7f\x09\x00": "f8"}
# A header may declare a frame for each of this many bytes of the file, or this many in a cut one.
_LEAST_FRAME, _MOST_LOST_FRAMES = 16, 4096


class DicomInstance:
    """One file. ``outline`` is its image with zeros for the pixels."""

    def __init__(self, path: Path) -> None:
        self.path, self.log = path, DamageLog()
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore", UserWarning)
            self.header = header = pydicom.dcmread(file, stop_before_pixels=True)
            self._position, tag = file.tell() + 12, file.read(4)
            if "Rows" not in header or "BitsAllocated" not in header:
                raise InputError("It is a DICOM file without an image, or cut within its header.")
            self.syntax = header.file_meta.TransferSyntaxUID
            self.count = max(int(header.get("NumberOfFrames") or 1), 1)
            if self.count > _MOST_LOST_FRAMES + path.stat().st_size // _LEAST_FRAME:
                raise InputError(f"Its header is damaged: it declares {self.count:,} frames.")
            self.outline = self._describe(_FLOATS.get(tag))

    def read(self) -> Image:
        if salvage := self.salvage(SalvageRequest()):
            return read_salvaged(salvage)
        shape, dtype = self.outline.data.shape, self.outline.data.dtype
        frame = shape[self.count > 1 :]
        check_size(frame, dtype)
        if not (self.syntax.is_compressed or self.syntax.is_deflated):
            needed = self._position - 4 + pixels.utils.get_expected_length(self.header)
            if needed > (size := self.path.stat().st_size):
                raise cut_short(needed, size)
        deep_jpeg = self.syntax == uid.JPEGExtended12Bit and dtype.itemsize > 1
        if self.syntax in _HIGH_THROUGHPUT or self.syntax in _OTHER_CODECS or deep_jpeg:
            check_size(shape, dtype)
            frames = [self._decoded(frame.data) for frame in self._frames(())]
            return self.outline.with_data(np.stack(frames).reshape(shape))
        if self.count == 1 or self.syntax.is_deflated:
            check_size(shape, dtype)
            return self.outline.with_data(pydicom.dcmread(self.path).pixel_array)
        return self.outline.with_data(
            StoredArray(partial(_read_box, self.path), shape, dtype, frame)
        )

    def findings(self) -> dict[str, Any] | None:
        salvage = self.salvage(SalvageRequest())
        return survey(salvage) if salvage else None

    def salvage(self, request: SalvageRequest) -> Salvage | None:
        if self.syntax not in PART_1:
            return None
        frames = self._frames(request.bad_ranges)
        return SeriesSalvage(frames, self.outline, self._conform, self.log, request.max_samples)

    def _frames(self, bad_ranges: Any) -> list[EncodedFrame]:
        data = mapped_bytes(self.path)
        return encoded_frames(data, self._position, self.count, bad_ranges, self.log)

    def _decoded(self, frame: bytes) -> np.ndarray:
        import imagecodecs

        if self.log.notes:
            raise InputError(f"{self.log.notes[0]} Only JPEG 2000 Part 1 frames are repaired.")
        if self.syntax in _HIGH_THROUGHPUT:
            return self._conform(decode_high_throughput(Jpeg2000Outline(frame)))
        if self.syntax == uid.JPEGExtended12Bit:
            # With the same space on both sides, the colours stay as the header names them.
            space = "rgb" if "S" in self.outline.axes else None
            decoded = imagecodecs.jpeg8_decode(frame, colorspace=space, outcolorspace=space)
            return self._conform(decoded)
        return self._conform(getattr(imagecodecs, _OTHER_CODECS[self.syntax])(frame))

    def _conform(self, samples: np.ndarray) -> np.ndarray:
        """Give a codestream's samples the sign and the colours that the DICOM header states."""
        header, dtype = self.header, self.outline.data.dtype
        if samples.dtype.itemsize > dtype.itemsize:
            raise InputError(
                f"Its frames are deeper than its {header.BitsAllocated} allocated bits."
            )
        values = samples.astype(dtype)
        if samples.dtype.kind != dtype.kind:
            unused = max(8 * dtype.itemsize - header.BitsStored, 0)
            values = values << unused >> unused
        if header.PhotometricInterpretation in ("YBR_FULL", "YBR_FULL_422"):
            return pixels.convert_color_space(values, "YBR_FULL", "RGB")
        return values

    def _describe(self, floats: str | None) -> Image:
        header = self.header
        samples, kind = header.get("SamplesPerPixel", 1), header.get("PhotometricInterpretation")
        sign = "i" if header.get("PixelRepresentation") else "u"
        dtype = np.dtype(floats or f"{sign}{max(header.BitsAllocated // 8, 1)}")
        shape = (*[self.count] * (self.count > 1), header.Rows, header.Columns)
        bits = header.get("BitsStored") or header.BitsAllocated
        narrow = not floats and bits < 8 * dtype.itemsize
        least = -(1 << (bits - 1)) if sign == "i" and narrow else 0

        def measure(keyword: str) -> list[float]:
            rows = geometry.of_frames(header, "PixelMeasuresSequence", keyword, self.count)
            return [] if rows is None else np.abs(rows[0]).tolist()

        steps = measure("PixelSpacing") or measure("ImagerPixelSpacing")
        spacing = {letter: step for letter, step in zip("YX", steps, strict=False) if step}
        coordinates = geometry.coordinates_of(header, self.count, spacing)
        along, between = coordinates.axes.get(0), measure("SpacingBetweenSlices")
        stack = "" if self.count == 1 else "Q"
        if stack and ("FrameTime" in header or "FrameTimeVector" in header):
            stack = "T"
        elif stack and (along or between):
            stack, step = "Z", along.step if along else between[0]
            spacing |= {"Z": abs(step)} if step else {}
        inverted = Note("white-as-zero", "In this MONOCHROME1 image, low values are white.")
        notes = [inverted] if kind == "MONOCHROME1" else []
        image = Image(
            np.broadcast_to(np.zeros((), dtype), shape + (samples,) * (samples > 1)),
            axes=stack + "YX" + "S" * (samples > 1),
            spacing=spacing,
            units=dict.fromkeys(spacing, "millimeter"),
            colour="rgb" if samples == 3 else "inverted" * (kind == "MONOCHROME1" and sign == "u"),
            bit_depth=bits if kind == "MONOCHROME1" and sign == "u" and narrow else None,
            valid_range=(least, least + (1 << bits) - 1) if narrow else None,
            scaling=geometry.scaling_of(header, self.count, len(shape) + (samples > 1)),
            coordinates=coordinates,
            lossy=header.get("LossyImageCompression") == "01",
            icc_profile=header.get("ICCProfile"),
            format_only=("DICOM header",),
            notes=tuple(notes),
        )
        return (
            replace(image, classes=True, palette=_palette(header))
            if kind == "PALETTE COLOR"
            else image
        )


def _palette(header: Any) -> np.ndarray:
    indices = np.arange(1 << min(header.BitsStored, 16), dtype=f"u{header.BitsAllocated // 8}")
    colours = pixels.apply_color_lut(indices, header)[:, :3]
    colours = colours >> 8 if colours.max() > 255 else colours
    return np.pad(colours.astype(np.uint8), ((0, 0), (0, 1)), constant_values=255)


def _read_box(path: Path, box: Slices) -> np.ndarray:
    frames = pixels.iter_pixels(path, indices=range(box[0].start, box[0].stop))
    return np.stack([frame[box[1:]].copy() for frame in frames])
