"""A spread of uses of actorq, to be compared with what each release made of them.

`first.py` has the uses of release d130f6c, and `second.py` those that 5191191 added. They keep to
the public API, so that the release itself can write its files in `tests/cases`:

    git archive 5191191 actorq | tar -x -C OLD
    PYTHONPATH=OLD:. python -P -m tests.pinned 5191191

Those files have each result whole, and a digest of the rows of each of the trace's views.
"""

import importlib
import json
import warnings
from contextlib import chdir

RELEASES = {"0.1": "first", "5191191": "second"}


def uses(release):
    """By name, functions that return JSON and may write files where they are called."""
    return dict(importlib.import_module(f"tests.pinned.{RELEASES[release]}").uses())


def play_in(folder, use):
    with chdir(folder), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* matched no message")
        return json.loads(json.dumps(use()))
