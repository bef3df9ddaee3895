"""The one exception that means "not a bug": it is shown as a message, with no traceback."""


class TlmpiError(ValueError):
    """Bad input or a fault of the surroundings. The text names the cause and the way out."""
