"""The package's one exception."""


class InputError(ValueError):
    """The data, a file or an option cannot be used. The text names the cause and the remedy."""
