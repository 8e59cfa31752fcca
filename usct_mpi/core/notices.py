"""Keeping the warnings that the package logs, so that they can be stored with an image."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class _Keeper(logging.Handler):
    def __init__(self, texts: list[str], is_only_handler: bool) -> None:
        super().__init__(logging.WARNING)
        self._texts, self._is_only_handler = texts, is_only_handler

    def emit(self, record: logging.LogRecord) -> None:
        self._texts.append(record.getMessage())
        # Python prints a warning that no handler takes, and this one must not silence it.
        if self._is_only_handler and logging.lastResort:
            logging.lastResort.handle(record)


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """A list that receives this rank's warnings during the block. They are still shown."""
    package, texts = logging.getLogger("usct_mpi"), list[str]()
    keeper = _Keeper(texts, not package.hasHandlers())
    package.addHandler(keeper)
    try:
        yield texts
    finally:
        package.removeHandler(keeper)
