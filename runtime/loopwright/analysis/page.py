"""A page with charts, as one file that loads nothing."""

import base64
import hashlib
from importlib.resources import files

import jinja2
from markupsafe import Markup

from loopwright.core.durations import format_duration


def _asset(name: str) -> Markup:
    return Markup(files("loopwright").joinpath(name).read_text(encoding="utf-8"))


def render(template: str, /, *scripts: str, **values: object) -> str:
    """These are files in pages/. The template extends frame.html."""
    code = Markup().join(
        map(_asset, ["vendor/uplot/uPlot.iife.min.js", *(f"analysis/pages/{one}" for one in scripts)])
    )
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    pages.filters["duration"] = format_duration
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return pages.get_template(template).render(
        values,
        style=_asset("vendor/uplot/uPlot.min.css") + _asset("analysis/pages/report.css"),
        licence=_asset("vendor/uplot/LICENSE"),
        script=code,
        script_hash=base64.b64encode(hashlib.sha256(code.encode()).digest()).decode(),
    )
