"""The one place that cleans text before it is logged, stored, published or sent.

Whatever is logged or stored goes through `without_secrets`. Whatever readers see goes through `for_readers`,
which also takes out the server's paths.
"""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, quote_plus, unquote

Value = TypeVar("Value")

_HIDDEN = "***"
_SHORTEST_SECRET = 6  # characters; hiding every "1" or "true" would garble the text and protect nothing
_SECRET_NAME = re.compile(r"key|token|secret|passw|pwd$|authorization|cookie", re.I)
_URL_LOGIN = re.compile(r"(?<=://)[^\s/]*@")
_QUERY = re.compile(r"""(?<=[^\s?])\?[\w.%\[\]-]+=[^\s'"]*[^\s'".,;:)]""")
_URL_QUERY = re.compile(r"""(://[^\s?'"]*)\?[^\s'"]*[^\s'".,;:)]""")
# The folders of an absolute path, on any system. A slash within a word, a date or a URL starts none.
_FOLDERS = re.compile(r"""(?:(?<![\w./~*)\]<…-])(?<!:(?=//))/|\b[A-Za-z]:\\|\\\\)(?:[^\s/\\'"]+[/\\]+)+""")
# One word between slashes is no path to a file, and is common in names, as in "BANK OF AMERICA CORP /DE/".
_WORD_IN_SLASHES = re.compile(r"/\w+/(?![\w/]|\.\w)")

_secrets: set[str] = set()


def remember_secret(secret: str) -> str:
    """Return the secret, and hide it in all text from now on, with any password or key within it."""
    parts = {secret.strip()}
    parts.update(re.findall(r"://[^\s/:]*:([^\s/]*)@", secret))
    parts.update(
        value for name, value in re.findall(r"([\w-]+)=([^\s&;]+)", secret) if _SECRET_NAME.search(name)
    )
    for part in parts:
        if len(part) >= _SHORTEST_SECRET:
            _secrets.update([part, unquote(part), quote(part, safe=""), quote_plus(part)])
    return secret


def remember_named_secrets(values: Mapping[str, str] = os.environ) -> None:
    """Hide each header or environment variable that is named as a key, a token or a password."""
    for name, value in values.items():
        # PWD and OLDPWD are folders, and a variable such as SSH_KEY_FILE names one too.
        if _SECRET_NAME.search(name) and not Path(value).is_absolute():
            remember_secret(value)


def holds_secret(data: bytes) -> bool:
    """Return whether any remembered secret stands in the data, as UTF-8."""
    return any(secret.encode(errors="surrogatepass") in data for secret in tuple(_secrets))


def without_secrets(text: str) -> str:
    """Return the text without any remembered secret, and without the login and the query of any URL."""
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, _HIDDEN)
    text = _URL_LOGIN.sub(f"{_HIDDEN}@", text)
    text = _URL_QUERY.sub(rf"\1?{_HIDDEN}", text)
    return _QUERY.sub(f"?{_HIDDEN}", text)


def for_readers(text: str, folder: Path) -> str:
    """Return the text without secrets, and with files named relative to the configuration's folder.

    A path that does not lie under that folder or its parent keeps only its file's name.
    """
    text = without_secrets(text)
    if "/" not in text and "\\" not in text:
        return text
    for base, relative in ((folder, ""), (folder.parent, f"..{os.sep}")):
        if base == base.parent:  # Every path lies under the root.
            break
        for spelling in {str(base), os.path.realpath(base)}:
            start = rf"(?<![\w.]){re.escape(spelling)}"
            text = re.sub(start + re.escape(os.sep), relative.replace("\\", r"\\"), text)
            text = re.sub(start + r"(?![\w/\\-]|\.\w)", ".." if relative else ".", text)
    return _FOLDERS.sub(lambda path: path[0] if _WORD_IN_SLASHES.match(text, path.start()) else "…/", text)


def all_for_readers(value: Value, folder: Path) -> Value:
    """Return a result with `for_readers` applied to every text in it, however deeply that is nested.

    So a field that is added to a result later is cleaned too. What holds no text to clean is not copied.
    """
    import pandas as pd

    def changes(parts: dict[Any, Any]) -> dict[Any, Any]:
        """Return those of the parts that cleaning changes, as cleaned."""
        return {key: new for key, old in parts.items() if (new := cleaned(old)) is not old}

    def cleaned(part: Any) -> Any:
        if isinstance(part, str):
            text = for_readers(part, folder)
            return part if text == part else text
        if isinstance(part, pd.DataFrame):
            texts = {cell: cell for cell in part.to_numpy(object).flat if isinstance(cell, str)}
            return part.replace(changed) if (changed := changes(texts)) else part
        if isinstance(part, dict):
            return part | changed if (changed := changes(part)) else part
        if isinstance(part, tuple | list):
            items = [cleaned(item) for item in part]
            if all(new is old for new, old in zip(items, part, strict=True)):
                return part
            return part._make(items) if hasattr(part, "_make") else type(part)(items)
        if dataclasses.is_dataclass(part) and not isinstance(part, type):
            fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
            return dataclasses.replace(part, **changed) if (changed := changes(fields)) else part
        return part

    result: Value = cleaned(value)
    return result
