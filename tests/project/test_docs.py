"""The manual's commands, examples, chains and links, and the pages that describe the code."""

import re
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest
from project.examples import BLOCK, other_blocks
from support import stillheart

from stillheart.chain.settings import Settings
from stillheart.engine.config.loading import build_chain, check_defaults, steps_from_text
from stillheart.engine.config.reference import markdown_reference
from stillheart.engine.config.registry import find_gadget
from stillheart.engine.config.stock import markdown_tables

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW_PAGES = ("README.md", "scanner.md", "state.md", "tutorial.md")


def run_command(line, server, state_dir, radial_file):
    """On a tiny scan and the tests' own server. `serve` names other people's addresses, so only its flags are tried."""
    program, *arguments = shlex.split(line, comments=True)
    if program not in ("stillheart", "scripts/run"):
        assert not program.startswith("scripts/") or (ROOT / program).exists()
        return
    if arguments[:2] == ["scans", "replay"]:
        (state_dir / "scans" / arguments[2]).mkdir(parents=True)
        shutil.copy(radial_file, state_dir / "scans" / arguments[2] / "raw.mrd")
    if arguments[:2] in (["scans", "cancel"], ["scans", "remove"]):
        arguments.append("--help")
    tiny = ["--size", "tiny"]
    extra = {"serve": ["--help"], "send": ["-p", server.port], "simulate": tiny, "demo": tiny, "openrecon": ["--label"]}
    Path("sequences").mkdir(exist_ok=True)
    extra["sequence"] = ["--matrix", 24, "--shots", 3]
    stillheart(*arguments, *extra.get(arguments[0], []))
    assert arguments[0] != "demo" or Path("stillheart-demo/comparison.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, server, state_dir, radial_file):
    monkeypatch.chdir(tmp_path)
    for language, text in other_blocks(page):
        if language == "yaml":
            assert build_chain("example", steps_from_text(text, page.name), Settings(), {}).steps
        else:
            for line in textwrap.dedent(text).splitlines():
                run_command(line, server, state_dir, radial_file)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in re.findall(
            "^#+-(.*)", target.read_text().lower().replace(" ", "-").replace(",", ""), re.MULTILINE
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_setting_that_a_page_names_is_taken(page):
    gadgets = set(re.findall(r"^### `?(\w+)", (ROOT / "docs/reference.md").read_text(), re.MULTILINE))
    text = re.sub(r"```python.*?```|--sweep \S+", "", page.read_text(), flags=re.DOTALL).replace(
        "=non_local_means", "=wavelets"
    )
    for name, parameter, value in re.findall(r"(?<=[` ])([a-z_]+)\.([a-z_0-9]+)(?:=([^`\s]+))?(?=[`\s])", text):
        if name in gadgets and parameter not in ("py", "yaml", "xml", "png", "json", "h5"):
            is_gone = page.name == "CHANGELOG.md" and parameter not in find_gadget(name).model_fields
            assert is_gone or parameter in find_gadget(name).model_fields, f"{name}.{parameter}"
            if value and not is_gone:
                check_defaults(Settings(defaults={f"{name}.{parameter}": value.rstrip(".,;")}))


def test_the_reference_is_current():
    assert (ROOT / "docs/reference.md").read_text() == markdown_reference(Settings())


def test_the_architecture_page_lists_the_packages():
    listed = re.findall(r"^  (\w+)/ ", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(path.parent.name for path in ROOT.glob("stillheart/*/__init__.py"))


def test_the_list_of_stock_configs_is_current():
    assert markdown_tables() in (ROOT / "docs/gadgetron.md").read_text()
