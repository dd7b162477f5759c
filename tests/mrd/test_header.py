import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import header

from stillheart import StillheartError
from stillheart.mrd.header import Header
from stillheart.mrd.text import decode_text

NAMED = header(extra="<subjectInformation><patientName>Müller^Zoë</patientName></subjectInformation>").xml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"])
def test_any_usual_encoding_with_windows_line_ends_and_a_final_nul(encoding):
    raw = NAMED.replace("><", ">\r\n<").encode(encoding) + b"\0"
    assert Header(decode_text(raw)).text("subjectInformation/patientName") == "Müller^Zoë"


def test_a_declared_code_page_is_honoured():
    xml = NAMED.replace('"1.0"', '"1.0" encoding="ISO-8859-2"').replace("Müller", "Łuka")
    assert Header(decode_text(xml.encode("iso-8859-2"))).text("subjectInformation/patientName") == "Łuka^Zoë"


def test_unknown_and_misordered_elements_do_no_harm():
    xml = header().xml.replace("<trajectory>cartesian</trajectory>", "")
    space = Header(
        xml.replace("<encoding>", "<encoding><trajectory> Radial </trajectory><vendor>1</vendor>")
    ).encodings[0]
    assert (space.trajectory, space.encoded.matrix, space.recon.fov_mm) == ("radial", (64, 32, 1), (128, 128, 5))


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><ismrmrdHeader>&b;</ismrmrdHeader>', "DOCTYPE"),
        ("<a>" * 40 + "</a>" * 40, "nesting"),
        ("<html/>", "not an <ismrmrdHeader>"),
        ("<ismrmrdHeader/>", "no <encoding>"),
        (header(recon=(9000, 1, 1)).xml, "limit is 8,192"),
        (header(recon=(2000, 2000, 2000)).xml, "voxel count"),
        (header().xml.replace("<x>64</x>", "<x>many</x>"), "matrixSize/x is 'many'"),
    ],
)
def test_bad_headers_are_named(xml, cause):
    with pytest.raises(StillheartError, match=cause):
        Header(xml)


@settings(max_examples=500)
@given(st.integers(0, len(NAMED)), st.integers(0, 8), st.binary(max_size=6))
def test_fuzzed_headers_are_read_or_refused(place, cut, filler):
    raw = NAMED.encode()
    try:
        outcome = min(Header(decode_text(raw[:place] + filler + raw[place + cut :])).encodings[0].recon.matrix) >= 1
    except StillheartError as error:
        outcome = bool(str(error))
    assert outcome


def test_a_patients_name_survives_a_declared_code_page():
    declared = '<?xml version="1.0" encoding="GBK"?><a>王芳</a>'
    assert decode_text(declared.encode("gbk") + b"\0") == declared


@pytest.mark.parametrize("name", ["José^Peña", "Åsa^Öberg", "François^Lefèvre", "Søren", "Strauß"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_name_with_few_accents_is_not_taken_for_another_language(name, encoding):
    xml = NAMED.replace("Müller^Zoë", name)
    assert decode_text(xml.encode(encoding) + b"\0") == xml
