"""DICOM, read through pydicom. Its JPEG 2000 frames go to wavemend's own decoder."""

from typing import Any

from wavemend.plugin import Format, Image, InputError, Note, Place, Salvage, SalvageRequest


class Dicom(Format):
    """The frames of one DICOM file. It is read, and never written."""

    name = "DICOM"
    suffixes = (".dcm", ".dicom")
    # The 128 bytes before the signature may be a TIFF header.
    priority = 1
    extra = "dicom"

    def claims(self, place: Place, start: bytes) -> bool:
        return start[128:132] == b"DICM"

    def read(self, place: Place, part: str) -> Image:
        from wavemend_plugins.formats.dicom.instance import DicomInstance

        return DicomInstance(place.path).read()

    def findings(self, place: Place) -> dict[str, Any] | None:
        from wavemend_plugins.formats.dicom.instance import DicomInstance

        return DicomInstance(place.path).findings()

    def salvages(self, place: Place | None = None) -> bool:
        if place is None:
            return True
        from wavemend_plugins.formats.dicom.instance import PART_1, DicomInstance

        return DicomInstance(place.path).syntax in PART_1

    def salvage(self, place: Place, part: str, request: SalvageRequest) -> Salvage:
        from wavemend_plugins.formats.dicom.instance import DicomInstance

        instance = DicomInstance(place.path)
        if (salvage := instance.salvage(request)) is None:
            text = "Its pixels are coded as {syntax}. Only JPEG 2000 Part 1 is repaired."
            raise InputError(Note("cannot-repair", text, syntax=instance.syntax.name))
        return salvage
