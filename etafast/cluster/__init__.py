"""Counting and fitting on Dask. This module alone can be imported without Dask."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class OnCluster:
    """Marks a source, such as a path, whose rows are to go to Dask's workers."""

    source: Any


def is_for_dask(source: Any) -> bool:
    from etafast.io.formats.frames import is_dask_frame  # Here, since `experiment` has no need of Arrow.

    return isinstance(source, OnCluster) or is_dask_frame(source)
