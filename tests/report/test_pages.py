import json
import os
import re
import shutil
import subprocess

import nibabel
import numpy as np
import pytest
from support import plain_scan, stillheart, talk, until

from stillheart.mrd import messages as mrd
from stillheart.mrd.files import write_scan
from stillheart.server.local import local_server
from stillheart.server.spool import Spool
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
with_browser = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
HOSTILE = "<img src=x onerror=document.title='run'>"

# Works the controls as a user would, and notes whether each changed what is drawn.
PROBE = """<script>document.addEventListener("viewer-ready", async () => {
  const drawn = () => [...document.querySelectorAll("canvas")].map((canvas) => canvas.toDataURL()).join(), seen = {};
  async function attempt(name, act) { const before = drawn(); await act(); seen[name] = drawn() !== before; }
  const level = document.getElementById("level"), pause = () => new Promise((done) => setTimeout(done, 400));
  await attempt("plays", pause);
  document.getElementById("play").click();
  await attempt("moves when paused", pause);
  await attempt("scrolls", () => document.querySelector("canvas").dispatchEvent(new WheelEvent("wheel", {deltaY: 1})));
  await attempt("windows", () => { level.value = 40; level.dispatchEvent(new Event("input")); });
  const up = new KeyboardEvent("keydown", {key: "ArrowUp"});
  await attempt("takes keys", () => document.querySelector("canvas").dispatchEvent(up));
  const canvas = document.querySelector("canvas"), box = canvas.getBoundingClientRect();
  const at = (x, y) => ({clientX: box.left + x * box.width, clientY: box.top + y * box.height, buttons: 1});
  canvas.dispatchEvent(new MouseEvent("click", at(0.25, 0.75)));
  const sliders = [...document.querySelectorAll("#views input")].slice(1);
  seen.links = sliders.map((slider) => Math.round(4 * slider.value / slider.max));
  await attempt("drags", () => {
    canvas.dispatchEvent(new PointerEvent("pointerdown", at(0.5, 0.5)));
    canvas.dispatchEvent(new PointerEvent("pointermove", at(0.6, 0.6)));
  });
  const panels = [...document.querySelectorAll("#views .panel:not([hidden])")];
  seen.panels = panels.map((panel) => panel.textContent);
  seen.pictures = new Set(panels.map((panel) => panel.firstElementChild.toDataURL())).size;
  seen.first = document.querySelector("#verdict, #views, h2").id;
  document.title = JSON.stringify(seen);
});</script>"""


def rendered(url, folder, *more):
    """The page's DOM once its scripts have run. Nothing but loopback resolves."""
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    command = [
        CHROMIUM,
        *flags.split(),
        f"--user-data-dir={folder}/browser",
        "--virtual-time-budget=4000",
        "--no-proxy-server",
    ]
    command += [
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *["--no-sandbox"] * (os.geteuid() == 0),
        "--dump-dom",
        *more,
        url,
    ]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


@with_browser
def test_the_viewer_plays_scrolls_windows_and_shows_the_preview_beside_the_final(tmp_path):
    protocol = Protocol.preset(size="tiny", matrix=(24, 24, 24), shots=300)
    write_scan(scan := tmp_path / "scan.mrd", Simulation(Subject(), protocol).messages())
    quick = ["binning.cardiac_bins=4", "binning.respiratory_bins=2", "deformation.enabled=false"]
    quick = [
        f"--set={change}" for change in (*quick, "motion_resolved.pooled_iterations=2", "motion_resolved.iterations=1")
    ]
    stillheart("recon", scan, "-c", "free_running_5d", *quick, "-o", tmp_path / "out.mrd", "--report", tmp_path)
    page, facts = (tmp_path / "index.html").read_text(), json.loads((tmp_path / "report.json").read_text())
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)
    assert {"Cardiac signal", "Respiratory signal", "Motion of the heart", "Convergence"} <= set(
        re.findall('<img alt="([^"]+)"', page)
    )
    beats = next(step for step in facts["steps"] if step["gadget"] == "self_gating")["numbers"]["beats_per_minute"]
    assert f"<td>{beats}</td>" in page
    (tmp_path / "probed.html").write_text(page.replace("<head>", "<head>" + PROBE))
    seen = json.loads(re.search("<title>(.*?)</title>", rendered((tmp_path / "probed.html").as_uri(), tmp_path))[1])
    assert seen == {
        "plays": True,
        "moves when paused": False,
        "scrolls": True,
        "windows": True,
        "takes keys": True,
        "links": [3, 1],
        "drags": True,
        "panels": [name + sides for sides in ("RLAP", "RLHF", "APHF") for name in ("5D (its first set)", "Preview")],
        "pictures": 6,
        "first": "verdict",
    }


