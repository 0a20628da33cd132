import csv
import os

import pytest

from actorq.support.tables import read_table
from actorq.support.writing import replacing


def test_a_cell_may_be_long_and_the_process_keeps_its_own_limit():
    limit = csv.field_size_limit()
    long = "SN" * limit
    table = read_table("t.csv", f"a,b\n1,{long}\n2,x\n", ["a", "b"], {})
    assert next(table.rows) == (2, ["1", long])
    assert csv.field_size_limit() == limit


def test_a_draft_is_made_as_any_file_in_its_folder_is(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    (plain := tmp_path / "plain").touch()
    with replacing(tmp_path / "out.csv") as draft:
        assert (draft.parent, draft.suffix) == (tmp_path, ".csv")
        draft.write_text("new")
    assert (tmp_path / "out.csv").stat().st_mode == plain.stat().st_mode
    assert sorted(os.listdir(tmp_path)) == ["out.csv", "plain"]


def test_a_failed_draft_is_as_private_as_the_file_and_leaves_nothing(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    path.chmod(0o600)

    def fail():
        with replacing(path) as draft:
            assert draft.stat().st_mode == path.stat().st_mode
            draft.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["out.csv"])
