"""Load and render the Jinja templates, which the site and the standalone reports share."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import (
    ChoiceLoader,
    Environment,
    FileSystemLoader,
    PrefixLoader,
    StrictUndefined,
    TemplateNotFound,
    meta,
)
from markupsafe import Markup

from riskometer.display import formats
from riskometer.display.charts import plotly_script
from riskometer.errors import InputError
from riskometer.words import listed, plural

_PACKAGE = Path(__file__).resolve().parents[1]
# The templates lie inside the package in a wheel, and beside it in a checkout.
_ROOT = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "templates"
# A template goes by its bare name, whichever folder holds it, because that is the name of its override.
_BUILT_IN = [_ROOT / folder for folder in ("site", "reports", "shared")]
_STYLESHEETS = ("style.css", "tables.css", "front.css", "morning.css", "custom.css")
# These functions of `formats` are Jinja filters. Users' templates call them, so their names must stay.
_FILTERS = (
    "amount", "count", "day", "file_stem", "level", "number", "p_value", "rank",
    "signed", "significant", "sort_key", "unit_name", "weekday",
)  # fmt: skip


class Templates:
    """The templates, stylesheets and scripts in force.

    A file in `overrides` replaces the built-in one of its name, which stays in reach as built-in/NAME.
    """

    def __init__(self, overrides: Path | None = None) -> None:
        self._overrides = overrides
        self._folders = [overrides, *_BUILT_IN] if overrides else _BUILT_IN
        self._loader = ChoiceLoader(
            [
                FileSystemLoader(self._folders, encoding="utf-8-sig"),
                PrefixLoader({"built-in": FileSystemLoader(_BUILT_IN)}),
            ]
        )
        self._environment = Environment(
            loader=self._loader,
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
            auto_reload=False,
        )
        self._environment.filters.update({name: getattr(formats, name) for name in _FILTERS})
        self._environment.filters.update(listed=listed, plural=plural)

    def page(self, template: str, /, **context: Any) -> str:
        """Return the HTML of the named template, filled in from the context."""
        with self._reporting_override_errors():
            return self._environment.get_template(template).render(context)

    def check(self) -> None:
        """Raise for an override that cannot be read or compiled, or that names a missing template."""
        if self._overrides is None:
            return
        if not self._overrides.is_dir():
            raise InputError(f"The templates folder {self._overrides} does not exist. Correct `templates`.")
        for path in sorted(self._overrides.iterdir()):
            if path.suffix in (".html", ".css", ".js") and path.is_file() and not path.name.startswith("."):
                with self._reporting_override_errors(path):
                    self._check_file(path)

    def html(self) -> str:
        """Return the names and text of all page templates, which change whenever the pages' layout does."""
        paths = [
            path for folder in self._folders for path in sorted(folder.rglob("*.html")) if path.is_file()
        ]
        return "".join(path.name + path.read_text("utf-8", errors="replace") for path in paths)

    def source(self, name: str) -> str:
        """Return the text of a file as it is. Stylesheets and scripts are not run as templates."""
        return self._loader.get_source(self._environment, name)[0]

    def stylesheet(self) -> str:
        """Return all the stylesheets as one, with the user's custom.css last."""
        return "\n".join(map(self.source, _STYLESHEETS))

    def _check_file(self, path: Path) -> None:
        """Read an override and, if it is a template, compile it and each template that it names."""
        text = self.source(path.name)
        if path.suffix != ".html":
            return
        self._environment.get_template(path.name)
        for name in filter(None, meta.find_referenced_templates(self._environment.parse(text))):
            if name == path.name:
                raise ValueError(f'it refers to itself, where "built-in/{name}" may be meant')
            self._environment.get_template(name)

    @contextmanager
    def _reporting_override_errors(self, path: Path | None = None) -> Iterator[None]:
        """Turn any error in a user's template into an InputError that names the file and, if known, the line.

        `path` is the override being checked, if any. An error from anywhere else is left as it is.
        """
        try:
            yield
        except Exception as error:
            place = self._failing_line(error) or path
            if not place:
                raise
            cause = f"there is no template {error}" if isinstance(error, TemplateNotFound) else error
            raise InputError(
                f"The template {place} is broken: {str(cause).rstrip('.')}. Correct it, or remove it."
            ) from None

    def _failing_line(self, error: Exception) -> str | None:
        """Return the file and line of the innermost override in the error's traceback, if there is one."""
        if self._overrides is None:
            return None
        for frame in reversed(traceback.extract_tb(error.__traceback__)):
            file = Path(frame.filename).absolute()
            if file.suffix == ".html" and file.is_relative_to(self._overrides.absolute()):
                return f"{frame.filename}, line {frame.lineno},"
        return None


def templates_for(overrides: Path | None) -> Templates:
    """Return the templates, checked. A user's files are read afresh, since they may change between runs."""
    templates = Templates(overrides) if overrides else _built_in()
    templates.check()
    return templates


@cache
def _built_in() -> Templates:
    return Templates()


def standalone(template: str, /, **context: Any) -> str:
    """Return a page that opens offline, with its styles and scripts inside.

    The template must extend base.html, and the context must have a `title`.
    """
    templates = _built_in()
    inline = {
        "style": Markup(templates.stylesheet()),
        "plotly": Markup(plotly_script().read_text(encoding="utf-8").replace("</script", "<\\/script")),
        "charts": Markup(templates.source("charts.js")),
    }
    return templates.page(template, inline=inline, **context)
