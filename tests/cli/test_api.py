import nibabel
import pydicom
import pytest
from matplotlib.image import imread
from support import PLAIN_STEPS, blobs, correlation, difference, plain_scan, until

from stillheart import StillheartError, reconstruct
from stillheart.mrd.files import write_scan
from stillheart.report import status_line


def test_a_result_saves_itself_in_every_format_but_not_over_a_scan(tmp_path):
    result = reconstruct(plain_scan("<subjectInformation><patientID>P7</patientID></subjectInformation>"))
    for name in ("a.nii.gz", "a.PNG", "dicom"):
        result.save(tmp_path / name)
    assert difference(nibabel.load(tmp_path / "a.nii.gz").get_fdata().T, blobs()) < 1e-5
    assert imread(tmp_path / "a.PNG", "png")[..., 0].std() > 0.1
    assert pydicom.dcmread(next((tmp_path / "dicom").iterdir())).PatientID == "P7"
    write_scan(tmp_path / "scan.mrd", plain_scan())
    with pytest.raises(StillheartError, match="overwrite"):
        result.save(tmp_path / "scan.mrd")


def test_a_result_shows_itself_in_a_notebook_with_its_words_as_text():
    page = reconstruct(plain_scan(), parameters={"select_all.label": '"><b>'})._repr_html_()
    assert ("Good:" in page, "data:image/png" in page, "<b>" in page) == (True, True, False)


def test_only_a_long_call_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr(status_line, "_QUIET_S", 600)
    reconstruct(plain_scan())
    assert capsys.readouterr().err == ""

    def slowly():
        until(lambda: "0 s  reading" in capsys.readouterr().err, 10)
        yield from plain_scan()

    monkeypatch.setattr(status_line, "_QUIET_S", 0)
    assert len(reconstruct(slowly()).images) == 1


def test_the_dicom_chain_gives_images_and_files(tmp_path):
    result = reconstruct(plain_scan(), "dicom")
    assert correlation(result.images[0].pixels, blobs()) > 0.999
    result.save(tmp_path / "dicom")
    assert [path.read_bytes() for path in (tmp_path / "dicom").iterdir()] == [result.dicom_files[0].content]


def test_a_gadget_that_is_used_twice_keeps_the_warnings_of_both():
    text, lines = plain_scan()
    lines.data[0, 0, 0] = float("nan")
    result = reconstruct([text, lines], f"[clean_readouts, clean_readouts, buffer, {PLAIN_STEPS}]")
    assert "dropped 1" in result.findings["clean_readouts"].warnings[0]
    assert result.findings["clean_readouts#2"].numbers["readouts"] == 32
