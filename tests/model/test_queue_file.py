import contextlib
import sqlite3

import pandas as pd
import pytest

import actorq as aq
from tests.support import CASES, EXPECTED, case

CLEAN = (CASES / "smallest-2x2.csv").read_text()
HEADER, *LINES = CLEAN.splitlines()
AS_SAVED = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "upper case": CLEAN.upper(),
    "letters": CLEAN.replace("east", "E").replace("north", "n"),
    "floats": "\n".join([HEADER, *(f"{line}.0" for line in LINES)]),
    "decimal commas": "\n".join(
        ["row;col;heading;queue", *(x.replace(",", ";") + ",00" for x in LINES)]
    ),
    "title": "Queues, Monday\nsep=,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "extra columns": "\n".join([f"id,{HEADER},note", *(f'7,{line},"a, b"' for line in LINES)]),
    "any order": "\n".join(",".join(line.split(",")[::-1]) for line in [HEADER, *LINES[::-1]]),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, form, encoding):
    (path := tmp_path / "q.csv").write_bytes(AS_SAVED[form].encode(encoding))
    assert aq.Scenario.from_queue_file(path) == case("smallest-2x2")


@pytest.mark.parametrize("cell", ['"1,234"', "1 234", "1'234", "1.234E+03", '"1,234.00"'])
def test_thousands(tmp_path, cell):
    (path := tmp_path / "q.csv").write_text(CLEAN.replace("22", cell))
    assert aq.Scenario.from_queue_file(path).queues[0] == 1234


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0,1,east,11\n", "", r"r0c1E is missing.*line \d"),
        ("0,1,east", "0,0,east", "line 3: link r0c0E is already on line 2"),
        ("0,1,east", "0,1,west", "line 3: row 0 heads west here but east on line 2"),
        ("0,1,east", "0,1,up", "line 3: heading 'up'"),
        ("0,1,east", "0,99999,east", "missing"),
        ("22", "-1", "line 2: queue -1 is negative"),
        ("22", "2.5", "line 2: queue 2.5 is not a whole number"),
        ("22", "1.000", "line 2: .* fraction or thousands"),
        ("22", "1,000", "line 2: more cells"),
        ("22", "nan", "line 2: .* not a number"),
        ("22", "", "line 2: queue is empty"),
        ("22", "1e12", "line 2: .* past the limit"),
        ("heading", "way", "line 1: the header has no column 'heading'"),
        (CLEAN, "", "no header"),
        (CLEAN, HEADER, "no links"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, old, new, message):
    (path := tmp_path / "q.csv").write_text(CLEAN.replace(old, new))
    with pytest.raises(aq.InputError, match=message):
        aq.Scenario.from_queue_file(path)


@pytest.mark.parametrize("name", EXPECTED)
def test_saving_writes_the_form_of_the_cases(tmp_path, name):
    aq.run(case(name, rounds=0)).save_queues(tmp_path / "q.csv")
    assert (tmp_path / "q.csv").read_text() == (CASES / f"{name}.csv").read_text()


BY_NAME = """link,queue
r0c0E,1
r0c1E,2
r1c0E,3
r1c1E,4
r0c0N,5
r0c1S,6
r1c0N,7
r1c1S,8
"""


@pytest.mark.parametrize(
    "text",
    [
        BY_NAME,
        BY_NAME.upper().replace(",", ";"),
        BY_NAME.replace(",", "  "),
        BY_NAME.replace("queue", "count"),
        "Queue count by link\n\n" + BY_NAME.replace("queue", "Count"),
    ],
)
def test_links_may_be_given_by_name(tmp_path, text):
    (path := tmp_path / "q.csv").write_text(text)
    torus = aq.Torus(2, row_headings="EE", col_headings="NS")
    assert aq.Scenario.from_queue_file(path) == aq.Scenario(torus, range(1, 9))


@pytest.mark.parametrize(
    "lines",
    [
        ["row,col,heading,count", *LINES],
        [f"count,{HEADER}", *(f"7,{line}" for line in LINES)],
        ["count,row,col,heading,queue length", *(f"7,{line}" for line in LINES)],
        [f"link,{HEADER}", *(f"Main St,{line}" for line in LINES)],
        ["Queue by link", HEADER, *LINES],
    ],
)
def test_count_and_link_stand_in_only_where_they_are_needed(tmp_path, lines):
    (path := tmp_path / "q.csv").write_text("\n".join(lines))
    assert aq.Scenario.from_queue_file(path) == case("smallest-2x2")


def test_one_round_of_a_traces_view_is_a_queue_file(tmp_path, record):
    result, trace = record(case("odd-directions-5x7", rounds=2))
    with contextlib.closing(sqlite3.connect(trace)) as database:
        frame = pd.read_sql("SELECT * FROM queues ORDER BY queue", database)
    frame[frame["round"] == 2].to_csv(path := tmp_path / "q.csv")
    assert aq.Scenario.from_queue_file(path) == aq.Scenario(result.scenario.torus, result.queues)
    frame.to_csv(path)
    with pytest.raises(aq.InputError, match=r"already on line .* in one round"):
        aq.Scenario.from_queue_file(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BY_NAME + "r0c0W,9", "line 10: row 0 .* two-way street keep one direction"),
        (CLEAN + "0,0,north,9", "line 10: column 0 .* two-way street .* a column of its own"),
        (BY_NAME.replace("r0c1E", "1"), "line 3: '1' is no link name"),
        (BY_NAME.replace("r0c1E", "r0c999999999E"), "line 3: .* past the limit"),
        (BY_NAME.replace("r0c1E,2\n", ""), "r0c1E is missing"),
        (BY_NAME.replace("queue", "cars"), "line 1: the header has no column 'queue'"),
    ],
)
def test_a_file_that_is_no_torus_is_told_what_to_do(tmp_path, text, message):
    (path := tmp_path / "q.csv").write_text(text)
    with pytest.raises(aq.InputError, match=message):
        aq.Scenario.from_queue_file(path)
