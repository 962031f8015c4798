"""The templates, which the site and the standalone reports share."""

from pathlib import Path
from typing import Any

from jinja2 import ChoiceLoader, Environment, FileSystemLoader, PrefixLoader, StrictUndefined
from markupsafe import Markup

from riskometer.site import formats
from riskometer.site.charts import plotly_script

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package in a wheel, and beside it in a checkout.
BUILT_IN = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "templates"
_STYLESHEETS = ("style.css", "tables.css", "custom.css")
_FILTERS = (
    formats.amount,
    formats.count,
    formats.day,
    formats.level,
    formats.listed,
    formats.number,
    formats.p_value,
    formats.plural,
    formats.signed,
    formats.significant,
    formats.unit_name,
    formats.weekday,
)


class Templates:
    """A file in `overrides` replaces the built-in one of its name, which stays in reach as built-in/NAME."""

    def __init__(self, overrides: Path | None = None) -> None:
        self._loader = ChoiceLoader(
            [
                FileSystemLoader([overrides, BUILT_IN] if overrides else BUILT_IN, encoding="utf-8-sig"),
                PrefixLoader({"built-in": FileSystemLoader(BUILT_IN)}),
            ]
        )
        self.environment = Environment(
            loader=self._loader,
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
            auto_reload=False,
        )
        self.environment.filters.update({function.__name__: function for function in _FILTERS})

    def page(self, template: str, /, **context: Any) -> str:
        return self.environment.get_template(template).render(context)

    def source(self, name: str) -> str:
        """Stylesheets and scripts are taken as they are, not as templates."""
        return self._loader.get_source(self.environment, name)[0]

    def stylesheet(self) -> str:
        return "\n".join(map(self.source, _STYLESHEETS))


def standalone(template: str, /, **context: Any) -> str:
    """One file with its styles and scripts inside. The template extends base.html and is given a `title`."""
    templates = Templates()
    inline = {
        "style": Markup(templates.stylesheet()),
        "plotly": Markup(plotly_script().read_text(encoding="utf-8").replace("</script", "<\\/script")),
        "charts": Markup(templates.source("charts.js")),
    }
    return templates.page(template, inline=inline, **context)
