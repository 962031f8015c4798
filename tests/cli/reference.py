"""Write docs/reference/commands.md from the commands themselves: python -m tests.cli.reference"""

import inspect
from pathlib import Path

import typer.main

from riskometer.cli import app

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "commands.md"
_HEAD = """# Commands

Results go to stdout, and progress and warnings to stderr. CSV has a row and JSON a flat object for each
record, at full precision. A missing value is empty or `null`; an infinite ES is `inf` or `null`, with the
status `infinite-es`. `tail` is the exception: its JSON is one object of sections, and its CSV has the
columns `section,row,field,value`. Bad usage or input ends with exit status 2 and one message.

`python -m tests.cli.reference` writes this page from the commands' help.
"""


def _table(parameters):
    rows = ["| Option | Meaning |", "|---|---|"]
    for option in parameters:
        value = "" if getattr(option, "is_flag", False) else f" {option.metavar}"
        name = f"{option.opts[0]}{value}" if option.param_type_name == "option" else value.strip()
        default = f" By default `{option.default}`." if option.default and option.show_default else ""
        name = name.replace("|", "\\|")
        rows.append(f"| `{name}` | {option.help}{default} |")
    return "\n".join(rows)


def reference():
    sections, shared = [_HEAD], {"Reading the file": {}, "Model": {}}
    for name, command in typer.main.get_command(app).commands.items():
        text, _, example = inspect.cleandoc(command.help).partition("Example: ")
        panels = {option.rich_help_panel for option in command.params}
        for option in command.params:
            shared.get(option.rich_help_panel, {}).setdefault(option.name, option)
        own = [option for option in command.params if option.rich_help_panel not in shared]
        links = [
            f"[{panel.lower()}](#{panel.lower().replace(' ', '-')})" for panel in shared if panel in panels
        ]
        parts = [f"## {name}", text.strip(), example and f"```sh\n{example}\n```", _table(own)]
        parts.append(f"Also the options for {' and the '.join(links)}." if links else "")
        sections.append("\n\n".join(filter(None, parts)) + "\n")
    sections += [f"## {panel}\n\n{_table(options.values())}\n" for panel, options in shared.items()]
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
