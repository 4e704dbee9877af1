import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxod.io._text.csv_output import csv_text, guarded, unguarded
from jaxod.numerics import InputError
from jaxod.numerics._internal import write_atomically


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "new" / "out.txt"
    write_atomically(path, "old ø")

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match=r"out\.txt: No space left"):
        write_atomically(path, b"new")
    assert path.read_text(encoding="utf-8") == "old ø"
    assert list(path.parent.iterdir()) == [path]


def test_links_and_permissions_survive(save, tmp_path):
    path, link = save("old"), tmp_path / "link"
    path.chmod(0o640)
    link.symlink_to(path)
    write_atomically(link, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o640, True)


def test_a_folder_is_not_overwritten(tmp_path):
    with pytest.raises(InputError, match="Cannot write"):
        write_atomically(tmp_path, "text")


def test_formulas_stay_text_and_numbers_stay_numbers():
    row = ["=1+1", " @x", "a,b", -1.5, np.float64(0.1) + 0.2, np.int64(3), None]
    assert csv_text(["-a"], [row]) == "'-a\n'=1+1,' @x,\"a,b\",-1.5,0.30000000000000004,3,\n"


@given(st.text("'=+-@ a"))
def test_the_guard_can_be_undone(text):
    assert unguarded(guarded(text)) == text
