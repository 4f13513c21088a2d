"""DICOM, read through pydicom. Its JPEG 2000 frames go to wavemend's own decoder."""

from typing import TYPE_CHECKING, Any

from wavemend.plugin import Format, Image, InputError, Place

if TYPE_CHECKING:
    from wavemend.jpeg2000.carriers import Repaired, RepairRequest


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

    def holds_jpeg2000(self, place: Place) -> bool:
        from wavemend_plugins.formats.dicom.instance import PART_1, DicomInstance

        return DicomInstance(place.path).syntax in PART_1

    def repair(self, place: Place, request: "RepairRequest") -> "Repaired":
        """Restore what the JPEG 2000 frames have lost."""
        from wavemend_plugins.formats.dicom.instance import DicomInstance

        try:
            instance = DicomInstance(place.path)
        except (InputError, OSError):
            raise
        except Exception as error:  # pydicom raises every kind of error on damaged files
            raise InputError(f"Its DICOM header is damaged ({type(error).__name__}).") from error
        return instance.repair(request)
