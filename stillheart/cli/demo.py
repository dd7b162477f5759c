"""`stillheart demo`."""

import tempfile
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from stillheart.cli import options
from stillheart.cli.simulate import Size
from stillheart.cli.terminal import show, with_progress

_QUICK: dict[str, Any] = {"matrix": (90, 90, 90), "fov_mm": (190, 190, 190), "shots": 987}  # shows coronaries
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
        typer.Option(case_sensitive=False, help="Of the simulated scan; by default 90 voxels a side."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a free-running scan, stream it to a server of its own, and save the exam, a picture and a report."""
    from concurrent.futures import ThreadPoolExecutor
    from contextlib import ExitStack

    from stillheart.cli.send import stream_to_server
    from stillheart.destination import Destination
    from stillheart.mrd.decode import decode
    from stillheart.mrd.encode import encode
    from stillheart.mrd.files import draft_scan, read_frames, read_images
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
    simulation, scan = (
        Simulation(Subject(anatomy="adult", ejection_fraction=0.68, fat=0.2), protocol),
        folder / "scan.mrd",
    )
    picture, first_look = folder / "comparison.png", folder / "first-look.png"
    pages = [folder / "report" / name for name in ("index.html", "report.json")]
    of_the_scan, of_the_exam, of_the_phantom = destinations = (
        Destination(scan, simulation.identity, overwrite, [truth_path(scan)]),
        Destination(picture, simulation.identity, overwrite, pages),
        Destination(first_look, "the demo's phantom", overwrite),
    )
    for destination in destinations:
        destination.check()
    with of_the_phantom:
        of_the_phantom.write(first_look, _first_look())
    show(f"A first look, at a beating phantom: {first_look}")
    volumes, derived = {}, {}
    with tempfile.TemporaryDirectory() as state, of_the_exam:
        with ExitStack() as stack:
            with ThreadPoolExecutor(1) as background:
                show(f"Starting a server, and simulating {simulation.times_s[-1]:.0f} s of a beating, breathing chest.")
                starting = background.submit(stack.enter_context, local_server(Path(state), stop_within_s=None))
                with of_the_scan:
                    simulated = with_progress(encode(simulation.messages()), "simulating", simulation.size_bytes)
                    draft_scan(of_the_scan, scan, decode(simulated))
                    of_the_scan.write(truth_path(scan), Truth(simulation).as_archive())
                server = starting.result()
            for chain in ("all_data", "exam"):
                show(f"Sending it to the chain {chain}.")
                frames = with_progress(read_frames(scan), "sending", simulation.size_bytes)
                images = folder / f"{chain}.h5"
                stream_to_server(frames, ConfigName(chain), {}, ("127.0.0.1", server.port), images, overwrite=overwrite)
                for image in read_images(images):
                    geometry = Geometry.of_image(image.head, image.pixels.shape)
                    source = "Cine" if "Cine" in image.description else "Final"
                    if (words := image.meta["SeriesDescription"])[0] in _PANELS:
                        volumes[_PANELS[words[0]]] = Upright.of(image.pixels, geometry)
                    elif title := _VIEWS.get(("".join(words[1:2]), source, int(image.head["phase"]))):
                        derived[title] = image.pixels[0, image.pixels.shape[1] // 2]
            shown = {title: derived[title] for title in _VIEWS.values() if title in derived}
            of_the_exam.write(picture, comparison_png(volumes, shown))
        pages[0].parent.mkdir(exist_ok=True)
        for page in pages:
            of_the_exam.write(page, (Spool(Path(state)).scans()[-1].report_folder / page.name).read_bytes())
    show(f"Look at {picture}, and at {pages[0]} for how it was done.")


def _first_look() -> bytes:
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
    return comparison_png(volumes, {})
