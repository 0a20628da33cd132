import csv
import os

import pytest

from actorq.support.files import read_text
from actorq.support.tables import read_table
from actorq.support.writing import replacing


@pytest.mark.parametrize("word", ["é", "Zürich", "unàr£", "°a ltnrÉ", "Ærø – 8h"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_short_file_with_a_few_accents_is_read_as_it_was_written(tmp_path, word, encoding):
    for text in (f"link,queue,note\nr0c0E,1,{word}\n", f'[{{"fault":"drop","kind":"{word}"}}]'):
        (path := tmp_path / "short").write_bytes(text.encode(encoding))
        assert read_text(path) == text


@pytest.mark.parametrize("encoding", ["cp850", "mac-roman"])
def test_a_title_in_an_unknown_code_page_does_not_spoil_the_table(tmp_path, encoding):
    (path := tmp_path / "q.csv").write_bytes("Zürich, Genève\nlink,queue\n".encode(encoding))
    assert read_text(path).splitlines()[1:] == ["link,queue"]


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
