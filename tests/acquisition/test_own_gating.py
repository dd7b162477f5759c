"""Triggers and a breathing signal from the user."""

from dataclasses import replace

import numpy as np
import pytest
from support import correlation, talk

from stillheart import StillheartError, reconstruct
from stillheart.acquisition.physiology_file import read_physiology
from stillheart.chain import Gating, Signal
from stillheart.mrd.messages import ConfigText

TIMES_S = np.arange(0, 12, 0.04)
BELLOWS, MARKS = np.rint(2000 + 900 * np.sin(TIMES_S)), 1 * (np.arange(300) % 21 == 3)
CLEAN = "\n".join(f"{t:.2f},{b:.0f},{m}" for t, b, m in zip(TIMES_S, BELLOWS, MARKS, strict=True))
GATED = "[include: _free_running, self_gating, resting_state, fnav, gridding, coil_combine, image_output]"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        f"time (s),bellows,trigger\n{CLEAN}\n\n".encode("utf-8-sig"),
        f"Zeit;Atmung;Herz\n{CLEAN}".replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        f"# a logger\nTime\tResp\tECG\n{CLEAN}".replace(",", "\t").encode("utf-16"),
        (
            "trigger,time_ms,resp\n"
            + "\n".join(f'"{m}",{1000 * t:.0f},{b}' for t, b, m in zip(TIMES_S, BELLOWS, MARKS, strict=True))
        ).encode(),
        f"Heartbeats; subject A, run 2\n\ntime,resp,ECG\ns,V,\n{CLEAN}".encode(),
        f"Heartbeats\n{CLEAN}".encode(),
        ("time,resp,ECG,note\n" + CLEAN.replace("\n", ",calm\n")).encode(),
    ],
    ids=["clean", "titles", "German", "tabs", "milliseconds", "a title and units", "a title alone", "a remark"],
)
def test_a_file_as_users_save_it_is_the_clean_one(content, tmp_path):
    (tmp_path / "a.csv").write_bytes(content)
    triggers_s, (times_s, values) = read_physiology(tmp_path / "a.csv")
    assert np.allclose(np.r_[triggers_s, times_s, values], np.r_[TIMES_S[MARKS > 0], TIMES_S, BELLOWS])


@pytest.mark.parametrize("form", ["{:.2f}", "{:.2f} ", "ms"])
@pytest.mark.parametrize("title", ["", "R wave\n"])
def test_one_column_is_triggers(form, title, tmp_path):
    rows = [f"{1000 * t:.0f}" if form == "ms" else form.format(t) for t in TIMES_S[MARKS > 0]]
    (tmp_path / "a.csv").write_text(title + "\n".join(rows).replace(".", "," if " " in form else "."))
    assert read_physiology(tmp_path / "a.csv") == (pytest.approx(TIMES_S[MARKS > 0]), None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "four rows"),
        ("1\n2\nx\n4\n5", "row 3"),
        ("1\n9\n3\n4", "rising"),
        ("resp\n1\n2\n3\n4", "no column of times"),
    ],
)
def test_a_bad_file_is_refused(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(StillheartError, match=cause):
        read_physiology(tmp_path / "a.csv")


@pytest.mark.slow
def test_the_files_gating_is_used_and_anothers_is_doubted(radial, radial_file, tmp_path, server):
    before = reconstruct(radial_file, GATED, stop_after="gradient_delays")

    def gated(table, step="self_gating"):
        np.savetxt(tmp_path / "a.csv", table, "%.4f", ",")
        return reconstruct(before, parameters={"self_gating.file": str(tmp_path / "a.csv")}, stop_after=step)

    result = gated(np.c_[radial.times_s, 3000 - 800 * radial.inspiration][::10], "fnav")
    assert correlation(result.gating.breathing_at(radial.times_s), radial.inspiration) > 0.999
    assert np.ptp(result.motion["shifts_mm"][:, 2]) == pytest.approx(abs(radial.subject.excursion_mm[2]), rel=0.3)
    assert result.verdict.level == "good"
    assert "does not follow" in gated(np.arange(0, 70, 0.71)).verdict.cause
    with pytest.raises(StillheartError, match="does not cover"):
        gated(np.arange(0, 9, 0.71))
    chain = ConfigText(GATED.replace("self_gating", f"self_gating: {{file: {tmp_path}/a.csv}}"))
    assert "no --config-dir or --gadget-dir has" in talk(server.port, chain, list(radial.messages())[:12]).text


def test_a_gadgets_signal_in_a_bellows_unit_is_put_on_our_scale(radial_file):
    scan = reconstruct(radial_file, GATED, stop_after="buffer").state.items[-1]
    values = replace(scan, gating=Gating(breathing=Signal(TIMES_S, BELLOWS))).gating.breathing.values
    assert np.percentile(values, [3, 97]) == pytest.approx([0, 1], abs=0.06)
