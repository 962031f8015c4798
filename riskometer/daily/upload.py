"""Run the user's command that copies the finished site to where its readers are."""

import logging
import subprocess
import tempfile
from pathlib import Path

from riskometer.config.model import Config
from riskometer.daily.scheduler import end_process_group
from riskometer.errors import InputError
from riskometer.redaction import remember_secret, without_secrets

log = logging.getLogger("riskometer")

_LOGGED_BYTES = 2000  # of the command's output; the end is where programs say what went wrong


def upload_site(config: Config) -> None:
    """Run `[publish] command`, if there is one, and raise InputError unless it succeeds in time.

    It runs in the configuration's folder, without a shell. What it prints goes to the log alone, since it
    may name hosts and accounts.
    """
    if not config.publish.command:
        return
    command = [word.replace("{site}", str(config.site)) for word in config.publish.command]
    for word in command:
        if "=" in word or "://" in word:
            remember_secret(word)
    if cause := _run(command, config.folder, config.publish.timeout_minutes):
        raise InputError(
            f"The site was written, but not published: {Path(command[0]).name} {cause}. The forecasts are "
            "stored. Check `command` under [publish] and the run's log, and run again."
        )


def _run(command: list[str], folder: Path, minutes: float) -> str:
    """Run the command, and return how it failed, or "" if it did not."""
    # A file, since a pipe stays open for as long as any descendant lives, such as a shared ssh connection.
    with tempfile.TemporaryFile() as output:
        try:
            child = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            return f"could not be started ({reason}). There is no shell, so give each word on its own"
        try:
            status = child.wait(60 * minutes)
            cause = f"ended with status {status}" if status else ""
        except subprocess.TimeoutExpired:
            cause = f"was stopped after {minutes:g} minutes (timeout_minutes)"
        finally:
            if child.returncode is None:
                end_process_group(child)
        if cause and output.tell():
            output.seek(max(output.tell() - _LOGGED_BYTES, 0))
            lines = output.read().decode(errors="replace").splitlines()
            # A line that was cut at its start may begin with half a secret, which could not be recognised.
            whole_lines = lines[1:] if output.tell() > _LOGGED_BYTES else lines
            log.error("The publishing command printed:\n%s", without_secrets("\n".join(whole_lines)))
    return cause
