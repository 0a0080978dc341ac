"""A lock that many readers may hold at once, or one writer."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class SharedLock:
    """A writer that is waiting goes before readers that come later, so that it cannot starve."""

    def __init__(self) -> None:
        self._door = threading.Lock()
        self._changed = threading.Condition()
        self._readers: set[object] = set()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Keeps writers out."""
        token = object()
        try:
            with self._door, self._changed:
                self._readers.add(token)
            yield
        finally:
            with self._changed:
                self._readers.discard(token)
                self._changed.notify()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Keeps everyone else out."""
        with self._door:
            with self._changed:
                self._changed.wait_for(lambda: not self._readers)
            yield
