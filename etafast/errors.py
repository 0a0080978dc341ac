"""The errors and warnings that etafast raises on purpose."""

import inspect
import warnings


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the place.

    >>> import etafast as ef
    >>> ef.read_trips("no-such-file.csv")
    Traceback (most recent call last):
    etafast.errors.InputError: no-such-file.csv: No such file or directory
    """


class NotFittedError(InputError, RuntimeError):
    """A result was asked for before `fit`.

    >>> import etafast as ef
    >>> ef.TravelTimeModel().summary()
    Traceback (most recent call last):
    etafast.errors.NotFittedError: the model is not fitted; call fit first, or load a saved one
    """


class ClusterError(InputError, RuntimeError):
    """A Dask cluster could not be reached, or was lost. The input may be sound, so a second try can succeed.

    `except InputError` catches it too, so name it first to tell the two apart.

    >>> try:
    ...     raise ClusterError("the connection to the local cluster was lost")
    ... except ClusterError:
    ...     print("try again")
    ... except InputError:
    ...     print("mend the input")
    try again
    """


class EtafastWarning(UserWarning):
    """The call went through, but something about it deserves a look.

    >>> import warnings
    >>> import etafast as ef
    >>> with warnings.catch_warnings(action="error", category=ef.EtafastWarning):
    ...     ef.read_trips({"trip_id": [], "segment_id": []})
    Traceback (most recent call last):
    etafast.errors.EtafastWarning: the table has no rows
    """


def warn(message: str) -> None:
    """Warns from the line of the user's code that called etafast."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("etafast", "contextlib"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, EtafastWarning, stacklevel=level)
