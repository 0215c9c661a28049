"""Download the raw files of the WHO Mortality Database to the user's cache."""

import sys
import tempfile
import time
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO

from tqdm import tqdm

import mortlib
from mortlib.data import limits
from mortlib.data.settings import cache_folder, who_url
from mortlib.data.who.files import tables_in
from mortlib.data.who.source import is_who
from mortlib.errors import DataError

WHO_FILES = (
    "mort_country_codes.zip",
    "mort_pop.zip",
    *(f"morticd{revision:02}.zip" for revision in (7, 8, 9)),
    *(f"morticd10_part{part}.zip" for part in range(1, 7)),
)
WHO_PAGE = "https://www.who.int/data/data-collection-tools/who-mortality-database"
WHO_TERMS = (
    "The WHO Mortality Database is for non-commercial use only. Credit WHO as the source, say that "
    f"the analysis is yours and not WHO's, and send others to WHO for the files. Full terms: {WHO_PAGE}"
)
TIMEOUT_SECONDS = 30.0
PAUSES = (1.0, 3.0)  # seconds before each further attempt
MAX_DOWNLOAD_BYTES = 1000 * limits.MB


def who_folder() -> Path:
    """The folder in the cache that holds WHO's files."""
    return cache_folder() / "who"


def cached_who(progress: bool = True) -> Path:
    """The folder of WHO's files, which are fetched first if it holds none."""
    return who_folder() if is_who(who_folder()) else fetch_who(progress=progress)


def fetch_who(force: bool = False, progress: bool = True) -> Path:
    """Download WHO's files that are not yet in the cache, or all of them if `force`, and return their folder.

    WHO's terms are shown first. The files enter the cache only when all have arrived intact; after a failure,
    the next call goes on from the file that failed.
    """
    folder, waiting = who_folder(), cache_folder() / "who-unfinished"
    wanted = [name for name in WHO_FILES if force or not _is_intact(folder / name)]
    if not wanted:
        return folder
    print(WHO_TERMS, file=sys.stderr)
    try:
        waiting.mkdir(parents=True, exist_ok=True)
        for name in wanted:
            if not _is_intact(waiting / name):
                _download(name, waiting, progress)
        folder.mkdir(exist_ok=True)
        for name in wanted:
            (waiting / name).replace(folder / name)
    except OSError as error:
        raise DataError(
            f"The cache {folder.parent} cannot be written ({error.strerror}). Choose one with MORTLIB_CACHE."
        ) from error
    with suppress(OSError):
        waiting.rmdir()
    return folder


def _is_intact(path: Path) -> bool:
    """Whether a file is a whole zip archive with one of WHO's tables in it."""
    try:
        limits.check_file(path)
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None and bool(tables_in(path))
    except (OSError, EOFError, RuntimeError, DataError, zipfile.BadZipFile, zlib.error):
        return False


def _download(name: str, folder: Path, progress: bool) -> None:
    url = who_url() + name
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch) / name
        for pause in (*PAUSES, None):
            failure = _attempt(url, draft, progress)
            if failure is None:
                draft.replace(folder / name)
                return
            reason, may_pass = failure
            if pause is None or not may_pass:
                break
            time.sleep(pause)
    raise DataError(
        f"{url} could not be fetched: {reason}. Run `mortlib fetch who` again, set MORTLIB_WHO_URL if the "
        f"files have moved, or download them by hand from {WHO_PAGE} into {who_folder()}"
    )


def _attempt(url: str, draft: Path, progress: bool) -> tuple[str, bool] | None:
    """Try once. On failure give the reason, and whether another attempt might succeed."""
    import pooch
    import requests

    bar = tqdm(desc=draft.name, unit="B", unit_scale=True, disable=not progress)
    get = pooch.HTTPDownloader(
        progressbar=bar if progress else False,
        chunk_size=2**16,
        timeout=TIMEOUT_SECONDS,
        headers={"User-Agent": f"mortlib/{mortlib.__version__} (Python library for mortality modelling)"},
    )
    try:
        with bar, draft.open("wb") as file:
            get(url, _Capped(file, draft.name), None)
    except requests.HTTPError as error:
        status = 0 if error.response is None else error.response.status_code
        return f"the server answered with the error {status}", status in (408, 429) or status >= 500
    except requests.exceptions.ChunkedEncodingError:
        return "the transfer was cut off", True
    except requests.exceptions.SSLError:
        return "the server's certificate could not be verified", False
    except (requests.ConnectionError, requests.Timeout):
        return f"the server could not be reached, or was silent for {TIMEOUT_SECONDS:g} s", True
    except requests.RequestException as error:
        return str(error).rstrip("."), False
    if _is_intact(draft):
        return None
    with draft.open("rb") as file:
        if file.read(200).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            return "the server sent a web page (HTML) in place of the zip archive", False
    if zipfile.is_zipfile(draft):
        limits.check_file(draft)  # names the limit, if that is the fault
    return "what arrived is cut off, or is not a zip archive of WHO's data", True


class _Capped:
    """A file that refuses to grow beyond the limit, whatever size the server announced."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.file, self.name = file, name
        self.flush = file.flush

    def write(self, chunk: bytes) -> None:
        limits.check_size(self.file.tell() + len(chunk), f"The download {self.name}", MAX_DOWNLOAD_BYTES)
        self.file.write(chunk)
