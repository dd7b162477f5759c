import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, difference, frames, header, plain_scan

from stillheart import StillheartError, reconstruct
from stillheart.chain.settings import Settings
from stillheart.engine.config.loading import build_chain, chain_files, steps_by_name, steps_from_text
from stillheart.engine.config.stock import STOCK_CONFIGS
from stillheart.engine.session import Session
from stillheart.mrd import messages as mrd
from stillheart.mrd.text import decode_text

PLAIN = "- buffer\n- trajectory\n- select_all\n- cartesian_fft\n- coil_combine\n- image_output\n"


def load(text, **chosen):
    return build_chain("test", steps_from_text(text, "my.yaml"), Settings(), chosen)


def run(*parts, **settings):
    said = []
    session = Session(Settings(**settings), said.append)
    return [output for output in session.run(frames(*parts)) if isinstance(output, mrd.Image)], "".join(said)


def gadgetron_xml(*classes):
    gadgets = "".join(f"<gadget><dll>x</dll><classname>{name}</classname></gadget>" for name in classes)
    return f"<configuration><version>2</version><stream>{gadgets}</stream></configuration>"


@pytest.mark.parametrize("name", [*chain_files(), *STOCK_CONFIGS])
def test_every_shipped_chain_loads_and_survives_being_written_out(name):
    chain = build_chain(name, steps_by_name(name, Settings()), Settings(), {})
    assert load(chain.as_yaml()).steps == chain.steps


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- buffer\n- trajectroy\n", "line 2: there is no gadget 'trajectroy'; did you mean 'trajectory'"),
        (
            "- compress_coils:\n    coils: 4\n    coil: 3\n",
            "line 3: compress_coils has no parameter 'coil'; did you mean 'coils'",
        ),
        ("- compress_coils:\n    coils: many\n", "line 2: compress_coils.coils is 'many'"),
        ("- compress_coils: {coils: 1, coils: 2}\n", "given twice"),
        ("- buffer\n- trajectory\n- gridding\n", "line 3: gridding needs Selection.*select_all"),
        ("- buffer\n- trajectory\n- simba\n", "line 3: simba needs Projections.*si_projections"),
        (PLAIN.removesuffix("- image_output\n"), "line 5: no later step uses the Volume"),
        ("- compress_coils:\n  coils: 4\n", "line 1: write a step as"),
        ("buffer: 1\n", "a chain is a list"),
        ("- [a\n", "not valid YAML"),
        ("- !!python/object/apply:os.getcwd []\n", "tags and aliases"),
        ("- &a buffer\n- *a\n", "tags and aliases"),
        ("[" * 50 + "]" * 50, "nesting"),
    ],
)
def test_mistakes_are_named_with_their_line(text, message):
    with pytest.raises(StillheartError, match=message):
        load(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_yaml_as_people_save_it(encoding):
    messy = '# café\n- clean_readouts:\n\t\tmost_corrupt: 1e-3\n- rejected_lines: {per_coil: "True"}\n'.replace(
        "\n", "\r\n"
    )
    clean = "- clean_readouts: {most_corrupt: 0.001}\n- rejected_lines: {per_coil: true}\n"
    assert load(decode_text(messy.encode(encoding))).steps == load(clean).steps


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from(
            [
                "- ",
                "buffer",
                ": ",
                "\n",
                "  ",
                "{",
                "}",
                "[",
                "]",
                ",",
                "snapshots",
                "0.5",
                "?",
                "'",
                "\\",
                "\0",
                "<",
                "~",
            ]
        )
    )
)
def test_fuzzed_chains_load_or_are_refused(pieces):
    try:
        outcome = bool(load("".join(pieces)).steps)
    except StillheartError as error:
        outcome = "my.yaml" in str(error)
    assert outcome


def test_set_wins_over_the_file_and_must_name_a_step():
    assert load("- compress_coils: {coils: 4}", **{"compress_coils.coils": "6"}).steps[0][1].coils == 6
    assert load(PLAIN, **{"buffer.separate": "[slice, set]"}).steps[0][1].separate == ["slice", "set"]
    with pytest.raises(StillheartError, match="no such step"):
        load(PLAIN, **{"simba.images": "2"})


