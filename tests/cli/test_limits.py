"""Small files that claim much, and sizes that nobody scans, are refused by name before memory is taken."""

import gzip
import tracemalloc

import h5py
import nibabel
import pydicom
import pytest
from support import blobs, cartesian, header, plain_scan, stillheart

from stillheart import StillheartError, reconstruct
from stillheart.chain.settings import Settings
from stillheart.engine.session import Session
from stillheart.export.reading import read_stored
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode
from stillheart.mrd.files import write_scan


def assert_refused_in_little_memory(call, cause):
    tracemalloc.start()
    try:
        with pytest.raises(StillheartError, match=cause):
            call()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((1000, 1000, 1000), "limit"),
        ((500, 500, 400), "claims"),
        ((8, 8, 8, 0), "no image"),
        ((8, 8, 8, 5000), "phases"),
    ],
)
def test_a_nifti_header_is_checked_first(shape, cause, tmp_path):
    head = nibabel.Nifti1Header()
    head.set_data_shape(shape)
    head["vox_offset"] = 352
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(head.binaryblock + bytes(100_000)))
    assert_refused_in_little_memory(lambda: read_stored(tmp_path / "a.nii.gz"), cause)


@pytest.mark.parametrize(("rows", "cause"), [(10**9, "limit"), (10**7, "claims")])
def test_an_hdf5_table_of_rows_that_were_never_written(rows, cause, tmp_path):
    write_scan(tmp_path / "a.h5", plain_scan())
    with h5py.File(tmp_path / "a.h5", "a") as file:
        kind = file["dataset"].pop("data").dtype
        file["dataset"].create_dataset("data", (rows,), kind, chunks=(64,))
    assert_refused_in_little_memory(lambda: reconstruct(tmp_path / "a.h5"), cause)


def test_an_hdf5_image_that_was_never_written(tmp_path):
    reconstruct(plain_scan()).save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        series = next(series for name, series in file["dataset"].items() if name != "xml")
        del series["data"]
        series.create_dataset("data", (1, 1, 2000, 2000, 2000), "f4", chunks=True)
    assert_refused_in_little_memory(lambda: read_stored(tmp_path / "a.h5"), "limit")


def test_dicom_without_pixel_spacing_names_the_flag_that_gives_it(tmp_path):
    reconstruct(plain_scan()).save(tmp_path / "dicom")
    dataset = pydicom.dcmread(path := next((tmp_path / "dicom").iterdir()))
    del dataset.PixelSpacing
    dataset.save_as(path)
    assert_refused_in_little_memory(lambda: read_stored(tmp_path / "dicom"), "PixelSpacing.*--voxel-mm")
    assert read_stored(tmp_path / "dicom", voxel_mm=(1, 2, 8)).geometry.voxel_mm.tolist() == [1, 2, 8]


@pytest.mark.parametrize(
    "setting", ["matrix=[0,0,0]", "matrix=[4096,4096,4096]", "matrix=[1000,1000,1000]", "shots=100000000", "noise=.nan"]
)
def test_the_simulator_names_the_parameter_that_is_past_its_limit(setting, tmp_path):
    done = stillheart("simulate", "--set", setting, "-o", tmp_path / "a.h5", check=False)
    assert (done.returncode, setting.partition("=")[0] in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_a_large_encoded_space_is_planned_for_though_the_image_is_small():
    scan = [mrd.ConfigName("default"), header((1024, 1024, 512), (64, 64, 32), (1, 1, 1)), cartesian(blobs(), 8)]
    session = Session(Settings(memory_bytes=2_000_000_000), lambda _: None)
    assert_refused_in_little_memory(lambda: list(session.run(encode(scan))), "GB")
