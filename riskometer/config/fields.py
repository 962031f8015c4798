"""The kinds of value that the tables of riskometer.toml share."""

import os
import re
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictFloat,
    ValidationInfo,
)


def _check_id(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        raise ValueError(
            f"{text!r} cannot name a page. Use up to 64 letters, digits, _ and -, and put the rest in `name`"
        )
    return text


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    """Return the path, taken from the configuration's folder if it is relative."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return Path(os.path.normpath((info.context or {})["folder"] / os.path.expanduser(path)))  # noqa: PTH111


Id = Annotated[str, AfterValidator(_check_id)]
Text = Annotated[str, Field(max_length=200)]
Location = Annotated[Path, AfterValidator(_from_folder)]
Money = Annotated[StrictFloat, Field(allow_inf_nan=False, ge=-1e18, le=1e18)]


class ConfigTable(BaseModel):
    """A table of the file. It refuses unknown keys, and its errors repeat no value, which may be a secret."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)
