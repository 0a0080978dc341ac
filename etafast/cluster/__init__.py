"""Counting and fitting on Dask. This module alone can be imported without Dask."""

from dataclasses import dataclass
from typing import Any

from etafast.errors import InputError


@dataclass(frozen=True)
class OnCluster:
    """Marks a source, such as a path, whose rows are to go to Dask's workers."""

    source: Any


def is_for_dask(source: Any) -> bool:
    from etafast.io.formats.frames import is_dask_frame  # Here, since `experiment` has no need of Arrow.

    return isinstance(source, OnCluster) or is_dask_frame(source)


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"--workers and --scheduler need Dask ({error}); install it with: pip install 'etafast[dask]', "
            "or pip install 'dask[dataframe,distributed]'"
        ) from None
