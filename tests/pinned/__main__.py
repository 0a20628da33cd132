"""Write a release's files in `tests/cases`. That release must be the actorq that is imported."""

import json
import sys
import tempfile
from functools import partial

import actorq as aq
from tests import pinned
from tests.pinned import sweeps
from tests.support import CASES


def in_a_new_folder(use):
    with tempfile.TemporaryDirectory() as folder:
        return pinned.play_in(folder, use)


def main(release):
    lines = [
        f"{json.dumps(name)}: {json.dumps(in_a_new_folder(use))}"
        for name, use in pinned.uses(release).items()
    ]
    (CASES / f"release-{release}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for rule in sweeps.RULES:
        in_a_new_folder(partial(sweeps.store, release, rule))
    if release == "5191191":
        from tests.pinned.second import STORED_RUN

        aq.run(STORED_RUN, trace=aq.Recording(CASES / f"release-{release}.trace", overwrite=True))


if __name__ == "__main__":
    main(sys.argv[1])
