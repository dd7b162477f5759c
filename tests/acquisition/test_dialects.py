"""Any mix of converters' quirks gives the clean scan's image, or a refusal that names the cause."""

import functools
import json
import typing

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from support import difference, stillheart

from stillheart import StillheartError, reconstruct
from stillheart.simulation.protocol import Protocol, Quirk
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

SCANS = {
    "free_running": ("all_data", {"matrix": (24, 24, 24), "shots": 144}),
    "inav": ("inav_sense", {"matrix": (40, 36, 28), "coils": 4, "acceleration": 2}),
    "nav_gated": ("nav_rejected", {"matrix": (24, 24, 12)}),
    "spiral_stack": ("default", {"matrix": (24, 24, 16), "shots": 40}),
}


def image_of(sequence, **changes):
    chain, sizes = SCANS[sequence]
    simulation = Simulation(Subject(), Protocol.preset(sequence, "tiny", **sizes, **changes))
    if simulation.has_noise_dependency:
        reconstruct(simulation.noise_messages(), "default_measurement_dependencies")
    return reconstruct(simulation.messages(), chain).images[0]


clean = functools.cache(image_of)


def assert_clean(image, sequence):
    assert difference(image.pixels, clean(sequence).pixels) < 0.02
    assert image.head["field_of_view"] == pytest.approx(clean(sequence).head["field_of_view"])


@pytest.mark.parametrize(
    ("sequence", "dialect"),
    [*((sequence, "siemens") for sequence in SCANS), ("free_running", "pulseq"), ("spiral_stack", "pulseq")],
)
def test_a_dialect_gives_the_clean_image(sequence, dialect):
    assert_clean(image_of(sequence, dialect=dialect), sequence)


@settings(max_examples=14, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(list(SCANS)), st.sets(st.sampled_from(typing.get_args(Quirk))), st.booleans())
@example("free_running", set(typing.get_args(Quirk)), True)
@example("free_running", {"no_counters", "called_cartesian", "opposite_sign"}, True)
@example("spiral_stack", {"no_counters"}, False)
def test_any_mix_of_quirks_gives_the_clean_image_or_a_named_refusal(sequence, quirks, has_tone):
    tone = 1e4 * (has_tone and sequence != "spiral_stack")
    try:
        outcome = image_of(sequence, quirks=tuple(quirks), pilot_tone=tone)
    except StillheartError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "no_counters" in quirks
        assert sequence != "free_running"
        assert "unlabelled" in outcome
    else:
        assert_clean(outcome, sequence)


def test_info_and_the_report_show_each_correction_with_its_evidence(tmp_path):
    stillheart("simulate", "--size", "tiny", "--dialect", "siemens", "--set", "shots=144", cwd=tmp_path)
    stillheart("recon", "scan.noise.h5", "-c", "default_measurement_dependencies", cwd=tmp_path)
    said = stillheart("recon", "scan.h5", "-c", "all_data", "--report", "report", cwd=tmp_path).stderr
    assert "never received" not in said
    findings = json.loads((tmp_path / "report/report.json").read_text())["findings"]
    assert [finding["code"] for finding in findings] == ["shots_counted"]  # which leaves the verdict good
    for text in (stillheart("info", "scan.h5", cwd=tmp_path).stdout, (tmp_path / "report/index.html").read_text()):
        for words in ("are conjugated", "names Siemens", "phyllotaxis of 144 shots", "145 were stated"):
            assert words in text
