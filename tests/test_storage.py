import errno

import pandas as pd
import pytest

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
