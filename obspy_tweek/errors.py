"""The product's own errors. Each message is one line that names the file, the cause and the remedy."""


class TweekError(Exception):
    """Something that the user can mend. The commands print it without a traceback."""


class InputError(TweekError, ValueError):
    """One input cannot be used, or does not fit the settings. A command goes on and exits with 1."""


class SettingsError(TweekError, ValueError):
    """The call or the settings are wrong. A command writes nothing and exits with 2."""


class OutputError(TweekError, OSError):
    """An output cannot be written. Earlier outputs stay whole, and a command exits with 2."""


class TweekWarning(UserWarning):
    """The work goes on, but something will hurt the result or is missing from it."""
