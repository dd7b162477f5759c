"""Accelerated scans, their noise maps, and retrospectively gated cines."""

from dataclasses import replace

import numpy as np
import pytest
from support import blobs, cartesian, difference, header, noise, random_complex, readouts, sensitivities, warnings_of

from stillheart import StillheartError, reconstruct
from stillheart.mrd.messages import Flag, Readouts

SHARP = (blobs((1, 64, 64)) > 0.05) * (1 + blobs((1, 64, 64)))


def described(text, stride=2, mode="embedded", more=""):
    factors = f"<kspace_encoding_step_1>{stride}</kspace_encoding_step_1>"
    inside = f"<accelerationFactor>{factors}</accelerationFactor><calibrationMode>{mode}</calibrationMode>{more}"
    return replace(text, xml=text.xml.replace("</encoding>", f"<parallelImaging>{inside}</parallelImaging></encoding>"))


def flat_header(lines=64, **options):
    limits = {"kspace_encoding_step_1": (lines - 1, lines // 2), **options.pop("limits", {})}
    return header((128, lines, 1), (64, lines, 1), limits=limits, **options)


def skipping(lines, is_imaging, is_reference):
    """As a scanner sends them: flag 20 for a line that only calibrates, and 21 for one that does both."""
    lines.heads["flags"] = np.where(is_imaging, Flag.CALIBRATION_AND_IMAGING, Flag.CALIBRATION_ONLY) * is_reference
    return [lines[n : n + 1] for n in np.flatnonzero(is_imaging | is_reference)]


def every(lines, stride, first=0):
    line = np.arange(len(lines))
    return skipping(lines, line % stride == first, np.abs(line - len(lines) // 2 + 0.5) < 12)


def test_a_body_wider_than_the_field_of_view_is_unfolded_by_grappa_and_not_by_sense():
    body = (0.5 + SHARP[0]) * (np.hypot(*np.indices((64, 64)) - 32) < 31)
    coils, folded = body[..., None] * sensitivities((1, 64, 64), 12, 6)[0], np.zeros((48, 128, 12), complex)
    np.add.at(folded[:, 32:96], (np.arange(64) - 8) % 48, coils)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(folded, (0, 1)), axes=(0, 1)), (0, 1))
    scan = [described(flat_header(48)), *every(readouts(kspace.transpose(0, 2, 1), kspace_encode_step_1=range(48)), 2)]
    grappa, sense = (reconstruct(scan, parameters={"cartesian_fft.method": way}).images[0] for way in ("auto", "sense"))
    true = np.linalg.norm(folded[:, 32:96], axis=-1)
    assert difference(grappa.pixels, true) < 0.02 < difference(sense.pixels, true)


@pytest.mark.parametrize("stride", [2, 3])
def test_interleaved_repetitions_with_reference_lines_of_their_own(stride):
    turns = [every(cartesian(SHARP, 12, steepness=6, repetition=n), stride, n) for n in range(stride)]
    text = described(flat_header(limits={"repetition": (stride - 1, 0)}), stride, "interleaved")
    result = reconstruct([text, *(line for turn in turns for line in turn)])
    assert [difference(image.pixels, SHARP) < 0.04 for image in result.images] == [True] * stride
    assert not warnings_of(result)


def test_a_repetition_without_reference_lines_borrows_the_whole_block():
    first, later = every(cartesian(SHARP, 8, steepness=6), 2), cartesian(SHARP, 8, steepness=6, repetition=1)[::2]
    images = reconstruct([described(flat_header()), *first, later]).images
    assert [difference(image.pixels, SHARP) < 0.04 for image in images] == [True, True]


@pytest.mark.parametrize(
    ("strides", "shear", "partitions"),
    [((1, 2), 0, 14), ((1, 2), 0, 32), ((2, 1), 0, 14), ((2, 2), 0, 14), ((2, 2), 1, 14)],
)
def test_volumes_on_any_lattice(strides, shear, partitions):
    volume, (z, y) = 1.0 * (blobs((32, 32, 24)) > 0.03), np.divmod(np.arange(1024), 32)
    place = np.moveaxis(np.indices(volume.shape), 0, -1) / 32 - 0.5
    coils = volume[..., None] * np.exp(place @ (3 * random_complex(3, 12)))
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(coils, (0, 1, 2)), axes=(0, 1, 2)), (0, 1, 2))
    lines = readouts(kspace[z, y].transpose(0, 2, 1), kspace_encode_step_1=y, kspace_encode_step_2=z)
    on_lattice = (z % strides[0] == 0) & ((y - shear * (z // strides[0])) % strides[1] == 0)
    kept = skipping(lines, on_lattice, (np.abs(z - 15.5) < partitions / 2) & (np.abs(y - 15.5) < 7))
    (image,) = reconstruct([header((24, 32, 32), (24, 32, 32)), *kept]).images
    assert image.meta["ImageComments"] == ["GRAPPA"]
    assert difference(image.pixels, np.linalg.norm(coils, axis=-1)) < 0.03


@pytest.mark.parametrize("stride", [1, 3])
def test_snr_units_and_the_g_factor_agree_with_pseudo_replicas(stride):
    """Each phase is a replica: the same object under new noise, filled by the first one's kernels."""
    body, replicas = 4 * (np.hypot(*np.indices((64, 64)) - 32) < 28)[None], []
    for n in range(60):
        lines = cartesian(body, 8, steepness=3, phase=n)
        lines.data += np.float32(3) * random_complex(*lines.data.shape, seed=n)
        replicas += every(lines, stride)
    chosen = {"cartesian_fft.maps": "snr", "coil_combine.method": "adaptive"}
    result = reconstruct([described(flat_header(), stride), noise(18 * np.eye(8)), *replicas], parameters=chosen)
    images, g, snr = (np.array([i.pixels[0, 0] for i in result.images[n::3]]) for n in range(3))
    inside = np.hypot(*np.indices((64, 64)) - 32) < 25
    ratio = (images.std(0, ddof=1) / g[0])[inside]
    assert (ratio.mean(), ratio.std()) == (pytest.approx(1, abs=0.07), pytest.approx(0.1, abs=0.04))
    assert snr.std(0, ddof=1)[inside].mean() == pytest.approx(1, abs=0.07)
    assert (g[0][inside].max() > 1.3) == (stride > 1)


def test_the_stock_snr_config_sends_its_maps_on_fixed_scales_and_says_when_it_cannot():
    lines = cartesian(SHARP, 4)
    scan = [flat_header(), noise(100 * np.eye(4)), lines]
    result = reconstruct(scan, "Generic_Cartesian_Grappa_SNR.xml")
    assert (result.named("Gfactor").pixels == 100).all()
    assert result.named("SNR").pixels.max() == pytest.approx(10 * SHARP.max() * np.sqrt(2 * 128 * 64 / 100), rel=0.05)
    assert "no SNR units" in warnings_of(reconstruct([flat_header(), lines], "Generic_Cartesian_Grappa_SNR.xml"))


def retrospective(intervals_ms, segments, stride=1, **counters):
    """Eight lines a beat of an object whose brightness follows the share of the beat that has passed."""
    lines, ticks, batches = cartesian(SHARP, 8, steepness=6, **counters), 1000, []
    lines = Readouts.joined(every(lines, stride)) if stride > 1 else lines
    for interval_ms, segment in zip(intervals_ms, segments, strict=True):
        for n in range(int(interval_ms / 5) // 8 * 8):
            line = lines[np.array([(8 * segment + n % 8) % len(lines)])]
            line.data *= np.float32(2 + np.cos(2 * np.pi * 5 * n / interval_ms))
            line.heads["flags"] &= ~np.uint64(Flag.LAST_IN_SLICE)
            line.heads["idx"]["phase"], line.heads["physiology_time_stamp"][:, 0] = n // 8, 2 * n
            line.heads["acquisition_time_stamp"] = ticks + 2 * n
            batches.append(line)
        ticks += int(interval_ms / 2.5)
    return batches


def cine_header(phases, **limits):
    wish = f"<userParameterLong><name>RetroGatedImages</name><value>{phases}</value></userParameterLong>"
    return flat_header(limits={"phase": (22, 0), **limits}, extra=f"<userParameters>{wish}</userParameters>")


def assert_follows_the_beat(images, limit):
    for phase, image in enumerate(images):
        assert image.head["phase"] == phase
        assert difference(image.pixels, SHARP * (2 + np.cos(2 * np.pi * phase / len(images)))) < limit


def test_each_line_is_put_on_its_own_beats_time_and_an_ectopic_beat_is_left_out():
    scan = retrospective([800, 920, 720, 440, 860, 700, 820, 900, 760], [0, 1, 2, 3, 3, 4, 5, 6, 7])
    result = reconstruct([cine_header(15), *scan])
    assert (len(result.images), warnings_of(result)) == (15, "")
    assert_follows_the_beat(result.images, 0.015)
    assert float(result.images[5].meta["TriggerTime"][0]) == pytest.approx(815 / 3, abs=8)
    assert "stretched far" in warnings_of(reconstruct([cine_header(15), *retrospective([800] * 7 + [480], range(8))]))


def test_each_slice_of_an_accelerated_cine_is_sent_before_the_next_has_ended():
    from support import frames

    from stillheart.chain.settings import Settings
    from stillheart.engine.session import Session

    slices = [retrospective([800, 900, 720, 850, 780, 820], range(6), 2, slice=n) for n in range(3)]
    session = Session(Settings(), lambda _: None)
    _, *sent = (
        (out, session.readouts) for out in session.run(frames(described(cine_header(10, slice=(2, 0))), *slices))
    )
    assert len(sent) == 30
    assert sent[9][1] < 2 * len(slices[0])
    assert_follows_the_beat([image for image, _ in sent[20:]], 0.05)


def test_simultaneous_slices_are_refused_by_name():
    text = described(flat_header(), more="<multiband><multiband_factor>2</multiband_factor></multiband>")
    with pytest.raises(StillheartError, match="simultaneous slices"):
        reconstruct([text, cartesian(SHARP)])


@pytest.mark.parametrize("echo", [0, 1])
def test_a_short_fid_that_is_labelled_as_an_echo_is_left_out(echo):
    lines, fid = cartesian(SHARP, contrast=1 - echo), readouts(np.ones((1, 2, 16)), contrast=echo)
    result = reconstruct(
        [flat_header(limits={"contrast": (1, 0)}), *(b for n in range(64) for b in (fid, lines[n : n + 1]))]
    )
    (image,) = result.images
    assert (difference(image.pixels, SHARP) < 1e-5, warnings_of(result)) == (True, "")
