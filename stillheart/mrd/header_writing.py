"""Writing the XML header."""

from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace
from stillheart.mrd.messages import IMAGE_COUNTERS
from stillheart.mrd.text import parse_xml, printable

_NAMESPACE = "http://www.ismrm.org/ISMRMRD"
_LIMITS = ("kspace_encoding_step_1", "kspace_encoding_step_2", "average", *IMAGE_COUNTERS, "segment")


def element(tag: str, content: object) -> Element:
    """Return an element of text, or of a mapping's entries. A list repeats its tag, and None or "" leaves it out."""
    node = Element(tag)
    if not isinstance(content, Mapping):
        node.text = printable(f"{content:.9g}" if isinstance(content, float) else str(content))
        return node
    for name, values in content.items():
        repeated = values if isinstance(values, list) else [values]
        node.extend([element(name, value) for value in repeated if value not in (None, "")])
    return node


def encoding_of(space: EncodingSpace) -> dict[str, object]:
    """Return the content of an `encoding` element, in the schema's order."""

    def sizes(geometry: Geometry) -> dict[str, object]:
        sides, lengths = (dict(zip("xyz", values, strict=True)) for values in (geometry.matrix, geometry.fov_mm))
        return {"matrixSize": sides, "fieldOfView_mm": lengths}

    limits = {
        name: {"minimum": limit.minimum, "maximum": limit.maximum, "center": limit.centre}
        for name in _LIMITS
        if (limit := space.limits.get(name))
    }
    spaces = {"encodedSpace": sizes(space.encoded), "reconSpace": sizes(space.recon)}
    return {**spaces, "encodingLimits": limits, "trajectory": space.trajectory}


def header_xml(root: Element) -> str:
    """Return the text of an `ismrmrdHeader` element."""
    root.attrib = {"xmlns": _NAMESPACE}
    return '<?xml version="1.0"?>' + ElementTree.tostring(root, "unicode")


def with_protocol(xml: str, space: EncodingSpace, repetition_time_ms: float, echo_times_ms: list[float]) -> str:
    """Return a header with this encoding and timing in place of its own, and all else as it was."""
    root = parse_xml(xml, "the header")
    place = [child.tag for child in root].index("encoding")
    timing = {"TR": round(repetition_time_ms, 4), "TE": [round(time_ms, 4) for time_ms in echo_times_ms]}
    root[place:] = [
        element("encoding", encoding_of(space)), element("sequenceParameters", timing),
        *(child for child in root[place:] if child.tag not in ("encoding", "sequenceParameters")),
    ]  # fmt: skip
    return header_xml(root)
