"""What is kept of our own DICOM images."""

from collections.abc import Callable, Iterator
from pathlib import Path

from pydicom import Dataset, FileMetaDataset

from stillheart.errors import StillheartError
from stillheart.export.dicom import as_bytes
from stillheart.export.dicom_frames import planes_in
from stillheart.mrd.messages import DicomFile
from stillheart.sharing.disguise import Disguise

_KEPT = """SpecificCharacterSet SOPClassUID Modality ImageType SoftwareVersions SeriesDescription DerivationDescription
ImageComments InstanceNumber AcquisitionNumber PatientPosition MagneticFieldStrength RepetitionTime EchoTime FlipAngle
EchoNumbers ScanningSequence SequenceVariant ScanOptions MRAcquisitionType CardiacNumberOfImages NominalInterval
TriggerTime NumberOfTemporalPositions TemporalPositionIdentifier TemporalResolution ImageOrientationPatient
ImagePositionPatient PixelSpacing SliceLocation SliceThickness SamplesPerPixel PhotometricInterpretation Rows Columns
BitsAllocated BitsStored HighBit PixelRepresentation WindowCenter WindowWidth PixelData""".split()  # noqa: SIM905
_EMPTIED = """PatientName PatientBirthDate PatientSex StudyID AccessionNumber ReferringPhysicianName Manufacturer
PositionReferenceIndicator EchoTrainLength Laterality""".split()  # noqa: SIM905


def anonymous_dicom(source: Path, disguise: Disguise, say: Callable[[str], None]) -> Iterator[DicomFile]:
    """Segmentations and structured reports are left out. `measure` makes them again."""
    files = [plane.file for plane in planes_in(source)]
    if not files or not all(str(own.get("SoftwareVersions")).startswith("Stillheart") for own in files):
        raise StillheartError(
            f"{source} must hold our own DICOM images alone: others may have names among their pixels"
        )
    changes = {"PatientID": disguise.name} | dict.fromkeys(("StudyDate", "SeriesDate"), disguise.date)
    changes |= dict.fromkeys(("StudyTime", "SeriesTime"), disguise.time)
    changes |= {
        f"{name}UID": disguise.uid for name in ("StudyInstance", "SeriesInstance", "SOPInstance", "FrameOfReference")
    }
    say(f"kept: {', '.join(name for name in _KEPT if name in files[0])}\nshifted or replaced: {', '.join(changes)}")
    numbers: dict[str, int] = {}
    for file in files:
        own = Dataset()
        own.file_meta = FileMetaDataset()
        own.file_meta.TransferSyntaxUID = file.file_meta.TransferSyntaxUID
        own.SeriesNumber = numbers.setdefault(file.SeriesInstanceUID, len(numbers) + 1)
        for name, value in (
            dict.fromkeys(_EMPTIED) | {name: file[name].value for name in _KEPT if name in file}
        ).items():
            setattr(own, name, value)
        for name, change in changes.items():
            setattr(own, name, change(str(file.get(name) or "")))
        yield DicomFile(as_bytes(own), f"series{own.SeriesNumber:03}_{own.InstanceNumber:06}.dcm")
