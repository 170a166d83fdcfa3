"""Every file that Emberline writes, moves or removes goes through here.

The writers put each file on record, and refuse to replace one that is not. To refuse before any work
is done, and to guard the inputs, call `check_outputs` first.
"""

import os

from emberline.storage.ownership import (
    adopt,
    check_not_inputs,
    check_outputs,
    is_own,
    is_recorded,
    keep_if_edited,
    link,
    move,
    recorded_in,
    remove,
    remove_unfinished,
    same_file,
)
from emberline.storage.record import RECORD_FILE
from emberline.storage.refusals import writing
from emberline.storage.writers import (
    csv_bytes,
    csv_text,
    holds,
    json_bytes,
    replacing,
    write_bytes,
    write_csv,
    write_text,
)

StrPath = str | os.PathLike[str]

__all__ = [
    "RECORD_FILE", "StrPath", "adopt", "check_not_inputs", "check_outputs", "csv_bytes", "csv_text", "holds",
    "is_own", "is_recorded", "json_bytes", "keep_if_edited", "link", "move", "recorded_in", "remove",
    "remove_unfinished", "replacing", "same_file", "write_bytes", "write_csv", "write_text", "writing",
]  # fmt: skip
