"""index.html and report.json of one reconstruction."""

import base64
import json
from collections.abc import Iterable

from stillheart.chain.findings import Plot
from stillheart.mrd.messages import Image
from stillheart.report.contents import Contents
from stillheart.report.figures import plot_png
from stillheart.report.sheet import sheet_of
from stillheart.report.templates import render
from stillheart.report.views import viewer_series


def report_files(contents: Contents, images: Iterable[Image], made_by: dict[str, object]) -> dict[str, bytes]:
    """By name. The page is made from the same numbers that the JSON file holds."""
    facts = contents.facts | {"provenance": made_by}
    figures = [
        [(fields["title"], base64.b64encode(plot_png(Plot(**fields))).decode()) for fields in step]
        for step in contents.plots
    ]
    page = render("report.html", facts=facts, sheet=sheet_of(contents), figures=figures, series=viewer_series(images))
    return {"report.json": json.dumps(facts, indent=1).encode(), "index.html": page.encode()}
