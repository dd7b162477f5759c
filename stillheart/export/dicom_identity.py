"""Which study and series a scan's images belong to. UIDs follow from the content, so an exact replay keeps them."""

import hashlib
import re

from pydicom import uid

from stillheart.mrd.header import Header
from stillheart.mrd.messages import Image

_PATIENT = [f"subjectInformation/patient{name}" for name in ("ID", "Name", "Birthdate")]
# Not the study's time: converters fill that in from each scan's first readout.
_VISIT = [f"studyInformation/{name}" for name in ("studyDate", "studyID", "accessionNumber")]


def digest(*sources: object) -> int:
    """128 bits."""
    whole = hashlib.sha256()
    for source in sources:
        whole.update(hashlib.sha256(source if isinstance(source, bytes) else repr(source).encode()).digest())
    return int.from_bytes(whole.digest()[:16])


def derived_uid(*sources: object) -> str:
    """Under 2.25, the root for UIDs made from 128-bit numbers."""
    return f"2.25.{digest(*sources)}"


def fingerprint(image: Image) -> int:
    return digest(image.head.tobytes(), image.pixels.tobytes(), sorted(image.meta.items()))


def study_and_frame_uids(header: Header | None, scan: int) -> tuple[str, str]:
    """The header's, or else derived. Scans share a study if all that the header says of patient and visit agrees.

    `scan` sets this scan apart where the header says nothing.
    """
    text = header.text if header else lambda path: ""
    frame, parts = text("measurementInformation/frameOfReferenceUID"), text("measurementInformation/measurementID")
    registration = re.fullmatch(r"([^_]+_[^_]+_[^_]+)_\d+", parts)  # Siemens: scanner, patient, study, measurement
    patient, visit = [text(path) for path in _PATIENT], [text(path) for path in _VISIT]
    visit[0] = visit[0] or text("measurementInformation/seriesDate")
    is_named = any(patient[:2])
    tie = registration[1] if registration else "" if is_named and any(visit) else frame or ("" if is_named else scan)
    study = _valid_uid(text("studyInformation/studyInstanceUID")) or derived_uid("study", patient, visit, tie)
    return study, _valid_uid(frame) or derived_uid("frame", frame or scan)


def first_series_number(header: Header | None, first: Image, scan: int) -> int:
    """The scanner's own count of measurements, four digits that tell results apart, and two left for their series."""
    order = int(header.number("measurementInformation/initialSeriesNumber") if header else 0)
    return ((order or int(first.head["measurement_uid"])) % 2000 * 10_000 + scan % 10_000) * 100


def _valid_uid(text: str) -> str | None:
    return text if len(text) <= 64 and re.fullmatch(uid.RE_VALID_UID, text) else None
