from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import actorq as aq

TORUS = aq.Torus(2, 3)
NAMES = ["r0c0E", "r0c1E", "r0c2E", "r1c0W", "r1c1W", "r1c2W",
         "r0c0S", "r0c1N", "r0c2S", "r1c0S", "r1c1N", "r1c2S"]  # fmt: skip
FLAT = np.arange(10, 22)
GRID = FLAT.reshape(2, 2, 3)
BY_NAME = pd.Series(FLAT, NAMES).sort_index()


class Own(aq.loads.Load):
    def __init__(self, given):
        self.given = given

    def queues(self, torus, seed):
        return self.given


def after_a_round(**settings):
    return aq.run(aq.Scenario(TORUS, rounds=1, **settings), engine="arrays").queues.tolist()


@pytest.fixture(params=["load", "own load", "rate", "rate function"])
def use(request):
    return {
        "load": lambda given: after_a_round(load=given),
        "own load": lambda given: after_a_round(load=Own(given)),
        "rate": lambda given: after_a_round(traffic=aq.Traffic(arrive=given)),
        "rate function": lambda given: after_a_round(traffic=aq.Traffic(arrive=lambda _: given)),
    }[request.param]


GOOD = {
    "list": FLAT.tolist(),
    "range": range(10, 22),
    "grid": GRID,
    "grid in Fortran order": np.asfortranarray(GRID),
    "nested tuples": tuple(tuple(map(tuple, half)) for half in GRID),
    "column": FLAT[:, None],
    "small floats": FLAT.astype(np.float16),
    "fractions": [Fraction(int(n)) for n in FLAT],
    "nothing masked": np.ma.array(FLAT, mask=False),
    "dict": BY_NAME.to_dict(),
    "dict by id": {np.int64(link): FLAT[link] for link in reversed(range(12))},
    "series": BY_NAME,
    "series in lower case": BY_NAME.rename(str.lower),
    "nullable series": BY_NAME.astype("Int64"),
    "categorical index": BY_NAME.set_axis(pd.CategoricalIndex(BY_NAME.index)),
    "plain series": pd.Series(FLAT),
    "rows of a longer table": pd.Series(FLAT, range(24, 36)),
    "two plain tables": [pd.DataFrame(half) for half in GRID],
}


@pytest.mark.parametrize("form", GOOD)
def test_every_form_reads_like_the_flat_array(use, form):
    assert use(GOOD[form]) == use(FLAT) != use(FLAT[::-1])


def test_a_label_puts_its_number_on_that_link():
    assert aq.Scenario(TORUS, BY_NAME).queues.tolist() == list(range(10, 22))
    traffic = aq.Traffic(arrive=pd.Series({"r0c1N": 50}))
    assert np.flatnonzero(after_a_round(load="uniform:0", traffic=traffic)).tolist() == [7]


BAD = {
    "axis last": (np.ones((2, 3, 2)), r"shape \(2, 3, 2\)"),
    "transposed": (np.ones((2, 3, 2)).tolist(), r"shape \(2, 3, 2\)"),
    "pairs": (np.ones((6, 2)), r"shape \(6, 2\)"),
    "short": ([1] * 11, "needs 12 numbers"),
    "ragged": ([[1] * 6, [1] * 5], "array of numbers"),
    "set": (set(range(12)), "array of numbers"),
    "complex": (FLAT + 1j, "array of numbers"),
    "times": (FLAT.astype("timedelta64[s]"), "array of numbers"),
    "masked": (np.ma.masked_equal(FLAT, 12), "masked"),
    "masked in a list": (list(np.ma.masked_equal(GRID, 12)), "masked"),
    "table": (BY_NAME.to_frame(), "is a table"),
    "shuffled numbers": (pd.Series(FLAT)[::-1], "labels"),
    "one numbered row": (pd.Series({5: 1}), "labels"),
    "dates": (pd.Series(FLAT, pd.date_range("2024-01-01", periods=12)), "labels"),
    "levels": (pd.Series(FLAT, pd.MultiIndex.from_product([range(2), range(6)])), "labels"),
    "labels in a list": ([pd.DataFrame(half)[::-1] for half in GRID], "labels"),
    "other names": (pd.Series(FLAT, list("abcdefghijkl")), "'a' is no link name"),
    "wrong heading": (BY_NAME.rename({"r0c0E": "r0c0W"}), "did you mean r0c0E"),
    "twice": (pd.concat([BY_NAME, BY_NAME[:1]]), "r0c0E more than once"),
    "two spellings": (BY_NAME.to_dict() | {"R0C0E": 1}, "r0c0E more than once"),
    "lists by name": ({name: [1] for name in NAMES}, "a number for each link name"),
    "gap": (BY_NAME.where(BY_NAME != 17), "r0c1N.* not nan"),
}


@pytest.mark.parametrize("form", BAD)
def test_what_could_be_misread_is_refused_in_one_line(use, form):
    given, message = BAD[form]
    with pytest.raises(aq.InputError, match=message) as caught:
        use(given)
    assert "\n" not in str(caught.value)


def test_a_load_needs_every_link_and_no_text():
    with pytest.raises(aq.InputError, match="lacks link r1c1N"):
        aq.Scenario(TORUS, BY_NAME.drop("r1c1N"))
    with pytest.raises(aq.InputError, match="array of numbers"):
        aq.Scenario(TORUS, ["1.000"] * 12)


@pytest.mark.parametrize(
    ("given", "key"),
    [(FLAT, 0), (GRID.tolist(), 0), (BY_NAME, "r0c0E"), (BY_NAME.to_dict(), "r0c0E")],
)
def test_a_scenario_keeps_its_own_copy(given, key):
    mine = given.copy()
    scenario = aq.Scenario(TORUS, mine, traffic=aq.Traffic(arrive=mine), rounds=1)
    mine[key] = 99
    expected = after_a_round(load=FLAT, traffic=aq.Traffic(arrive=FLAT))
    assert aq.run(scenario).queues.tolist() == expected


def test_the_array_of_an_own_load_stays_the_users():
    mine = FLAT.copy()
    queues = aq.Scenario(TORUS, Own(mine)).queues
    mine[0] = 99
    assert queues[0] == 10
