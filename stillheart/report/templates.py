"""HTML templates, in which every value is escaped."""

import functools

import jinja2

from stillheart.provenance import build


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(version=build(), **values)


@functools.cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("stillheart.report", ".")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
