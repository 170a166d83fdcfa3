"""Zip files, read in memory and within the limits. A member's name is never used as a path."""

from __future__ import annotations

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path, PurePosixPath, PureWindowsPath

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.problems import refusing

# zipfile raises each of these for some kind of damaged file.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


def _reporting_damage(label: str) -> AbstractContextManager[None]:
    fault = "this zip file cannot be read ({error}). Download or save it again, with no password."
    return refusing(label, fault, *_DAMAGE, OverflowError)


class Archive:
    """An open zip file, to be used in a `with`. `names` lists its files, without macOS's extras."""

    def __init__(self, source: Path | bytes, label: str | None = None) -> None:
        self.label = label or (str(source) if isinstance(source, Path) else "zip file")
        with _reporting_damage(self.label):
            self._zip = zipfile.ZipFile(io.BytesIO(source) if isinstance(source, bytes) else source)
        try:
            self.names = self._checked_names()
        except InputError:
            self._zip.close()
            raise

    def _checked_names(self) -> tuple[str, ...]:
        members = self._zip.infolist()
        limits.ZIP_MEMBERS.check(len(members), self.label)
        limits.UNZIPPED_BYTES.check(sum(member.file_size for member in members), self.label)
        for member in members:
            limits.UNZIPPED_MEMBER_BYTES.check(member.file_size, f"{self.label}: {member.filename}")
            # Windows' path rules catch the most, since they know both kinds of slash, and drives.
            place = PureWindowsPath(member.filename)
            if place.anchor or ".." in place.parts:
                raise InputError(
                    f"{self.label}: the member {member.filename!r} points outside the zip file. "
                    "Zip the files again from their own folder."
                )
        return tuple(member.filename for member in members if _is_content(member.filename))

    def ending(self, *suffixes: str) -> list[str]:
        """The names that end in one of these, in any case."""
        return [name for name in self.names if name.lower().endswith(suffixes)]

    def size(self, name: str) -> int:
        """A member's size in bytes, unzipped."""
        return self._zip.getinfo(name).file_size

    def read(self, name: str) -> bytes:
        """A member's bytes. No more is read than its declared size, and its CRC is checked."""
        with _reporting_damage(f"{self.label}: {name}"), self._zip.open(name) as stream:
            return stream.read(self.size(name) + 1)

    def blocks(self, name: str, size: int) -> Iterator[bytes]:
        """A member's bytes, `size` at a time."""
        with _reporting_damage(f"{self.label}: {name}"), self._zip.open(name) as stream:
            while block := stream.read(size):
                yield block

    def nested(self, name: str) -> Archive:
        """A member that is itself a zip file."""
        return Archive(self.read(name), f"{self.label}: {name}")

    def __enter__(self) -> Archive:
        return self

    def __exit__(self, *_: object) -> None:
        self._zip.close()


def _is_content(name: str) -> bool:
    return not (name.endswith("/") or "__MACOSX" in name or PurePosixPath(name).name.startswith("._"))
