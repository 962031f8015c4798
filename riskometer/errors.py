"""The error that a user can put right."""


class InputError(ValueError):
    """Bad data, settings or usage. The message names the cause and the remedy."""
