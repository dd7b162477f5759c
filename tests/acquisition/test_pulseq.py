"""Pulseq files: ours and a site's, against pypulseq's own account of what they play."""

import shutil

import numpy as np
import pypulseq as pp
import pytest
from support import blobs, difference, header, readouts, sensitivities, stillheart, talk

from stillheart import StillheartError, reconstruct
from stillheart.acquisition.pulseq.protocol import Protocol
from stillheart.acquisition.pulseq.reading import read_adcs
from stillheart.encoding.nufft import Nufft
from stillheart.encoding.trajectory import phyllotaxis
from stillheart.mrd.files import read_images, write_scan
from stillheart.mrd.messages import ConfigName, Flag
from stillheart.sequence.blocks import whole_scan
from stillheart.sequence.design import GAMMA_HZ_T, Design, Limits
from stillheart.sequence.events import Events
from stillheart.server.local import local_server

FORMS = [{}, {"spoiled": True}, {"fat_saturation": True}, {"two_echoes": True, "tr_ms": 6}]
BODY = blobs((24, 24, 24))


def written(path, limits=None, **design):
    design = Design(**{"matrix": 24, "fov_mm": 200, "shots": 3} | design)
    whole_scan(design, Events.of(design, limits or Limits())).write(str(path))
    return path


def loaded(path):
    (sequence := pp.Sequence()).read(str(path))
    return sequence


def played(path, body=BODY, fov_mm=200, extra=""):
    """With no trajectory, labels, flags or stamps, under the header of another protocol."""
    sequence = loaded(path)
    count = sum(events[5] > 0 for events in sequence.block_events.values())
    k = sequence.calculate_kspace()[0].T.reshape(count, -1, 3) * fov_mm / 1000 / body.shape[::-1]
    data = Nufft(k.astype("f4"), body.shape).forward((body[..., None] * sensitivities(body.shape, 3)).astype("c8"))
    data[np.ptp(k, axis=1).max(1) == 0] = 1e-3 * np.random.default_rng(0).normal(size=data[0].shape)
    return [header((64, 64, 2), (64, 64, 2), extra=extra), readouts(data.transpose(0, 2, 1))]


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return written(tmp_path_factory.mktemp("sequences") / "ours.seq", shots=60)


@pytest.fixture(scope="module")
def scan(ours):
    return played(ours)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_each_form_keeps_its_limits_and_is_read_as_pypulseq_plays_it(form, tmp_path):
    limits = Limits(max_gradient_mt_m=12, max_slew_t_m_s=60, adc_dead_time_us=25)
    path = written(tmp_path / "a.seq", limits, **form)
    sequence, adcs = loaded(path), read_adcs(path, tmp_path)
    assert sequence.check_timing()[0]
    times_s = np.arange(0, sequence.duration()[0], 1e-5)
    gradient = np.array([np.interp(times_s, *own) for own in sequence.waveforms()]) / GAMMA_HZ_T
    assert 0.008 < np.linalg.norm(gradient, axis=0).max() <= 0.012
    assert 50 < np.linalg.norm(np.diff(gradient), axis=0).max() / 1e-5 <= 60
    k, _, _, _, sampled_s = sequence.calculate_kspace()
    spokes = k.T.reshape(len(adcs.table), 48, 3)[~adcs.is_noise]
    protocol, echoes = Protocol.of(adcs, None), 1 + ("two_echoes" in form)
    assert np.allclose(adcs.k(protocol.rows, np.arange(48)), spokes, atol=0.01)
    assert np.allclose(adcs.table["start_s"] + adcs.table["dwell_s"] / 2, sampled_s[::48])
    assert np.allclose(spokes[::echoes, -1] / 58.75, phyllotaxis(*np.divmod(np.arange(66), 22), 3, 22), atol=1e-3)
    assert (protocol.space.recon.matrix, protocol.space.recon.fov_mm) == ((24, 24, 24), (200, 200, 200))
    assert protocol.counters["segment"].tolist() == np.arange(3).repeat(22 * echoes).tolist()
    assert protocol.repetition_time_ms == pytest.approx(1000 * sequence.definitions["TR"])
    assert protocol.echo_times_ms == pytest.approx(1000 * np.ravel(sequence.definitions["EchoTimes"]), abs=0.01)
    assert np.count_nonzero(protocol.flags & np.uint64(Flag.REVERSED)) == 66 * (echoes - 1)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--max-gradient-mt-m", 10], "--max-gradient-mt-m"),
        (["--tr-ms", 2], "--max-slew-t-m-s"),
        (["--matrix", 49], "even"),
    ],
)
def test_what_cannot_be_met_is_refused_by_the_name_of_its_limit(flags, named, tmp_path):
    assert named in stillheart("sequence", "-o", tmp_path / "a.seq", *flags, check=False).stderr
    assert not list(tmp_path.glob("*.seq"))


def test_the_command_gives_the_timing_and_the_caution_and_keeps_another_design(tmp_path):
    small = ["sequence", "--matrix", 16, "-o", tmp_path / "a.seq", "--shots"]
    said = stillheart(*small, 2, "--draw", tmp_path / "shot.png").stdout
    assert all(words in said for words in ("TR 1.", "TE 0.", "duration 1 s", "has not run on a scanner", "safety"))
    assert (tmp_path / "shot.png").stat().st_size > 10_000
    assert "--overwrite" in stillheart(*small, 3, check=False).stderr


def test_a_bare_scan_gives_its_body(ours, scan):
    result = reconstruct(scan, sequence=ours)
    assert difference(result.images[0].pixels * BODY.sum() / result.images[0].pixels.sum(), BODY) < 0.05
    assert result.images[0].head["field_of_view"].tolist() == [200, 200, 200]


