"""The XML header, read by name so that unknown, missing or misordered elements do no harm."""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from stillheart.errors import StillheartError
from stillheart.mrd import limits
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.text import as_utf8_xml, parse_xml


@dataclass(frozen=True)
class Limit:
    maximum: int
    centre: int
    minimum: int = 0


@dataclass(frozen=True)
class EncodingSpace:
    """One `encoding` element. A field of view is 0 where the header gives none."""

    encoded: Geometry
    recon: Geometry
    trajectory: str
    """Lower case: cartesian, radial, goldenangle, spiral, epi or other."""
    limits: dict[str, Limit]
    """By element name, such as `kspace_encoding_step_1` and `segment`."""
    is_size_assumed: bool = False
    """Whether voxels of 1 mm stand in for a field of view that nobody gave."""
    is_matrix_assumed: bool = False
    """Whether the length of a readout stands in for a matrix that nobody gave."""

    def count(self, counter: str) -> int:
        """How many values of a counter are planned; 1 if the header is silent."""
        return self.limits[counter].maximum + 1 if counter in self.limits else 1


class Header:
    """What reconstruction needs of an `ismrmrdHeader`. `text` reads any other element."""

    def __init__(self, xml: str) -> None:
        self.xml = as_utf8_xml(xml)
        self._root = parse_xml(self.xml, "the header")
        if self._root.tag != "ismrmrdHeader":
            raise StillheartError(f"the header is a <{self._root.tag[:40]}>, not an <ismrmrdHeader>")
        self.encodings = [_encoding(element) for element in self._root.findall("encoding")]
        if not self.encodings:
            raise StillheartError("the header has no <encoding>, so the matrix and field of view are unknown")

    def text(self, path: str) -> str:
        """The text at a path such as `sequenceParameters/TR`, or an empty string."""
        return self._root.findtext(path, "").strip()

    def number(self, path: str, default: float = 0.0) -> float:
        return _number(self._root, path, default)

    def numbers(self, path: str) -> list[float]:
        """Of an element that repeats, such as `sequenceParameters/TE`."""
        return [_number(element, ".") for element in self._root.findall(path)]

    @property
    def larmor_hz(self) -> float:
        """0 if the header gives none that a scanner could have."""
        text = self.text("experimentalConditions/H1resonanceFrequency_Hz")
        return float(text) if text.isascii() and text.isdigit() and 6 < len(text) < 11 else 0.0

    def user_number(self, name: str) -> float:
        """A number among the `userParameters`, or 0."""
        return self._named("userParameters/*[name]", name)

    def _named(self, path: str, name: str) -> float:
        entries = self._root.findall(path)
        return next((_number(entry, "value") for entry in entries if entry.findtext("name", "").strip() == name), 0)

    def encoding(self, index: int) -> EncodingSpace:
        if index >= len(self.encodings):
            raise StillheartError(f"readouts refer to encoding {index}, but the header has only {len(self.encodings)}")
        return self.encodings[index]

    def trajectory_parameter(self, name: str) -> float:
        """A number in the first `trajectoryDescription`, or 0."""
        return self._named("encoding[1]/trajectoryDescription/*[name]", name)

    @property
    def coil_names(self) -> list[str]:
        """In the order of the data's channels."""
        labels = self._root.findall("acquisitionSystemInformation/coilLabel")
        return [label.findtext("coilName", "").strip() for label in labels]

    @property
    def measurement_id(self) -> str:
        return self.text("measurementInformation/measurementID")

    @property
    def noise_measurement_id(self) -> str:
        """The noise scan that this one depends on, if any."""
        for dependency in self._root.findall("measurementInformation/measurementDependency"):
            if dependency.findtext("dependencyType", "").strip().lower() == "noise":
                return dependency.findtext("measurementID", "").strip()
        return ""

    @property
    def is_siemens(self) -> bool:
        return self.text("acquisitionSystemInformation/systemVendor").lower().startswith("siemens")

    @property
    def table_mm(self) -> list[float]:
        """How far the table has moved from the frame of reference. Positions in MRD count from the isocentre."""
        path = "measurementInformation/relativeTablePosition"
        return [_number(self._root, f"{path}/{axis}", least=-limits.WIDEST_MM * 10) for axis in "xyz"]

    @property
    def is_epi(self) -> bool:
        named = self.text("encoding/trajectoryDescription/identifier") + self.text("sequenceParameters/sequence_type")
        return self.encodings[0].trajectory == "epi" or "EPI" in named


def _encoding(element: Element) -> EncodingSpace:
    encoded, recon = _space(element.find("encodedSpace")), _space(element.find("reconSpace"))
    either = encoded or recon
    if either is None:
        raise StillheartError("an <encoding> of the header has neither encodedSpace nor reconSpace")
    counters = {
        limit.tag: Limit(*(int(_number(limit, name)) for name in ("maximum", "center", "minimum")))
        for limit in element.findall("encodingLimits/*")
    }
    return EncodingSpace(either, recon or either, element.findtext("trajectory", "cartesian").strip().lower(), counters)


def _space(element: Element | None) -> Geometry | None:
    if element is None:
        return None
    matrix = tuple(max(int(_number(element, f"matrixSize/{axis}", 1)), 1) for axis in "xyz")
    limits.at_most(f"the longest side of the {element.tag} matrix", max(matrix), limits.MATRIX_SIDE)
    limits.at_most(f"the voxel count of the {element.tag} matrix", math.prod(matrix), limits.MATRIX_VOXELS)
    return Geometry(matrix, tuple(_number(element, f"fieldOfView_mm/{axis}") for axis in "xyz"))


def _number(element: Element, path: str, default: float = 0.0, least: int = 0) -> float:
    text = element.findtext(path, "").strip()
    try:
        value = float(text) if text else default
    except ValueError:
        value = math.nan
    if not least <= value <= limits.HEADER_NUMBER:
        wanted = f"it must be a number from {least:,} to {limits.HEADER_NUMBER:,}"
        raise StillheartError(f"the header's {element.tag}/{path} is {text[:40]!r}; {wanted}")
    return value if abs(value) > 1 / limits.HEADER_NUMBER else 0.0  # so that no ratio of two overflows
