"""One self-contained HTML page."""

import base64
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from tipcast.bifurcation.changes import outside_windows
from tipcast.locations import PACKAGE, ROOT
from tipcast.report import rare
from tipcast.report.answers import description
from tipcast.report.wording import percent, percent_range, place


def _number(value: Any, digits: int = 3) -> str:
    if value is None or isinstance(value, jinja2.Undefined):
        return "–"
    return "∞" if value == "inf" else f"{value:.{digits}g}".replace("-", "−")


def _measure(value: Any) -> str:
    """The value or the limit of a check: a number, a label, or the answer to a question."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return value if isinstance(value, str) and value != "inf" else _number(value)


def _columns(entries: Sequence[dict[str, Any]]) -> list[str]:
    """The keys that tell some candidates apart. Errors and verdicts have their own columns."""
    judgements = {"error", "passed", "failed", "trusted", "reasons", "checks"}
    return list(dict.fromkeys(key for entry in entries for key in entry if key not in judgements))


def _percent(value: Any, decimals: int = 1) -> str:
    return f"{100 * value:.{decimals}f} %" if isinstance(value, float | int) else "–"


def _product(factors: Sequence[int], resolved: int) -> Markup:
    """A product of coordinates. It is built from integers alone, so it is safe as markup."""
    return Markup("").join(
        Markup("<i>{}</i><sub>{:d}</sub>").format("X" if mode <= resolved else "Φ", mode)
        + (Markup("<sup>{:d}</sup>").format(count) if count > 1 else "")
        for mode, count in Counter(factors).items()
    )


def render(
    title: str, summary: dict[str, Any], terms: dict[str, Any], latex: str, figures: Sequence[Path]
) -> str:
    """The page, with its pictures inside it. All text is escaped."""
    loader = jinja2.FileSystemLoader(PACKAGE / "report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(number=_number, percent=_percent, place=place, product=_product)
    environment.filters.update(outside_windows=outside_windows, share=percent, shares=percent_range)
    environment.filters.update(measure=_measure, columns=_columns)
    environment.filters.update(two_digits=rare.two_digits, with_interval=rare.with_interval)
    environment.filters.update(
        saddle_text=rare.saddle_text,
        channel_name=rare.channel_name,
        channel_share=rare.channel_share,
    )
    environment.filters.update(source_clause=rare.source_clause)
    environment.globals.update(ceil=math.ceil)
    pictures = [
        {
            "name": path.stem,
            "data": base64.b64encode(path.read_bytes()).decode(),
            "caption": (ROOT / f"workflow/report/{path.stem}.rst").read_text("utf-8"),
        }
        for path in figures
    ]
    template = environment.get_template("page.html")
    return template.render(
        title=title,
        s=summary,
        description=description(summary).rstrip(",") if "best" in summary else "",
        terms=terms,
        latex=latex,
        figures=pictures,
    )
