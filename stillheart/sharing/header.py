"""What is kept of an MRD header. Whatever is not listed here goes."""

import re
from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element

from stillheart.mrd.header_writing import header_xml
from stillheart.mrd.text import parse_xml
from stillheart.sharing.disguise import MARK, Disguise

_NUMBER = r"[-+]?[\d.]+([eE][-+]?\d+)?"
_SETTINGS = "RetroGatedImages|rampUpTime|flatTopTime|rampDownTime|acqDelayTime|dwellTime"
_PARAMETER = "(userParameters|encoding/trajectoryDescription)/userParameter(Long|Double)"
_KEPT = {
    r"version|experimentalConditions/H1resonanceFrequency_Hz": _NUMBER,
    r"measurementInformation/relativeTablePosition/[xyz]": _NUMBER,
    r"measurementInformation/patientPosition": "[HF]F(S|P|DL|DR)",
    r"measurementInformation/measurementDependency/dependencyType": "(?i:noise|senmap)",
    r"acquisitionSystemInformation/(systemFieldStrength_T|relativeReceiverNoiseBandwidth|receiverChannels)": _NUMBER,
    r"acquisitionSystemInformation/coilLabel/coil(Number|Name)": ".*",
    r"encoding/((encoded|recon)Space/\w+/[xyz]|encodingLimits/\w+/\w+|echoTrainLength|parallelImaging/.*)": _NUMBER,
    r"encoding/trajectory": "(?i:cartesian|epi|radial|goldenangle|spiral|other)",
    r"encoding/parallelImaging/(calibrationMode|interleavingDimension|multiband/calibration)": "[a-zA-Z0-9]{1,12}",
    r"sequenceParameters/(TR|TE|TI|flipAngle_deg|echo_spacing)": _NUMBER,
    f"{_PARAMETER}/name": _SETTINGS,
    f"{_PARAMETER}/value": _NUMBER,
}
"""By path, the form that its text must have."""
_IDENTIFYING = (
    r"(subject|study)Information/.*|.*(ID|UID|Date|Time|Number|institutionName|stationName|Base64/value|String/value)"
)


def _replacements(disguise: Disguise) -> dict[str, Callable[[str], str]]:
    return {
        r"subjectInformation/patientID|.*/measurementID": disguise.name,
        r"studyInformation/studyInstanceUID|measurementInformation/frameOfReferenceUID": disguise.uid,
        r"\w+Information/(study|series)Date": disguise.date,
        r"\w+Information/(study|series)Time": disguise.time,
        # Of these, only one word means anything to a reconstruction.
        r"acquisitionSystemInformation/systemVendor": lambda text: "Siemens" * text.lower().startswith("siemens"),
        r"encoding/trajectoryDescription/identifier|sequenceParameters/sequence_type": lambda text: (
            "EPI" if "EPI" in text else "other"
        ),
    }


def anonymous_header(xml: str, disguise: Disguise) -> tuple[str, list[str], list[str]]:
    """Return the header, the paths that are as they were, and those that hold a stand-in."""
    kept, replaced, replacements = dict[str, None](), dict[str, None](), _replacements(disguise)

    def copy(node: Element, path: str) -> Element | None:
        own, text = Element(node.tag), (node.text or "").strip()
        if re.fullmatch(_PARAMETER, path) and not re.fullmatch(_SETTINGS, node.findtext("name", "").strip()):
            return None
        own.extend([child for part in node if (child := copy(part, f"{path}/{part.tag}".lstrip("/"))) is not None])
        if len(node) or not text:
            return own if len(own) else None
        if any(re.fullmatch(place, path) and re.fullmatch(form, text) for place, form in _KEPT.items()):
            own.text, kept[path] = text, None
        elif stand_in := next(
            (change(text) for place, change in replacements.items() if re.fullmatch(place, path)), ""
        ):
            own.text, replaced[path] = stand_in, None
        return own if own.text else None

    root = copy(parse_xml(xml, "the header"), "")
    assert root is not None
    if root.find("subjectInformation") is None:  # `identifiers_in` goes by this mark
        root.insert(root.find("version") is not None, subject := Element("subjectInformation"))
        subject.append(identity := Element("patientID"))
        identity.text = disguise.name("")
    return header_xml(root), list(kept), list(replaced)


def identifiers_in(xml: str) -> list[str]:
    """Return the names of the elements that may tell who was scanned, where or when."""
    root = parse_xml(xml, "the header")
    harmless = [*_KEPT, *_replacements(Disguise(""))] if root.findtext("*/patientID", "").startswith(MARK) else [*_KEPT]
    paths = (path for path in _filled(root, "") if re.fullmatch(_IDENTIFYING, path))
    found = (path for path in paths if not any(re.fullmatch(place, path) for place in harmless))
    return list(dict.fromkeys(path.removesuffix("/value").rpartition("/")[2] for path in found))


def _filled(node: Element, path: str) -> Iterator[str]:
    yield from [path] if (node.text or "").strip() else []
    for child in node:
        yield from _filled(child, f"{path}/{child.tag}".lstrip("/"))
