"""Output folders: names that stay inside them, and contents that change all at once."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import signal
import threading
import unicodedata
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from mortlib.cli.failure import Failure

_LONGEST_NAME = 60


def safe_name(label: str, *, tagged: bool = False) -> str:
    """``label`` as a folder name on any system.

    A label that had to be changed gets a short hash, so that two labels never share a folder.
    """
    name = unicodedata.normalize("NFC", label)
    name = re.sub(r"[^\w ,'()-]+", "_", name)[:_LONGEST_NAME].strip(" _-") or "population"
    if name == label and not tagged:
        return name
    return f"{name}_{hashlib.sha256(label.encode(errors='replace')).hexdigest()[:6]}"


def prepare(folder: Path) -> None:
    """Make ``folder`` and check that it can be written, before any long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = _beside(folder / "probe")
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise _unwritable(folder, error) from error


def write_file(path: Path, content: bytes) -> None:
    """Replace one file, or leave it as it was."""
    draft = _beside(path)
    with uninterrupted():
        try:
            draft.write_bytes(content)
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise _unwritable(path, error) from error


def write_folder(folder: Path, files: Mapping[str, bytes], ours: frozenset[str]) -> None:
    """Replace the files named in ``ours`` by ``files``, or leave the folder as it was.

    Anything else in the folder is the user's, and is kept.
    """
    draft, earlier = _beside(folder), _beside(folder)
    with uninterrupted():
        try:
            draft.mkdir()
            for name, content in files.items():
                (draft / name).write_bytes(content)
            if folder.is_dir():
                folder.rename(earlier)
            try:
                draft.rename(folder)
            except OSError:
                if earlier.exists():
                    earlier.rename(folder)
                raise
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise _unwritable(folder, error) from error
        if earlier.exists():
            for entry in earlier.iterdir():
                if entry.name not in ours:
                    entry.rename(folder / entry.name)
            shutil.rmtree(earlier, ignore_errors=True)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def _beside(path: Path) -> Path:
    return path.with_name(f".mortlib-{os.getpid()}-{uuid.uuid4().hex[:8]}")


def _unwritable(path: Path, error: OSError) -> Failure:
    return Failure(f"Cannot write to {path}: {error.strerror}. Choose another folder.")
