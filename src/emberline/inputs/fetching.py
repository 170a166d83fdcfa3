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
class Resource:
    """A file to save as `name`: from the first of `urls` that gives it, or by a link on the page `index`.

    Failing those, `original` serves in its place: the publisher's own form, which has no known checksum.
    A download must have `header` in its first line. `by_hand` says what to get, and where, if all fail.
    """

    name: str
    urls: tuple[str, ...] = ()
    sha256: str | None = None
    header: bytes = b""
    index: str | None = None
    original: Resource | None = None
    by_hand: str = ""

    def remedy(self, folder: Path) -> str:
        return f"Or get {self.by_hand}, and save it as {folder / (self.original or self).name}. {_RESUME}"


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
            for url, expected in self._sources(resource, absent, faults):
                if url not in absent and url not in faults:
                    with _recording_failure(url, absent, faults):
                        return self._attempt(url, expected, folder)
            if not faults:
                return None
            if not waits:
                tries = f"after {len(RETRY_SECONDS) + 1} tries"
                each = (f"{self._address(url)}: {tries}, {fault}" for url, fault in faults.items())
                raise DownloadError(" ".join([*each, resource.remedy(folder)]))
            time.sleep(waits.pop(0))

    def _sources(
        self, resource: Resource, absent: set[str], faults: dict[str, str]
    ) -> Iterator[tuple[str, Resource]]:
        """Each address to try, and the form of the file that it should give."""
        yield from ((url, resource) for url in resource.urls)
        if resource.index and resource.index not in absent:
            links: list[str] = []
            with _recording_failure(resource.index, absent, faults):
                links = self._links(resource.index, resource.name)
            yield from ((url, resource) for url in links)
        if original := resource.original:
            yield from ((url, original) for url in original.urls)

    def _links(self, index: str, name: str) -> list[str]:
        """The page's links to a file of this name or a variant of it, on the page's own host."""
        with self._get(index) as reply:
            page = b"".join(islice(reply.iter_content(2**16), 160)).decode(errors="replace")
        found = re.findall(r"""href=["']([^"']+)""", page)
        links = (urljoin(index, link) for link in found if _is_named(unquote(link).rpartition("/")[2], name))
        return [link for link in links if link.startswith(urljoin(index, "/"))]

    def _attempt(self, url: str, expected: Resource, folder: Path) -> Path:
        """The file gets its name only once it is whole and as expected."""
        with TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch, expected.name)
            with self._get(url) as reply, draft.open("w+b") as stream:
                size = int(reply.headers.get("content-length", 0)) or None
                for block in reply.iter_content(2**16):
                    stream.write(block)
                    limits.FILE_BYTES.check(received := stream.tell(), self._transfer.name)
                    # A compressed reply is longer than the size that the server states.
                    self._report(replace(self._transfer, received=min(received, size or received), size=size))
                stream.seek(0)
                has_header = expected.header in stream.readline(2**16)
            if not (has_header and _is_whole(draft) and _has_checksum(draft, expected.sha256)):
                raise ValueError(url)
            return draft.replace(folder / expected.name)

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
    """The file, if it is in the folder. A download is named only when whole, so a bad file is the user's."""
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
