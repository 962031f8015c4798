"""How an instrument or a book stands after a run, which `riskometer status` prints."""

from typing import Literal, NamedTuple

State = Literal["ok", "stale", "failed"]


class Status(NamedTuple):
    """A state, and the sentence that explains it. An `ok` state may have a message too."""

    state: State = "ok"
    message: str = ""
