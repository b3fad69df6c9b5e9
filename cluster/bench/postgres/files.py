"""Copies and the page cache."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

COPY_THREADS = 8
CHUNK_BYTES = 64 << 20


def files_in(root: Path) -> list[Path]:
    return [path for path in root.rglob("*") if path.is_file()]


def drop_page_cache(root: Path) -> None:
    for path in files_in(root):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def copy_chunk(job: tuple[int, Path, Path]) -> None:
    offset, source, target = job
    end = offset + CHUNK_BYTES
    with source.open("rb") as reader, target.open("r+b") as writer:
        writer.seek(offset)
        while offset < end and (sent := os.sendfile(writer.fileno(), reader.fileno(), offset, end - offset)):
            offset += sent
        os.fdatasync(writer.fileno())


def copy_tree(root: Path, copy: Path, own: Callable[[Path], None]) -> None:
    """Parallel, durable and byte for byte: a new disk would allow neither links nor shared blocks."""
    jobs = []
    for source in [root, *root.rglob("*")]:
        target = copy / source.relative_to(root)
        if source.is_dir():
            target.mkdir(0o700, exist_ok=True)
        else:
            target.touch(0o600)
            jobs += [(offset, source, target) for offset in range(0, source.stat().st_size, CHUNK_BYTES)]
        own(target)
    with ThreadPoolExecutor(COPY_THREADS) as threads:
        list(threads.map(copy_chunk, sorted(jobs, key=lambda job: job[0])))
