"""The errors and the warning that bayes_ssf raises on purpose."""


class SSFError(Exception):
    """Base class. The message says what is wrong, where, and what to do."""


class InputError(SSFError, ValueError):
    """A file, an option or a formula cannot be used as given."""


class FitError(SSFError, RuntimeError):
    """The model cannot be estimated from these data."""


class SSFWarning(UserWarning):
    """There is a result, but something about it needs the user's attention."""
