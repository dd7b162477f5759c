"""Text and XML as people's tools save them, read without trusting them."""

import re
from xml.etree import ElementTree

from charset_normalizer import from_bytes
from charset_normalizer.utils import any_specified_encoding

from stillheart.errors import StillheartError
from stillheart.mrd import limits
from stillheart.mrd.messages import Meta

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def decode_text(raw: bytes) -> str:
    """With Unix line ends, and without the NUL that clients end their text with."""
    body = raw.rstrip(b"\0\x1a")
    body = raw[: len(raw) // 2 * 2] if b"\0" in body else body  # wide characters have NULs of their own
    # One accented name cannot tell code pages apart, and left to the likeliest, Müller becomes MŘller.
    usual = ("utf_8", any_specified_encoding(body), "cp1252")
    match = max(from_bytes(body), key=lambda match: [name in match.could_be_from_charset for name in usual], default="")
    return str(match).lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """`text` without the control characters that XML forbids and terminals obey."""
    return _CONTROL_CHARACTERS.sub("?", text)


class _GuardedBuilder(ElementTree.TreeBuilder):
    """Builds a tree without namespaces, and stops at a document type, where entities are declared."""

    depth = 0

    def doctype(self, *_: object) -> None:
        raise ElementTree.ParseError("a DOCTYPE, and so any entity, is not accepted")

    def start(self, tag: str, attributes: dict[str, str], /) -> ElementTree.Element:
        self.depth = limits.at_most("the nesting of the XML", self.depth + 1, limits.NESTING)
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str, /) -> ElementTree.Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def parse_xml(text: str, what: str) -> ElementTree.Element:
    """The root element, with namespaces removed. `what` names the document in errors."""
    try:
        return ElementTree.fromstring(text.strip(), ElementTree.XMLParser(target=_GuardedBuilder()))
    except (ElementTree.ParseError, ValueError) as error:
        raise StillheartError(f"{what} is not valid XML: {error}") from None


def as_utf8_xml(text: str) -> str:
    """Decoded XML whose declaration no longer names the encoding that it came in."""
    return re.sub(r"^\s*<\?xml[^>]*\?>", '<?xml version="1.0"?>', text)


def parse_meta(text: str) -> Meta:
    entries = parse_xml(text, "an image's meta data").findall("meta") if text.strip() else []
    return {entry.findtext("name", ""): [value.text or "" for value in entry.findall("value")] for entry in entries}


def meta_xml(meta: Meta) -> bytes:
    root = ElementTree.Element("ismrmrdMeta")
    for name, values in meta.items():
        if values:  # the C++ reader refuses an entry with no value
            entry = ElementTree.SubElement(root, "meta")
            for tag, text in [("name", name), *(("value", value) for value in values)]:
                ElementTree.SubElement(entry, tag).text = printable(text)
    return b'<?xml version="1.0"?>' + ElementTree.tostring(root)
