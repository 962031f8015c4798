"""The keys of `[schedule]`."""

from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from riskometer.config.cron import parse_cron
from riskometer.config.fields import ConfigTable


class ScheduleSettings(ConfigTable):
    """The `[schedule]` table of the configuration."""

    cron: str = "30 22 * * 1-5"
    timezone: str = "UTC"
    retry_minutes: float = Field(default=60.0, gt=0, le=1440)
    retries: int = Field(default=6, ge=0, le=100)
    timeout_minutes: float = Field(default=720.0, gt=0, le=10080)

    @field_validator("cron")
    @classmethod
    def _readable_cron(cls, expression: str) -> str:
        parse_cron(expression)
        return expression

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f'unknown time zone {name!r}; use an IANA name such as "UTC" or "America/New_York"'
            ) from None
        return name
