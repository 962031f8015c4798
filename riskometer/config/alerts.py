"""The keys of `[alerts]`."""

import os
import re
from collections import Counter
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from riskometer.config.fields import ConfigTable
from riskometer.errors import InputError
from riskometer.redaction import remember_secret

# The kinds of alert that an address can ask for, worst first.
EventName = Literal["run-failed", "limit", "violation", "failed", "traffic-light", "stale"]
WEBHOOK = "webhook"


def _check_variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name):
        raise ValueError("give the name of an environment variable, without $, and not the address itself")
    return name


Variable = Annotated[str, AfterValidator(_check_variable)]


class Recipient(ConfigTable):
    """An address of `[[alerts.to]]`, or the webhook. Only its name is ever shown or stored."""

    name: str
    url: SecretStr | None = None
    url_env: Variable | None = None
    events: list[EventName] | None = Field(default=None, min_length=1)
    books: list[str] | None = None
    instruments: list[str] | None = None

    @field_validator("name")
    @classmethod
    def _fit_to_show(cls, name: str) -> str:
        if name == WEBHOOK:
            raise ValueError(f"{WEBHOOK!r} stands for the key of that name. Choose another")
        if not re.fullmatch(r"\w[\w .-]{0,63}", name):
            raise ValueError("it is shown in place of the address. Use up to 64 letters, digits, _, . and -")
        return name

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if bool(self.url) == bool(self.url_env):
            raise ValueError("give the address once, as `url` or as `url_env`")
        return self

    def address(self) -> str:
        """Return the secret address, from the file or from the environment."""
        if self.name == WEBHOOK:
            return _web_address(WEBHOOK, self.url, self.url_env)
        return _reveal(self.url, self.url_env, f"the address of {self.name!r}")

    def wants(self, alert: dict[str, Any]) -> bool:
        """Return whether it has asked for an alert with this payload."""
        if self.events and alert["event"] not in self.events:
            return False
        if alert["instrument"] is None or (self.books is None and self.instruments is None):
            return True
        return alert["instrument"] in (*(self.books or ()), *(self.instruments or ()))


class Alerts(ConfigTable):
    """The `[alerts]` table."""

    webhook: SecretStr | None = None
    webhook_env: Variable | None = None
    heartbeat: SecretStr | None = None
    heartbeat_env: Variable | None = None
    site_url: str | None = None
    to: list[Recipient] = []

    @field_validator("site_url")
    @classmethod
    def _link(cls, url: str) -> str:
        if not _is_web_address(url) or not re.fullmatch(r"[^\s<>]+", url):
            raise ValueError('give the address that readers open, such as "https://risk.example.com/"')
        return url

    @field_validator("to")
    @classmethod
    def _distinct(cls, recipients: list[Recipient]) -> list[Recipient]:
        for name, count in Counter(recipient.name for recipient in recipients).items():
            if count > 1:
                raise ValueError(f"the name {name!r} is used {count} times. Give each address its own")
        return recipients

    @property
    def recipients(self) -> list[Recipient]:
        """Return every address, with the webhook first."""
        if not (self.webhook or self.webhook_env):
            return self.to
        return [Recipient.model_construct(name=WEBHOOK, url=self.webhook, url_env=self.webhook_env), *self.to]

    def heartbeat_address(self) -> str | None:
        """Return the URL to call after a good run, or None if there is none."""
        if not (self.heartbeat or self.heartbeat_env):
            return None
        return _web_address("heartbeat", self.heartbeat, self.heartbeat_env)


def _web_address(key: str, written: SecretStr | None, variable: str | None) -> str:
    """Return the URL that `key` gives, or `key`_env names, and check that it is one."""
    if written and variable:
        raise InputError(f"[alerts] has both {key} and {key}_env. Keep one.")
    url = _reveal(written, variable, f"the {key}'s URL")
    if not _is_web_address(url):
        raise InputError(f"The {key} is not a URL. Give one that starts with https://.")
    return url


def _reveal(written: SecretStr | None, variable: str | None, what: str) -> str:
    """Return the address as written, or else from the variable. `what` names it in a message."""
    address = written.get_secret_value() if written else os.environ.get(variable or "")
    if not address:
        raise InputError(f"The variable {variable} is not set. Put {what} in it.")
    return remember_secret(address.strip())


def _is_web_address(url: str) -> bool:
    try:
        return urlsplit(url).scheme in ("http", "https") and bool(urlsplit(url).hostname)
    except ValueError:
        return False
