"""The container's entry point, the systemd unit, and the OpenRecon package."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import jsonschema
import pytest
import yaml
from support import frames, plain_scan, stillheart

from stillheart import StillheartError, container
from stillheart.chain.settings import Settings
from stillheart.engine.opening import Opening, chain_for
from stillheart.engine.session import Session
from stillheart.mrd import messages as mrd
from stillheart.openrecon.label import LABEL_NAME, label

ROOT = Path(__file__).parents[2]
FLAGS = dict(re.findall(r'AS (\w+)\nENV STILLHEART_SERVE_FLAGS="(.*)"', (ROOT / "Dockerfile").read_text()))
PARAMETERS = {parameter["id"]: parameter for parameter in label()["parameters"]}


@pytest.mark.parametrize("given", [["--keep-days", "1"], ["serve", "--keep-days", "1"]])
def test_flags_given_to_the_container_drop_none_of_its_own(given):
    command = container.command_for(given, FLAGS["server"].split())
    assert command == ["serve", "--host", "0.0.0.0", "--http-port", "9003", "--no-http-reports", "--keep-days", "1"]
    assert container.health_url([*command, "--http-port=80", "--http-host", "0.0.0.0"]) == "http://127.0.0.1:80/health"
    assert container.command_for(["recon", "a"], FLAGS["server"].split()) == ["recon", "a"]


def test_the_unit_shows_reports_only_if_the_operators_own_flags_ask():
    unit = (ROOT / "deploy/stillheart.service").read_text()
    assert re.search(r"^ExecStart=.* --no-http-reports \$STILLHEART_ARGUMENTS$", unit, re.MULTILINE)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_the_unit_verifies_and_like_compose_lets_a_scan_finish(tmp_path):
    unit = (ROOT / "deploy/stillheart.service").read_text()
    (tmp_path / "stillheart.service").write_text(unit.replace("/opt/stillheart/bin", str(Path(sys.executable).parent)))
    done = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / "stillheart.service"], capture_output=True, text=True
    )
    assert (done.returncode, "stillheart" in done.stderr) == (0, False)
    assert {"KillMode=mixed", "TimeoutStopSec=15min"} <= set(unit.splitlines())
    assert yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["server"]["stop_grace_period"] == "15m"


def test_the_label_validates_against_the_schema():
    if not (schema := os.environ.get("STILLHEART_OPENRECON_SCHEMA")):
        pytest.skip("$STILLHEART_OPENRECON_SCHEMA does not name OpenReconSchema_1.1.0.json")
    jsonschema.validate(json.loads(stillheart("openrecon", "--label").stdout), json.loads(Path(schema).read_text()))


def chain_of(name, **choices):
    return dict(chain_for(Opening(mrd.ConfigName(name), choices=choices), Settings(), {}, pytest.fail).steps)


def test_every_choice_of_the_label_loads_and_changes_a_chain_and_no_default_does():
    assert len(PARAMETERS) <= 14
    assert all(re.fullmatch("[A-Za-z0-9]{1,14}", key) for key in PARAMETERS)
    chains = {value["id"]: chain_of(value["id"]) for value in PARAMETERS["config"]["values"]}
    assert chain_of("openrecon") == chains[PARAMETERS["config"]["default"]]
    for key in PARAMETERS.keys() - {"config"}:
        for value in (value["id"] for value in PARAMETERS[key]["values"]):
            differs = [chain_of(name, **{key: value}) != usual for name, usual in chains.items()]
            assert any(differs) == (value != PARAMETERS[key]["default"])
    assert chain_of("whole_heart", smoothing="More")["total_variation"].weight == pytest.approx(0.4)
    with pytest.raises(StillheartError, match="did you mean 'more'"):
        chain_of("whole_heart", smoothing="mor")


def test_the_labels_defaults_and_the_images_flags_give_slices_for_a_console():
    defaults = {key: parameter["default"] for key, parameter in PARAMETERS.items()} | {"config": "default"}
    settings = Settings(defaults=dict(re.findall(r"--set (\S+)=(\S+)", FLAGS["openrecon"])))
    head, lines = plain_scan()
    sent = frames(mrd.ConfigName("openrecon"), head, mrd.Text(json.dumps({"parameters": defaults})), lines)
    _, *images = Session(settings, pytest.fail).run(sent)
    assert [(image.pixels.dtype.name, image.pixels.shape[:2]) for image in images] == [("uint16", (1, 1))] * 2


def test_the_package_holds_the_labelled_image_and_its_manual(tmp_path, monkeypatch):
    stand_in = '#!/bin/sh\necho "$@" >> "$0.log"\n[ "$1" = build ] || touch "$(echo "$4" | cut -d: -f2)"\n'
    (tmp_path / "buildah").write_text(stand_in)
    (tmp_path / "buildah").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    stillheart("openrecon", "--source", ROOT, "-o", tmp_path / "dist")
    (package,) = (tmp_path / "dist").iterdir()
    general, encoded = label()["general"], re.search(f"{LABEL_NAME}=(\\S+)", (tmp_path / "buildah.log").read_text())[1]
    assert package.name == f"OpenRecon_{general['vendor']}_{general['name']['en']}_V{general['version']}.zip"
    assert json.loads(base64.b64decode(encoded)) == label()
    with zipfile.ZipFile(package) as archive:
        assert archive.namelist() == [f"{package.stem}.pdf", f"{package.stem}.tar"]
        assert archive.read(f"{package.stem}.pdf").startswith(b"%PDF")


def test_the_package_for_va70_names_its_image_by_the_digest_of_its_config(tmp_path, monkeypatch):
    (tmp_path / "manifest.json").write_text(json.dumps([{"Config": f"{'ab' * 32}.json"}]))
    stand_in = (
        f'#!/bin/sh\necho "$@" >> "$0.log"\n[ "$1" = build ] || tar cf Container.tar -C {tmp_path} manifest.json\n'
    )
    (tmp_path / "buildah").write_text(stand_in)
    (tmp_path / "buildah").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    stillheart("openrecon", "--va70", "--source", ROOT, "-o", tmp_path / "dist")
    (package,) = (tmp_path / "dist").glob("*.OpenReconPackage.zip")
    with zipfile.ZipFile(package) as archive:
        assert archive.namelist() == ["ApplSpec.json", "Container.tar", "Manual.pdf", "Properties.json"]
        assert json.loads(archive.read("ApplSpec.json")) == label()
        properties = json.loads(archive.read("Properties.json"))
    assert properties["image_digest"] == "ab" * 32
    commands = (tmp_path / "buildah.log").read_text()
    assert properties["image_name"] in commands
    assert LABEL_NAME not in commands


def test_the_wheel_has_every_package_and_its_data():
    """An editable install finds them all, so no other test would miss one."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {ROOT / listed["package-dir"].get(name, name.replace(".", "/")): name for name in listed["packages"]}
    shipped = {
        path
        for folder, name in folders.items()
        for pattern in ("*.py", *listed["package-data"]["*"], *listed["package-data"].get(name, ()))
        for path in folder.glob(pattern)
    }
    sources = {path for top in listed["package-dir"].values() for path in (ROOT / top).rglob("*.*")}
    assert not {path for path in sources if "__pycache__" not in path.parts} - shipped
