"""The keys of `[publish]`."""

from pydantic import Field

from riskometer.config.fields import ConfigTable


class PublishSettings(ConfigTable):
    """The `[publish]` table: a program and its arguments, in which {site} stands for the site's folder."""

    command: list[str] = []
    timeout_minutes: float = Field(default=15.0, gt=0, le=1440)
