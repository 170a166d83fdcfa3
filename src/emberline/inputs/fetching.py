"""Fetching one file whole or not at all, from any of its sources, with checksums, retries and progress."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from http import HTTPStatus
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote, urljoin

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.archive import Archive
from emberline.storage import file_sha256, writing

RETRY_SECONDS: tuple[float, ...] = (1, 3)
TIMEOUT_SECONDS = (10, 60)  # to connect, and between bytes
_RESUME = "Finished files are kept, so the same command carries on from here."


class DownloadError(InputError):
    """A file could not be fetched, or is not what it should be."""


@dataclass(frozen=True)
class Transfer:
    """The progress of file number `position` of `count`, in bytes. A server need not tell the `size`."""

    name: str
    position: int
    count: int
    received: int = 0
    size: int | None = None


@dataclass(frozen=True)
class Original:
    """The publisher's own form of a file, which has no known checksum and may serve in the file's place.

    It is saved as `name`, by hand or from `urls`. A download must have `header` in its first line.
    """

    name: str
    urls: tuple[str, ...] = ()
    header: bytes = b""


@dataclass(frozen=True)
class Resource:
    """One file, from the first of `urls` that gives it, else by a link on the page `index`, else `original`.

    `by_hand` says what to get, and where, if none of them does.
    """

    urls: tuple[str, ...]
    sha256: str | None = None
    by_hand: str = "the file from its publisher"
    original: Original | None = None
    index: str | None = None
    saved_as: str | None = None

    @property
    def name(self) -> str:
        return self.saved_as or self.urls[0].rpartition("/")[2]

    def remedy(self, folder: Path) -> str:
        return f"Or get {self.by_hand}, and save it as {folder / (self.original or self).name}. {_RESUME}"


@dataclass(frozen=True)
class _Source:
    url: str
    path: Path
    sha256: str | None = None
    header: bytes = b""


class Fetcher:
    """Fetches `count` files in turn. With a mirror, https://HOST/PATH is read from MIRROR/HOST/PATH."""

    def __init__(
        self, count: int, mirror: str | None, on_transfer: Callable[[Transfer], None] | None
    ) -> None:
        if mirror is not None and not re.fullmatch(r"https?://[^\s/?#]+[^\s?#]*", mirror):
            raise InputError(f"The mirror {mirror!r} is not a web address. Give it as https://HOST/FOLDER.")
        self._prefix = f"{mirror.rstrip('/')}/" if mirror else "https://"
        self._report = on_transfer or (lambda _: None)
        self._transfer = Transfer("", 0, count)

    def require(self, resource: Resource, folder: Path) -> Path:
        if path := self.fetch(resource, folder):
            return path
        raise DownloadError(
            f"{self._address(resource.index or resource.urls[0])}: the server no longer has this file. "
            f"Use a mirror. {resource.remedy(folder)}"
        )

    def fetch(self, resource: Resource, folder: Path) -> Path | None:
        """The file in `folder`, fetched unless it is there. None if every server says that it has none."""
        self._transfer = Transfer(resource.name, self._transfer.position + 1, self._transfer.count)
        self._report(self._transfer)
        with writing(folder / resource.name):
            folder.mkdir(parents=True, exist_ok=True)
            return _already_there(resource, folder) or self._retrieve(resource, folder)

    def _address(self, url: str) -> str:
        return self._prefix + url.removeprefix("https://")

    def _retrieve(self, resource: Resource, folder: Path) -> Path | None:
        """Try every source once before retrying any."""
        absent: set[str] = set()
        waits = list(RETRY_SECONDS)
        while True:
            faults: dict[str, str] = {}
            for source in self._sources(resource, folder, absent, faults):
                if source.url not in absent and source.url not in faults:
                    with _recording_failure(source.url, absent, faults):
                        self._attempt(source)
                        return source.path
            if not faults:
                return None
            if not waits:
                tries = f"after {len(RETRY_SECONDS) + 1} tries"
                each = (f"{self._address(url)}: {tries}, {fault}" for url, fault in faults.items())
                raise DownloadError(" ".join([*each, resource.remedy(folder)]))
            time.sleep(waits.pop(0))

    def _sources(
        self, resource: Resource, folder: Path, absent: set[str], faults: dict[str, str]
    ) -> Iterator[_Source]:
        path = folder / resource.name
        yield from (_Source(url, path, resource.sha256) for url in resource.urls)
        if resource.index and resource.index not in absent:
            links: list[str] = []
            with _recording_failure(resource.index, absent, faults):
                links = self._links(resource.index, resource.name)
            yield from (_Source(url, path, resource.sha256) for url in links)
        if original := resource.original:
            yield from (_Source(url, folder / original.name, None, original.header) for url in original.urls)

    def _links(self, index: str, name: str) -> list[str]:
        """The page's links to a file of this name or a variant of it, on the page's own host."""
        with self._get(index) as reply:
            page = b"".join(islice(reply.iter_content(2**16), 160)).decode(errors="replace")
        found = re.findall(r"""href=["']([^"']+)""", page)
        links = (urljoin(index, link) for link in found if _is_named(unquote(link).rpartition("/")[2], name))
        return [link for link in links if link.startswith(urljoin(index, "/"))]

    def _attempt(self, source: _Source) -> None:
        """The file gets its name only once it is whole and as expected."""
        with TemporaryDirectory(dir=source.path.parent) as scratch:
            draft = Path(scratch, source.path.name)
            with self._get(source.url) as reply, draft.open("w+b") as stream:
                size = int(reply.headers.get("content-length", 0)) or None
                for block in reply.iter_content(2**16):
                    stream.write(block)
                    limits.FILE_BYTES.check(received := stream.tell(), self._transfer.name)
                    # A compressed reply is longer than the size that the server states.
                    self._report(replace(self._transfer, received=min(received, size or received), size=size))
                stream.seek(0)
                has_header = source.header in stream.readline(2**16)
            if not (has_header and _is_whole(draft) and _has_checksum(draft, source.sha256)):
                raise ValueError(source.url)
            draft.replace(source.path)

    @contextmanager
    def _get(self, url: str) -> Iterator[Any]:
        import requests

        with requests.get(self._address(url), timeout=TIMEOUT_SECONDS, stream=True) as reply:
            reply.raise_for_status()
            yield reply