def test_names_are_looked_up_and_never_used_as_paths(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/simba.yaml").write_text("- prewhiten")
    (tmp_path / "secret.yaml").write_text(PLAIN)
    own = Settings(config_dirs=(tmp_path / "own",))
    assert {steps_by_name(name, own)[0].gadget for name in ("simba", "simba.yaml", "simba.xml")} == {"prewhiten"}
    for name in ("../secret.yaml", str(tmp_path / "secret.yaml")):
        with pytest.raises(StillheartError, match="there is no chain"):
            steps_by_name(name, own)


def test_gadgetron_xml_as_text():
    classes = ["RemoveROOversamplingGadget", "BucketToBufferGadget", "SimpleReconGadget", "ExtractGadget"]
    unitary = np.sqrt(64 * 32) * blobs()
    assert difference(run(mrd.ConfigText(gadgetron_xml(*classes)), plain_scan())[0][0].pixels, unitary) < 1e-5
    assert (
        run(mrd.ConfigText(gadgetron_xml(*classes, "FloatToUShortGadget")), plain_scan())[0][0].pixels.dtype
        == np.uint16
    )
    with pytest.raises(StillheartError, match="no gpuSpiralSensePrepGadget; the nearest chain is `xd_grass`"):
        load(gadgetron_xml("gpuSpiralSensePrepGadget"))
    with pytest.raises(StillheartError, match='needs <execute type="python">'):
        load('<configuration><stream><external><execute type="matlab"/></external></stream></configuration>')


@pytest.mark.parametrize("key", ["image_output.slices", "image_output_slices", "slices"])
def test_the_json_message_chooses_the_chain_and_sets_parameters(key):
    choices = {"config": "simba", "customconfig": "default", key: "True", "options": "x", "empty": ""}
    head, lines = plain_scan()
    images, said = run(
        mrd.ConfigName("openrecon"), head, mrd.Text("\ufeff" + json.dumps({"parameters": choices}) + "\0"), lines
    )
    assert images[0].pixels.dtype == np.uint16
    assert said.count("WARNING") == 1
    assert "'options'" in said


def test_a_job_that_cannot_fit_is_refused_at_the_header_with_advice():
    limits = {"kspace_encoding_step_1": (599, 0), "kspace_encoding_step_2": (103, 52)}
    big = header((224, 224, 104), (224, 224, 104), trajectory="spiral", limits=limits)
    fine = {"most_voxels": 10_000_000}
    with pytest.raises(StillheartError, match=r"needs about \d+\.\d GB.*respiratory_bins to \d+ or less") as refusal:
        run(mrd.ConfigName("xd_grass"), big, mrd.Text(json.dumps({"parameters": fine})), memory_bytes=8_000_000_000)
    phases = int(re.findall(r"to (\d+) or less", str(refusal.value))[0]) // 4
    for more, outcome in ((0, "ended with no readouts"), (1, "needs about")):
        choice = mrd.Text(json.dumps({"parameters": fine | {"cardiac_bins": phases + more}}))
        with pytest.raises(StillheartError, match=outcome):
            run(mrd.ConfigName("xd_grass"), big, choice, memory_bytes=8_000_000_000)


OWN_GADGET = """
from dataclasses import replace
from stillheart.chain import Gadget, Volume

class Scale(Gadget):
    consumes = produces = (Volume,)
    factor: float = 2
    fail_at: int = -1

    def handle(self, volume, context):
        assert volume.counters["slice"] != self.fail_at
        yield replace(volume, pixels=volume.pixels * self.factor)
"""


def test_a_gadget_of_ones_own_is_one_file(tmp_path):
    (tmp_path / "scale.py").write_text(OWN_GADGET)
    chain = PLAIN.replace("- image_output", "- scale: {factor: 3}\n- image_output")
    assert difference(reconstruct(plain_scan(), chain, gadget_dirs=[tmp_path]).images[0].pixels, 3 * blobs()) < 1e-5


def test_when_a_late_step_fails_the_images_still_leave(tmp_path):
    (tmp_path / "scale.py").write_text(OWN_GADGET)
    scan = [header(), *(plain_scan()[1] for _ in range(3))]
    for index, lines in enumerate(scan[1:]):
        lines.heads["idx"]["slice"] = index
    chain = mrd.ConfigText(PLAIN.replace("- image_output", "- scale: {fail_at: 1}\n- image_output"))
    outputs = []
    with pytest.raises(StillheartError, match="the step scale failed: AssertionError"):
        outputs.extend(Session(Settings(gadget_dirs=(tmp_path,)), print).run(frames(chain, scan)))
    assert [image.pixels.max() / blobs().max() for image in outputs[1:]] == pytest.approx([2, 1, 1], rel=1e-4)


def test_a_chain_includes_another_and_mistakes_keep_their_place(tmp_path):
    def named(name, **chosen):
        settings = Settings(config_dirs=(tmp_path,))
        return dict(build_chain(name, steps_by_name(name, settings), settings, chosen).steps)

    (tmp_path / "simba.yaml").write_text("- include: {chain: simba, compress_coils.coils: 5}\n- dicom_output\n")
    assert [*named("simba")][3:5] == ["compress_coils", "buffer"]
    assert named("simba")["compress_coils"].coils == 5
    assert named("simba", **{"compress_coils.coils": 3})["compress_coils"].coils == 3
    (tmp_path / "default.yaml").write_text("- prewhiten")
    assert "image_output" in named("dicom")  # a built-in chain includes the built-in one
    (tmp_path / "front.yaml").write_text("- buffer\n- trajectory: {shot: 1}\n")
    for text, message in (
        ("- include: front", "front.yaml, line 2: trajectory has no parameter 'shot'"),
        ("- prewhiten\n- include:\n    chain: simba\n    simba.images: 0", "mine.yaml, line 4: simba.images is '0'"),
        ("- include: {chain: simba, fnav.layers: 2}", "mine.yaml, line 1: cannot set 'fnav.layers'"),
        ("- include: mine", "no chain 'mine' that does not include itself"),
        ("- include: ../front", "there is no chain '../front'"),
    ):
        (tmp_path / "mine.yaml").write_text(text)
        with pytest.raises(StillheartError, match=re.escape(message)):
            named("mine")


@pytest.mark.parametrize("name", STOCK_CONFIGS)
def test_every_served_stock_config_loads_by_its_name(name):
    steps = steps_by_name(f"{name}.xml", Settings())
    assert len(build_chain(name, steps, Settings(), {}).steps) == len(steps) >= (name != "isalive")


@pytest.mark.parametrize("name", ["epi", "MOLLI_T1_Moco", "golden_radial_mode2_gpusense_cg", "spiral_flow_gpusense_sb"])
def test_the_other_stock_configs_are_refused_with_a_chain_that_exists(name):
    with pytest.raises(StillheartError, match=r"Stillheart has no .* the nearest chain is `") as refusal:
        steps_by_name(f"{name}.xml", Settings())
    assert steps_by_name(str(refusal.value).split("`")[1], Settings())
