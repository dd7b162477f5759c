"""Gadgetron sites' Python gadgets, through the gadgetron package's own readers and writers."""

import ast
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from external import site_gadgets
from support import PLAIN_STEPS, blobs, cartesian, correlation, difference, frames, header, plain_scan, until

from stillheart import StillheartError
from stillheart.chain.settings import Settings
from stillheart.engine.session import Session
from stillheart.mrd import messages as mrd

gadgetron = pytest.importorskip("gadgetron")
SITE = Settings(allowed_modules=("site_gadgets", "gadgetron.examples"))
CROP = "<gadget><classname>RemoveROOversamplingGadget</classname></gadget>"
RECON = "<gadget><classname>SimpleReconGadget</classname></gadget>"


def gadget(name, **properties):
    values = "".join(f"<property><name>{k}</name><value>{v}</value></property>" for k, v in properties.items())
    return f"<gadget><classname>{name}Gadget</classname>{values}</gadget>"


BUCKETS = gadget("AcquisitionAccumulateTrigger", trigger_dimension="", sorting_dimension="slice")
BUFFERS = BUCKETS + gadget("BucketToBuffer", N_dimension="repetition", S_dimension="", split_slices="true")


def images_of(chain, scan, settings=SITE):
    text = f"<configuration><stream>{chain}</stream></configuration>" if chain.startswith("<") else chain
    return list(Session(settings, print).run(frames(mrd.ConfigText(text), scan)))[1:]


def attached(handler, before, scan, after="", note=None):
    """With the gadget listening on a port, as when it is being debugged."""

    def serve():
        with gadgetron.external.Connection(listener.accept()[0]) as connection:
            handler(connection)

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(60)
        port, serving = listener.getsockname()[1], pool.submit(serve)
        external = f'<external><connect port="{port}"/><configuration note="{note}"/></external>'
        images = images_of(before + external + after, scan, Settings(allowed_ports={port: "127.0.0.1"}))
        serving.result()
        return images


def two_slices_thrice():
    images = [cartesian((1 + r + 3 * s) * blobs(), slice=s, repetition=r) for r in range(3) for s in range(2)]
    for lines in images:
        lines.heads["flags"][14:18] = mrd.Flag.CALIBRATION_AND_IMAGING
    return [header(limits={"kspace_encoding_step_1": (31, 16), "slice": (1, 0), "repetition": (2, 0)}), *images]


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent))


def test_a_sites_gadget_runs_unchanged_inside_a_chain():
    step = "external: {module: site_gadgets, target: double, configuration: '<configuration gain=\"2\"/>'}"
    assert difference(images_of(f"[{step}, buffer, {PLAIN_STEPS}]", plain_scan())[0].pixels, 2 * blobs()) < 1e-5
    with pytest.raises(StillheartError, match=r"site_gadgets.broken failed: ValueError: out of coffee"):
        images_of("- external: {module: site_gadgets, target: broken}", plain_scan())


@pytest.mark.parametrize(("target", "limit_s", "cause"), [("dies", 300, "failed"), ("hangs", 8, "external.timeout_s")])
def test_a_gadget_that_dies_or_hangs_is_an_error_and_its_children_end(target, limit_s, cause, tmp_path):
    note = f'<configuration note="{tmp_path / "pid"}"/>'
    step = f"- external: {{module: site_gadgets, target: {target}, timeout_s: {limit_s}, configuration: '{note}'}}"
    with pytest.raises(StillheartError, match=cause):
        images_of(step, [header(), *[cartesian(blobs())] * 40])
    pid = int((tmp_path / "pid").read_text())
    until(lambda: all(p.pid != pid or p.info["status"] == "zombie" for p in psutil.process_iter(["status"])), 10)


@pytest.mark.parametrize(
    ("example", "before", "after"),
    [
        ("recon_acquisitions", "", ""),
        ("recon_buffers", CROP + BUCKETS, ""),
        ("recon_buffers", CROP + BUFFERS, ""),
        ("pass_through", "", BUFFERS + RECON),
        ("pass_through", CROP + BUFFERS, RECON),
        ("pass_through", BUFFERS + RECON, gadget("ImageArraySplit")),
    ],
    ids=["acquisitions", "buckets", "buffers", "acquisitions back", "buffers back", "image arrays back"],
)
def test_the_packages_own_examples(example, before, after):
    (image,) = attached(getattr(gadgetron.examples, example), before, plain_scan(), after)
    assert correlation(image.pixels, blobs()) > 0.999


def test_buckets_follow_the_trigger_and_the_sorting(tmp_path):
    trigger = gadget("AcquisitionAccumulateTrigger", trigger_dimension="Repetition", sorting_dimension="slice")
    with pytest.raises(StillheartError, match="sent nothing"):
        attached(site_gadgets.describe, trigger, two_slices_thrice(), note=tmp_path / "seen")
    assert ast.literal_eval((tmp_path / "seen").read_text()) == [(32, 4, [0]), (32, 4, [1])] * 3


def test_buffers_and_image_arrays_have_gadgetrons_axes(tmp_path):
    def seen_and_gains(before):
        images = attached(site_gadgets.describe, before, two_slices_thrice(), note=tmp_path / "seen")
        assert min(correlation(image.pixels, blobs()) for image in images) > 0.999
        gains = {(int(i.head["slice"]), int(i.head["repetition"])): i.pixels.max() for i in images}
        assert [gains[key] / gains[0, 0] for key in sorted(gains)] == pytest.approx(range(1, 7), 1e-3)
        return ast.literal_eval((tmp_path / "seen").read_text()), gains[0, 0] / blobs().max()

    assert seen_and_gains(CROP + BUFFERS)[0] == [((32, 32, 1, 2, 3, 1, 1), True, (0, 16, 31))] * 2
    assert seen_and_gains(BUFFERS + RECON) == (
        [((32, 32, 1, 1, 3, 1, 1), [0, 1, 2])] * 2,
        pytest.approx(2 * (64 * 32) ** 0.5, 1e-3),
    )


def test_a_port_must_be_allowed_and_have_a_listener(free_port):
    chain = f'<external><connect port="{free_port}"/></external>'
    with pytest.raises(StillheartError, match="--allow-port"):
        images_of(chain, plain_scan())
    with pytest.raises(StillheartError, match="start it before the scan"):
        images_of(chain, plain_scan(), Settings(allowed_ports={free_port: "127.0.0.1"}))
