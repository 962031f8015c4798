"""The templates, which the site and the standalone reports share."""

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

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package in a wheel, and beside it in a checkout.
_ROOT = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "templates"
# A template goes by its bare name, whichever folder holds it, because that is the name of its override.
_BUILT_IN = [_ROOT / folder for folder in ("site", "reports", "shared")]
_STYLESHEETS = ("style.css", "tables.css", "front.css", "custom.css")
_FILTERS = (
    "amount", "count", "day", "level", "listed", "number", "p_value", "plural", "rank", "signed",
    "significant", "sort_key", "unit_name", "weekday",
)  # fmt: skip


class Templates:
    """A file in `overrides` replaces the built-in one of its name, which stays in reach as built-in/NAME."""

    def __init__(self, overrides: Path | None = None) -> None:
        self._overrides, self._folders = overrides, [overrides, *_BUILT_IN] if overrides else _BUILT_IN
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

    def page(self, template: str, /, **context: Any) -> str:
        with self._blaming_overrides():
            return self._environment.get_template(template).render(context)

    def check(self) -> None:
        """Raise for an override that cannot be read or compiled, or that names a missing template."""
        if self._overrides is None:
            return
        if not self._overrides.is_dir():
            raise InputError(f"The templates folder {self._overrides} does not exist. Correct `templates`.")
        for path in sorted(self._overrides.iterdir()):
            if path.suffix in (".html", ".css", ".js") and path.is_file() and not path.name.startswith("."):
                with self._blaming_overrides(path):
                    self._check_file(path)

    def html(self) -> str:
        """The text of every page template in force."""
        paths = [
            path for folder in self._folders for path in sorted(folder.rglob("*.html")) if path.is_file()
        ]
        return "".join(path.name + path.read_text("utf-8", errors="replace") for path in paths)

    def source(self, name: str) -> str:
        """Stylesheets and scripts are taken as they are, not as templates."""
        return self._loader.get_source(self._environment, name)[0]

    def stylesheet(self) -> str:
        return "\n".join(map(self.source, _STYLESHEETS))

    def _check_file(self, path: Path) -> None:
        text = self.source(path.name)
        if path.suffix != ".html":
            return
        self._environment.get_template(path.name)
        for name in filter(None, meta.find_referenced_templates(self._environment.parse(text))):
            if name == path.name:
                raise ValueError(f'it refers to itself, where "built-in/{name}" may be meant')
            self._environment.get_template(name)

    @contextmanager
    def _blaming_overrides(self, path: Path | None = None) -> Iterator[None]:
        """A user's template can raise anything. What arises outside one is left as it is."""
        try:
            yield
        except Exception as error:
            place = str(path or "")
            for frame in traceback.extract_tb(error.__traceback__):
                if self._overrides and Path(frame.filename).absolute().is_relative_to(
                    self._overrides.absolute()
                ):
                    place = (
                        f"{frame.filename}, line {frame.lineno},"
                        if frame.filename.endswith(".html")
                        else place
                    )
            if not place:
                raise
            cause = f"there is no template {error}" if isinstance(error, TemplateNotFound) else error
            raise InputError(
                f"The template {place} is broken: {str(cause).rstrip('.')}. Correct it, or remove it."
            ) from None


def templates_for(overrides: Path | None) -> Templates:
    """Checked. A user's files are read afresh each time, since they may be edited between runs."""
    templates = Templates(overrides) if overrides else _built_in()
    templates.check()
    return templates


@cache
def _built_in() -> Templates:
    return Templates()


def standalone(template: str, /, **context: Any) -> str:
    """One file with its styles and scripts inside. The template extends base.html and is given a `title`."""
    templates = _built_in()
    inline = {
        "style": Markup(templates.stylesheet()),
        "plotly": Markup(plotly_script().read_text(encoding="utf-8").replace("</script", "<\\/script")),
        "charts": Markup(templates.source("charts.js")),
    }
    return templates.page(template, inline=inline, **context)