@contextmanager
def _recording_failure(url: str, absent: set[str], faults: dict[str, str]) -> Iterator[None]:
    """Note that the server says it has no such file, or else what went wrong, and carry on."""
    import requests

    try:
        yield
    except requests.HTTPError as error:
        if (status := error.response.status_code) in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
            absent.add(url)
        else:
            faults[url] = f"the server answered with status {status}. Try again later, or use a mirror."
    except requests.exceptions.SSLError:
        faults[url] = "no secure connection could be made. Behind a proxy, set REQUESTS_CA_BUNDLE."
    except requests.RequestException:
        faults[url] = "no connection, or it broke off. Check that you are online, and any HTTPS_PROXY."
    except (ValueError, InputError):
        faults[url] = (
            "what came is not the expected file (its checksum is wrong), so it was not kept. "
            "Check for a proxy or a sign-in page in between, or use a mirror."
        )


def _already_there(resource: Resource, folder: Path) -> Path | None:
    """The file, if it is in the folder. Downloads are renamed only when whole, so a bad one is not ours."""
    path, original = folder / resource.name, resource.original and folder / resource.original.name
    if resource.index and not os.path.lexists(path):  # saved by hand, under the name that it has there
        path = max((each for each in folder.iterdir() if _is_named(each.name, path.name)), default=path)
    if original and os.path.lexists(original):
        path, sha256 = original, None
    elif os.path.lexists(path):
        sha256 = resource.sha256
    else:
        return None
    if not path.is_file() or not _is_whole(path):
        raise DownloadError(
            f"{path}: this is damaged, or is something else. Move or delete it, then run the command again."
        )
    if not _has_checksum(path, sha256):
        raise DownloadError(
            f"{path}: this differs from the published file, and may hold changes of yours. Move or delete it"
            + (f", or rename it {original.name} to use it as it is" if original else "")
            + ". Then run the same command again."
        )
    return path


def _has_checksum(path: Path, sha256: str | None) -> bool:
    return sha256 is None or sha256 == file_sha256(path)


def _is_whole(path: Path) -> bool:
    """Where no checksum is known, a zip's own CRCs still show a cut transfer or an error page."""
    if path.suffix != ".zip":
        return True
    try:
        with Archive(path) as archive:
            return sum(len(archive.read(name)) for name in archive.names) > 0
    except InputError:
        return False


def _is_named(found: str, name: str) -> bool:
    """A publisher marks a file that it has uploaded again, as in `Native_Load_2026-1-.zip`."""
    stem, suffix = map(re.escape, os.path.splitext(name))
    return bool(re.fullmatch(rf"{stem}([-_ (]+\d{{1,2}}\)?)*[-_ ]*{suffix}", found, re.IGNORECASE))
