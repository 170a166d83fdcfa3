import errno
import os
import sys
from subprocess import PIPE, Popen
from types import SimpleNamespace

import pandas as pd
import pytest

from emberline import storage
from emberline.errors import InputError
from emberline.storage import replacing, write_csv, write_text
from tests.commands import contents, rows


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write_text(tmp_path / "kept", "old")
    with pytest.raises(InputError, match="disk is full"), replacing(tmp_path / "kept") as partial:
        partial.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert contents(tmp_path) == {"kept": b"old"}


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", " @x", "Peña\r-2"], "mw": [-1.5, None, 0.1 + 0.2]})
    write_csv(frame, tmp_path / "table.csv")
    assert rows(tmp_path / "table.csv") == [
        {"'=name": "'=1+1", "mw": "-1.5"},
        {"'=name": "' @x", "mw": ""},
        {"'=name": "Peña\n-2", "mw": "0.30000000000000004"},
    ]
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")


AS_ON_WINDOWS = """
import sys, types
from pathlib import Path
from emberline import storage

storage.sys = types.SimpleNamespace(platform="win32")
storage._remove_unless_held = lambda lock: None  # Windows refuses while another process holds it
print(flush=True)
input()
for number in range(150):
    storage.amend_record(Path(sys.argv[1]), {f"{sys.argv[2]}{number}": ["digest"]})
"""


def test_two_processes_lose_nothing_from_the_record_where_a_folder_cannot_be_locked(tmp_path):
    command, pipes = [sys.executable, "-c", AS_ON_WINDOWS, tmp_path], {"stdin": PIPE, "stdout": PIPE}
    with Popen([*command, "a"], **pipes) as one, Popen([*command, "b"], **pipes) as other:
        for process in (one, other):
            process.stdout.readline()
        for process in (one, other):
            process.stdin.write(b"\n")
            process.stdin.close()
    assert (one.returncode, other.returncode, len(storage.read_record(tmp_path))) == (0, 0, 300)


def test_on_windows_a_reader_only_delays_the_record_and_no_lock_is_left(tmp_path, monkeypatch):
    refusals, real = [PermissionError(errno.EACCES, "Access is denied")] * 2, os.replace

    def replace_unless_read(source, target):
        if refusals and target.name == storage.RECORD_FILE:
            raise refusals.pop()
        real(source, target)

    monkeypatch.setattr(storage, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "replace", replace_unless_read)
    write_text(tmp_path / "new", "text")
    assert (refusals, contents(tmp_path)) == ([], {"new": b"text"})
