import csv

from actorq.support.files import read_table


def test_a_cell_may_be_long_and_the_process_keeps_its_own_limit():
    limit = csv.field_size_limit()
    long = "SN" * limit
    table = read_table("t.csv", f"a,b\n1,{long}\n2,x\n", ["a", "b"], {})
    assert next(table.rows) == (2, ["1", long])
    assert csv.field_size_limit() == limit