SHEET_PROBE = """<script>addEventListener("load", () => {
  const movies = document.getElementById("movies"), style = (name) => getComputedStyle(movies.querySelector(name));
  const phases = () => [...movies.querySelectorAll("g.shown")].map((g) => [...g.parentNode.children].indexOf(g));
  const seen = {first: phases(), left: style("g.shown path:last-child").stroke};
  movies.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight"}));
  document.getElementById("contours").click();
  const fits = document.documentElement.scrollWidth <= innerWidth;
  document.title = JSON.stringify({...seen, next: phases(), contours: style("g.shown path").display, fits});
});</script>"""


@with_browser
def test_the_first_page_steps_its_movies_together_and_fits_a_phone(real_data, tmp_path):
    with np.load(real_data / "ventricles/patient-061.npz") as stored:
        image = nibabel.Nifti1Image(stored["signal"].T.astype("f4"), np.diag([1.5, 1.5, 10, 1]))
    nibabel.save(image, tmp_path / "<b>.nii")
    stillheart("measure", tmp_path / "<b>.nii", "-o", tmp_path)
    page = (tmp_path / "index.html").read_text()
    assert "<h1>&lt;b&gt;.nii</h1>" in page
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)
    (tmp_path / "probed.html").write_text(page.replace("<head>", "<head>" + SHEET_PROBE))
    shown = rendered((tmp_path / "probed.html").as_uri(), tmp_path, "--window-size=400,800")
    expected = {"first": [0] * 4, "left": "rgb(229, 64, 44)", "next": [1] * 4, "contours": "none", "fits": True}
    assert json.loads(re.search("<title>(.*?)</title>", shown)[1]) == expected


def test_the_patient_is_named_only_when_asked(tmp_path):
    write_scan(
        tmp_path / "scan.h5",
        plain_scan("<subjectInformation><patientName>Zed&lt;b&gt;</patientName></subjectInformation>"),
    )
    for flags, expected in (([], False), (["--name-patient"], True)):
        stillheart("recon", "scan.h5", "--report", "report", *flags, cwd=tmp_path)
        assert ("Zed&lt;b&gt;" in (tmp_path / "report/index.html").read_text()) == expected
        assert ("Zed" in (tmp_path / "report/report.json").read_text()) == expected


@with_browser
def test_the_status_page_links_reports_and_shows_clients_text_as_text(state_dir, tmp_path):
    labelled = mrd.ConfigText(
        f'[buffer, trajectory, select_all: {{label: "</script>{HOSTILE}"}}, cartesian_fft, coil_combine, image_output]'
    )
    with local_server(state_dir, "--http-port", "0") as server:
        talk(server.port, labelled, plain_scan())
        talk(server.port, mrd.ConfigName(HOSTILE), plain_scan())
        until(lambda: len(server.events("scan ended")) == 2)
        address, scan_id = f"http://127.0.0.1:{server.http_port}/", Spool(state_dir).scans()[0].record.id
        status, report = rendered(address, tmp_path), rendered(f"{address}scans/{scan_id}/", tmp_path)
    assert f'href="scans/{scan_id}/"' in status
    assert status.count("&lt;img") == 2
    assert "<img" not in status
    assert "<title>Stillheart: custom</title>" in report
    assert '<canvas tabindex="0" width="32" height="32"' in report
