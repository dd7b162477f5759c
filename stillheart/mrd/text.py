"""Text and XML as people's tools save them, read without trusting them."""

import codecs
import re
from xml.etree import ElementTree

from stillheart.errors import StillheartError
from stillheart.mrd import limits
from stillheart.mrd.messages import Meta

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = rb"(?:iso|windows|cp|latin|gb|big5|euc|shift|koi8)[\w-]*"
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](%s)""" % _CODE_PAGES, re.IGNORECASE)
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def decode_text(raw: bytes) -> str:
    """Decode by byte-order mark or pattern, else as UTF-8, else by the declared or the Western code page."""
    wide = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    if wide is None and len(raw) >= 4 and raw[:4].count(0) == 2 and (raw[0] == 0) == (raw[2] == 0):
        wide = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if wide:
        text = raw[: len(raw) // 2 * 2].decode(wide, errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            declared = _DECLARED_ENCODING.match(raw)
            is_damaged_utf8 = not declared and not raw.decode(errors="ignore").isascii()
            try:
                code_page = declared[1].decode() if declared else "cp1252"
                text = raw.decode("utf-8-sig", "replace") if is_damaged_utf8 else raw.decode(code_page)
            except (LookupError, UnicodeDecodeError):
                text = raw.decode("latin-1")
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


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
