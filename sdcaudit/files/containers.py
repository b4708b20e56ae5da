"""Names that have moved."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from sdcaudit.files.paths import files_in as files_in
from sdcaudit.files.paths import with_home as with_home

T = TypeVar("T")


def one_ahead(blocks: Iterator[T]) -> Iterator[T]:
    """Yield the blocks, making each next one while the caller works."""
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = worker.submit(next, blocks, None)
            yield block
