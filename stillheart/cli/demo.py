"""`stillheart demo`."""

import shutil
import tempfile
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from stillheart.cli import options
from stillheart.cli.simulate import Size
from stillheart.cli.terminal import show, with_progress

_QUICK: dict[str, Any] = {"matrix": (64, 64, 64), "fov_mm": (200, 200, 200), "shots": 610}
_VIEWS = {
    ("4CH", "Cine", 0): "Diastole", ("4CH", "Cine", 8): "Systole", ("SAX", "Final", 0): "Short axis",
    ("RCA", "Final", 0): "RCA", ("LAD", "Final", 0): "LAD",
}  # fmt: skip
"""By view, source and phase."""
_PANELS = {"AllData": "All data", "Preview": "Preview", "Final": "Final"}


def demo(
    folder: Annotated[Path, typer.Option("-o", "--folder", help="Where the results go.")] = Path("stillheart-demo"),
    size: Annotated[
        Size | None,
        typer.Option(case_sensitive=False, help="Of the simulated scan; by default between tiny and small."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a free-running scan, stream it to a server of its own, and save the exam, a picture and a report."""
    from concurrent.futures import ThreadPoolExecutor
    from contextlib import ExitStack

    from stillheart.cli.send import stream_to_server
    from stillheart.mrd.decode import decode
    from stillheart.mrd.encode import encode
    from stillheart.mrd.files import read_frames, read_images, refuse_to_replace_readouts, write_scan
    from stillheart.mrd.geometry import Geometry
    from stillheart.mrd.messages import ConfigName
    from stillheart.report.figures import comparison_png
    from stillheart.report.views import Upright
    from stillheart.server.local import local_server
    from stillheart.server.spool import Spool
    from stillheart.simulation.protocol import Protocol
    from stillheart.simulation.scanner import Simulation
    from stillheart.simulation.subject import Subject
    from stillheart.simulation.truth import Truth, truth_path

    folder.mkdir(parents=True, exist_ok=True)
    protocol = Protocol.preset(size=cast(Any, size.value)) if size else Protocol.preset(**_QUICK)
    simulation, scan = Simulation(Subject(anatomy="adult"), protocol), folder / "scan.mrd"
    if not (overwrite or (truth_path(scan).exists() and (folder / "comparison.png").exists())):  # an earlier demo's
        refuse_to_replace_readouts(scan, foreign_too=True)
    _first_look(folder / "first-look.png")
    volumes, derived = {}, {}
    with tempfile.TemporaryDirectory() as state:
        with ExitStack() as stack:
            with ThreadPoolExecutor(1) as background:
                show(f"Starting a server, and simulating {simulation.times_s[-1]:.0f} s of a beating, breathing chest.")
                starting = background.submit(stack.enter_context, local_server(Path(state)))
                write_scan(
                    scan, decode(with_progress(encode(simulation.messages()), "simulating", simulation.size_bytes))
                )
                Truth(simulation).save(truth_path(scan))
                port = starting.result().port
            for chain in ("all_data", "exam"):
                show(f"Sending it to the chain {chain}.")
                frames = with_progress(read_frames(scan), "sending", simulation.size_bytes)
                stream_to_server(frames, ConfigName(chain), {}, ("127.0.0.1", port), folder / f"{chain}.h5")
                for image in read_images(folder / f"{chain}.h5"):
                    geometry = Geometry.of_image(image.head, image.pixels.shape)
                    source = "Cine" if "Cine" in image.description else "Final"
                    if (words := image.meta["SeriesDescription"])[0] in _PANELS:
                        volumes[_PANELS[words[0]]] = Upright.of(image.pixels, geometry)
                    elif title := _VIEWS.get(("".join(words[1:2]), source, int(image.head["phase"]))):
                        derived[title] = image.pixels[0, image.pixels.shape[1] // 2]
            shown = {title: derived[title] for title in _VIEWS.values() if title in derived}
            (folder / "comparison.png").write_bytes(comparison_png(volumes, shown))
        shutil.copytree(Spool(Path(state)).scans()[-1].report_folder, folder / "report", dirs_exist_ok=True)
    show(f"Look at {folder / 'comparison.png'}, and at {folder / 'report' / 'index.html'} for how it was done.")


def _first_look(path: Path) -> None:
    """A small phantom, with no server, since the chest takes a while to simulate."""
    from stillheart import reconstruct
    from stillheart.report.figures import comparison_png
    from stillheart.report.views import Upright
    from stillheart.simulation.protocol import Protocol
    from stillheart.simulation.scanner import Simulation
    from stillheart.simulation.subject import Subject

    simulation = Simulation(Subject(), Protocol.preset(size="tiny"))
    messages, volumes = list(simulation.messages()), {}
    for title, chain in (("All data", "all_data"), ("SIMBA", "simba")):
        (image,) = reconstruct(messages, chain, progress=False).images
        volumes[title] = Upright.of(image.pixels, simulation.geometry)
    path.write_bytes(comparison_png(volumes, {}))
    show(f"A first look, at a beating phantom: {path}")
