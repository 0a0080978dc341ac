"""The errors and warnings that etafast raises on purpose."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the place."""


class NotFittedError(InputError, RuntimeError):
    """A result was asked for before `fit`."""


class EtafastWarning(UserWarning):
    """The call went through, but something about it deserves a look."""
