"""What an operator gets wrong at the command line."""

import h5py
import numpy as np
import pytest
from support import plain_scan, stillheart

from stillheart import StillheartError, reconstruct
from stillheart.export.outputs import open_output
from stillheart.mrd.encode import encode
from stillheart.mrd.files import read_images, write_scan
from stillheart.mrd.identity import identified
from stillheart.simulation.beat_file import read_beat_times

TINY = "--size tiny --set shots=20 --set matrix=[16,16,16]"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scan(tmp_path / "scan.h5", plain_scan())
    return tmp_path


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("recon scan.h5", "other.mrd"),
        ("recon scan.h5", "other.nii"),
        ("send -f scan.h5 -p {port}", "other.mrd"),
        (f"simulate {TINY}", "other.h5"),
        (f"simulate {TINY}", "other.dat"),
    ],
)
def test_readouts_are_replaced_only_when_that_is_asked_for(command, name, folder, server):
    write_scan(other := folder / name, plain_scan())
    before, arguments = other.read_bytes(), [*command.format(port=server.port).split(), "-o", name]
    refusal = stillheart(*arguments, check=False)
    assert (refusal.returncode, name in refusal.stderr, "--overwrite" in refusal.stderr) == (1, True, True)
    assert other.read_bytes() == before
    stillheart(*arguments, "--overwrite")
    assert other.read_bytes() != before


def test_a_vendors_file_and_a_scan_in_the_demos_way_are_spared_and_images_are_not(folder):
    (folder / "meas.dat").write_bytes(b"\x20\x28 raw data")
    write_scan(folder / "scan.mrd", plain_scan())
    for arguments in (["simulate", "-o", "meas.dat"], ["demo", "-o", "."]):
        assert "--overwrite" in stillheart(*arguments, check=False).stderr
    for _ in range(2):
        stillheart("recon", "scan.h5", "-o", "images.mrd")


@pytest.mark.parametrize("name", ["out.h5", "out.mrd", "out.nii.gz", "dicom", "scan.h5"])
def test_an_interrupted_output_leaves_things_as_they_were(name, folder):
    def interrupted():
        with open_output(folder / name, identified(encode(plain_scan()))[0]) as save:
            save(reconstruct(plain_scan()).images[0])
            raise KeyboardInterrupt

    before = {path: path.is_file() and path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert {path: path.is_file() and path.read_bytes() for path in folder.iterdir()} == before


def test_two_writers_of_one_file_keep_both_groups(folder):
    with open_output(folder / "out.h5", "A", "first") as first, open_output(folder / "out.h5", "B", "second") as second:
        for save in (first, second):
            save(reconstruct(plain_scan()).images[0])
    with h5py.File(folder / "out.h5") as file:
        assert list(file) == ["first", "second"]


def test_a_chain_that_sends_nothing_is_an_error_and_a_local_file_points_to_its_flag(folder, server):
    (folder / "default.yaml").write_text("[clean_readouts, prewhiten]")
    send = ["send", "-p", server.port, "-f", "scan.h5"]
    for arguments in (["recon", "scan.h5", "-c"], [*send, "-C"]):
        done = stillheart(*arguments, "default.yaml", check=False)
        assert (done.returncode, "sent nothing" in done.stderr, "image_output" in done.stderr) == (1, True, True)
    assert "use -C default.yaml" in stillheart(*send, "-c", "default.yaml").stderr


def test_names_extensions_and_choices_in_any_letter_case(folder):
    (folder / "Mine.YAML").write_text("- Include: {Chain: DEFAULT, Cartesian_FFT.Partial_Fourier: Zero_Fill}")
    flags = "--config-dir . -c MINE.xml --set Coil_Combine.METHOD=Adaptive --set buffer.separate=[SLICE]"
    stillheart("recon", "scan.h5", *flags.split(), "-o", "OUT.H5")
    expected = reconstruct(plain_scan(), "default", {"coil_combine.method": "adaptive"}).images[0].pixels
    assert np.array_equal(read_images(folder / "OUT.H5")[0].pixels, expected)
    stillheart("recon", "scan.h5", "-o", "OUT.Nii.GZ")
    assert (folder / "OUT.Nii.GZ").read_bytes()[:2] == b"\x1f\x8b"
    flags = "--sequence INAV --size Tiny --dialect Siemens --set Anatomy=ADULT --parameters"
    assert "anatomy = adult" in stillheart("simulate", *flags.split()).stdout


@pytest.mark.parametrize(
    "text",
    [
        "0,5\r\n1,25\r\n2\r\n",
        "sep=;\nZeit (s);Art\n0,5;N\n1,25;N\n2;V\n;\n",
        'Beats; patient 7\n\ntime,kind\n"0,5",N\n"1,25",N\n2,N\n,\n',
        "kind,time\nN,0.5\nN,1.25\nV,2",
        ",time\n0,0.5\n1,1.25\n2,2.0\n",
        ",,\n,time,\n, 0.5 s,\n,1.25 s,\n,2E+00,\n",
        "time\tkind\n0.5\tN\n1.25\tN\n2\tN",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_beats_as_spreadsheets_save_them(text, encoding, folder):
    (folder / "beats.csv").write_bytes(text.encode(encoding))
    assert read_beat_times(folder / "beats.csv") == (0.5, 1.25, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5\n#DIV/0!\n2\n", "line 2"),
        ("time,kind\n,N\n1,N\n2,N\n3.1,N", "line 2"),
        ("500\n1250\n2000", "in seconds"),
        ("", "three"),
    ],
)
def test_beats_that_cannot_be_read_name_the_file_and_the_cause(text, cause, folder):
    (folder / "beats.csv").write_text(text)
    with pytest.raises(StillheartError, match=f"beats.csv.*{cause}"):
        read_beat_times(folder / "beats.csv")