def site_sequence(path, kind):
    """One slice with no labels: lines from the middle outwards, in two opposed echoes or a spin echo, or spirals."""
    system = pp.Opts(max_grad=30, grad_unit="mT/m", max_slew=170, slew_unit="T/m/s")
    sequence, read = pp.Sequence(system), pp.make_trapezoid("x", flat_area=160, flat_time=1.28e-3, system=system)
    adc, flip = pp.make_adc(64, delay=read.rise_time, dwell=2e-5), -1 if kind == "spin echo" else 1
    for line in sorted(range(-16, 16), key=abs):
        sequence.add_block(pp.make_block_pulse(0.3, duration=2e-4, use="excitation"))
        if kind == "spiral":
            along = np.linspace(0, 1, 301)
            turn = np.diff(79.5 * along * np.sin(np.pi / 2 * along) * np.exp(2j * np.pi * (along + line / 32))) / 1e-5
            turn = np.r_[turn, turn[-1] * np.linspace(1, 0, 30)]
            lobes = [
                pp.make_arbitrary_grad(a, g, first=0, last=0, system=system)
                for a, g in zip("xy", (turn.real, turn.imag), strict=True)
            ]
            sequence.add_block(*lobes, pp.make_adc(300, dwell=1e-5))
            continue
        areas = {"x": -read.area / 2 - 1.25, "y": 5 * line}
        sequence.add_block(
            *(pp.make_trapezoid(a, area=flip * m, duration=1e-3, system=system) for a, m in areas.items())
        )
        if kind == "spin echo":
            sequence.add_block(pp.make_block_pulse(np.pi, duration=4e-4, use="refocusing"))
        sequence.add_block(read, adc)
        if kind == "two echoes":
            sequence.add_block(pp.scale_grad(read, -1), adc)
    sequence.set_definition("FOV", [0.2, 0.2, 0.005])
    sequence.write(str(path))
    return path


@pytest.mark.parametrize("kind", ["two echoes", "spin echo", "spiral"])
def test_a_sites_own_sequence_needs_no_labels(kind, tmp_path):
    path = site_sequence(tmp_path / "site.seq", kind)
    images = reconstruct(played(path, blobs()), sequence=path).images
    assert len(images) == 1 + (kind == "two echoes")
    assert max(difference(image.pixels, blobs()) for image in images) < 0.03


def test_a_file_that_does_not_fit_is_refused_with_both_counts(ours, scan, tmp_path):
    with pytest.raises(StillheartError, match="has 66 readouts, and the scan 1320"):
        reconstruct(scan, sequence=written(tmp_path / "short.seq"))
    with pytest.raises(StillheartError, match=r"48 samples, and in fine\.seq it has 64"):
        reconstruct(scan, sequence=written(tmp_path / "fine.seq", matrix=32, shots=20))
    cut = [scan[0], scan[1][:1228]]
    with pytest.raises(StillheartError, match=r"has 1320 readouts, and the scan 1100.*stopped_early"):
        reconstruct(cut, sequence=ours)
    stopped = reconstruct(cut, "default", {"trajectory.stopped_early": True}, sequence=ours)
    assert "data_missing" in [concern.code for concern in stopped.verdict.concerns]


@pytest.mark.parametrize("content", [b"", b"\xff\xfe\0", b"[VERSION]\nmajor 1\nminor 5\nrevision 0\n\n[BLOCKS]\n1 x\n"])
def test_a_file_that_is_no_sequence_is_refused(content, scan, tmp_path):
    (path := tmp_path / "bad.seq").write_bytes(content)
    with pytest.raises(StillheartError, match=r"bad\.seq cannot be read as a Pulseq file"):
        reconstruct(scan, sequence=path)


def test_a_sequence_saved_on_windows_is_the_same(ours, tmp_path):
    (copy := tmp_path / "copy.seq").write_bytes(b"\xef\xbb\xbf" + ours.read_bytes().replace(b"\n", b"\r\n"))
    assert np.array_equal(*(read_adcs(path, tmp_path).table for path in (ours, copy)))


@pytest.mark.slow
def test_a_server_finds_the_sequence_and_keeps_it_for_a_replay(ours, scan, tmp_path, state_dir):
    folder, due = tmp_path / "site", reconstruct(scan, sequence=ours).images[0].pixels
    folder.mkdir()
    shutil.copy(ours, folder)
    written(folder / "longer.seq", shots=61)
    (folder / "broken.seq").write_text("nothing")
    scan[1].heads["sample_time_us"] = 20.5
    signature = f"<userParameters><value>{ours.read_text().split()[-1]}</value></userParameters>"
    with local_server(state_dir, "--sequences", str(folder), "--no-reports") as server:
        for messages, reason in ((scan, "count"), ([header(extra=signature), scan[1]], "signature")):
            reply = talk(server.port, ConfigName("default"), *messages)
            assert "the sequence is ours.seq" in reply.text
            assert reason in reply.text
            assert np.array_equal(reply.images[0].pixels, due)
        write_scan(raw := tmp_path / "raw.h5", scan)
        stillheart("send", "-f", raw, "--sequence", ours, "-p", server.port, "-o", tmp_path / "sent.h5")
    shutil.rmtree(folder)
    stillheart("scans", "replay", min((state_dir / "scans").iterdir()).name, "-o", tmp_path / "again.h5")
    assert all(np.array_equal(read_images(tmp_path / name)[0].pixels, due) for name in ("sent.h5", "again.h5"))
    assert "24 x 24 x 24" in stillheart("info", raw, "--sequence", ours).stdout
