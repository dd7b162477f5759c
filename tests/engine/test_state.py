"""Stopping a chain, looking inside, and going on."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
from support import blobs, correlation, difference, plain_scan, stillheart, talk

from stillheart import StillheartError, reconstruct
from stillheart.mrd.files import read_images, write_scan
from stillheart.mrd.messages import ConfigText, Readouts
from stillheart.server.local import local_server
from stillheart.server.spool import Spool
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

SMALL = {
    "whole_heart": Protocol.preset(size="tiny", matrix=(24, 24, 24), shots=300, coils=4),
    "inav_nonrigid": Protocol.preset("inav", "tiny", coils=4),
}
TV = "[include: _free_running, simba, total_variation: {iterations: 2}, image_output]"


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    write_scan(
        path := tmp_path_factory.mktemp("scans") / "small.mrd", Simulation(Subject(), SMALL["whole_heart"]).messages()
    )
    return path


@pytest.mark.slow
@pytest.mark.parametrize("chain", SMALL)
def test_saved_and_resumed_after_any_step_a_chain_gives_the_unbroken_image(chain, tmp_path):
    messages, path = list(Simulation(Subject(), SMALL[chain]).messages()), tmp_path / "state.h5"
    whole = reconstruct(messages, chain)
    for number, step in enumerate(list(whole.findings)[1:]):
        reconstruct(*([path] if number else [messages, chain]), stop_after=step).save(path)
    resumed = reconstruct(path)
    assert (resumed.series, resumed.verdict) == (whole.series, whole.verdict)
    assert difference(resumed.images[-1].pixels, whole.images[-1].pixels) < 1e-3
    assert whole.motion["shifts_mm"].shape == (len(whole.bins["readouts"]), 3)


def test_the_file_names_its_axes_and_units_and_only_later_steps_can_be_set(small, tmp_path):
    stillheart("recon", small, "-c", "cine", "--stop-after", "binning", "-o", "state.h5", cwd=tmp_path)
    with h5py.File(tmp_path / "state.h5") as file:
        data, triggers = file["selection/scan/data"], file["selection/scan/gating/triggers_s"]
        assert (data.shape, data.attrs["axes"], triggers.attrs["unit"]) == ((6600, 48, 4), "readout, sample, coil", "s")
        assert np.diff(triggers[:]).mean() == pytest.approx(Subject().rr_ms / 1000, rel=0.05)
        assert (data.id, file.attrs["format_version"]) == (file["scan/data"].id, 1)
        assert file["selection/cardiac"].shape == file["selection/readouts"].shape
    for flags, cause in (
        ("--set self_gating.cardiac=ecg", "start from the scan"),
        ("--stop-after buffer -o b.h5", "gone past"),
        ("-c simba", "its own chain"),
    ):
        assert cause in stillheart("recon", "state.h5", *flags.split(), cwd=tmp_path, check=False).stderr
    assert [path.name for path in tmp_path.glob("*.*")] == ["state.h5"]


def test_a_sweep_names_each_series_and_gives_what_separate_runs_would(small, tmp_path):
    stillheart("recon", small, "-c", TV, "--sweep", "total_variation.weight=0.1,3", "-o", tmp_path / "out.mrd")
    low, high = read_images(tmp_path / "out.mrd")
    assert (low.description, high.description) == ("SIMBA_TV_weight=0.1", "SIMBA_TV_weight=3")
    assert low.head["image_series_index"] != high.head["image_series_index"]
    assert np.array_equal(high.pixels, reconstruct(small, TV, {"total_variation.weight": 3}).images[0].pixels)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"stop_after": "bufer"}, "its steps are"),
        ({"sweep": {"coil_combine.method": ["phased", "none"]}}, "coil_combine.method"),
        ({"sweep": {"trajectory.signal_sign": ["plus", "minus"]}}, "run each value apart"),
        ({"seconds": (5, 1)}, "START < STOP"),
        ({"seconds": (0, 1)}, "neither time stamps nor a TR"),
    ],
)
def test_a_slip_is_named(asked, cause):
    with pytest.raises(StillheartError, match=cause):
        reconstruct(plain_scan(), **asked)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
def test_bart_finds_our_image_in_our_export(radial_file, tmp_path):
    stopped = reconstruct(radial_file, "simba_fnav", stop_after="fnav")
    stopped.save(tmp_path / "k.cfl")
    command = "bart pics -S -l2 -r 0.001 -i 12 -t k_trajectory -p k_weights k k_maps image"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    image = np.abs(np.fromfile(tmp_path / "image.cfl", np.complex64))
    assert stopped.coil_maps.shape == (40, 40, 40, 6)
    assert correlation(image, reconstruct(stopped).images[0].pixels) > 0.95


@pytest.mark.slow
def test_some_seconds_are_a_cut_file(small, tmp_path, server):
    messages = list(Simulation(Subject(), SMALL["whole_heart"]).messages())
    first = next(m for m in messages if isinstance(m, Readouts) and not m.is_noise).heads["acquisition_time_stamp"][0]
    cut = [m[m.heads["acquisition_time_stamp"] < first + 4800] if isinstance(m, Readouts) else m for m in messages]
    expected = reconstruct([m for m in cut if not isinstance(m, Readouts) or len(m)], "simba").images[0].pixels
    assert np.array_equal(reconstruct(small, "simba", seconds=(0, 12)).images[0].pixels, expected)
    stillheart("send", "-f", small, "-c", "simba", "--seconds", ":12", "-p", server.port, "-o", tmp_path / "out.mrd")
    assert np.array_equal(read_images(tmp_path / "out.mrd")[0].pixels, expected)
    assert not np.array_equal(reconstruct(small, "simba").images[0].pixels, expected)


@pytest.mark.slow
def test_a_gadget_imports_a_module_beside_it_and_a_change_of_that_is_told(tmp_path):
    (tmp_path / "helper_of_scale.py").write_text("FACTOR = 2\n")
    (tmp_path / "scale.py").write_text(
        "from dataclasses import replace\nfrom helper_of_scale import FACTOR\n"
        "from stillheart.chain import Gadget, Volume\n"
        "class Scale(Gadget):\n    consumes = produces = (Volume,)\n"
        "    def handle(self, volume, context):\n        yield replace(volume, pixels=FACTOR * volume.pixels)\n"
    )
    chain = "[buffer, trajectory, select_all, cartesian_fft, coil_combine, scale, image_output]"
    with local_server(tmp_path / "state", "--gadget-dir", str(tmp_path), "--no-reports") as server:
        (image,) = talk(server.port, ConfigText(chain), plain_scan()).images
    assert difference(image.pixels, 2 * blobs()) < 1e-3
    replay = ["scans", "replay", Spool(tmp_path / "state").scans()[0].record.id, "--gadget-dir", tmp_path]
    assert "changed" not in stillheart(*replay, cwd=tmp_path).stderr
    (tmp_path / "helper_of_scale.py").write_text("FACTOR = 3.0\n")
    assert "helper_of_scale.py changed" in stillheart(*replay, cwd=tmp_path).stderr
