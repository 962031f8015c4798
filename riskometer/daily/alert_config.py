"""The keys of `[alerts]`."""

import os
from urllib.parse import urlsplit

from pydantic import (
    Field,
    SecretStr,
)

from riskometer.daily.config_fields import Table
from riskometer.errors import InputError


class Alerts(Table):
    webhook: SecretStr | None = None
    webhook_env: str | None = Field(default=None, pattern=r"^[A-Za-z_]\w*$")

    def url(self) -> str | None:
        if self.webhook and self.webhook_env:
            raise InputError("[alerts] has both webhook and webhook_env. Keep one.")
        if self.webhook_env and not os.environ.get(self.webhook_env):
            raise InputError(f"The variable {self.webhook_env} is not set. Put the webhook's URL in it.")
        url = self.webhook.get_secret_value() if self.webhook else os.environ.get(self.webhook_env or "")
        try:
            usable = url is None or (urlsplit(url).scheme in ("http", "https") and urlsplit(url).hostname)
        except ValueError:
            usable = False
        if not usable:
            raise InputError("The webhook is not a URL. Give one that starts with https://.")
        return url
