"""One HTML page that needs no other file, no network and no script."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Any

from emd16.metrics.report.tables import Departure, Number, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 130
_WIDE_INCHES = 7


@dataclass(frozen=True)
class Section:
    """A part of a page, shown in this order. All its text is plain text.

    `figures` are by caption and `listings` by title. A `folded` section opens on a click.
    """

    title: str
    text: Sequence[str] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    figures: Mapping[str, "Figure"] = field(default_factory=dict)
    listings: Mapping[str, str] = field(default_factory=dict)
    folded: bool = False


def render_page(
    title: str, sections: Sequence[Section], *, subtitle: str = "", cautions: Sequence[str] = ()
) -> str:
    """The page as HTML, with `cautions` at its head."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["picture"] = _picture
    environment.tests["estimate"] = lambda cell: isinstance(cell, Number)
    environment.tests["departure"] = lambda cell: isinstance(cell, Departure)
    source = resources.files(__package__).joinpath("page.html.jinja").read_text("utf-8")
    return environment.from_string(source).render(
        title=title, subtitle=subtitle, cautions=cautions, sections=sections
    )


def _picture(figure: "Figure") -> dict[str, Any]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
    inches = figure.get_figwidth()
    return {
        "data": base64.b64encode(buffer.getvalue()).decode(),
        "wide": inches > _WIDE_INCHES,
        "width": round(96 * inches),
    }
