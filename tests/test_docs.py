"""Run the examples in the manual, page by page, in an empty directory.

A ``python`` or ``ini`` block that opens with ``# name`` is saved under that name, and any other
``python`` block is run, as is a ``sh`` one. In a ``console`` block, each line after a command must
be in its output. ``bash`` blocks install or take minutes: CI runs the README's.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE = re.compile(r"^```(python|ini|sh|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def printed(outcome, expected_status=0):
    status, out, err = outcome
    assert status == expected_status, out + err
    return " ".join(out.split())


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if RUNNABLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, cli):
    for language, block in RUNNABLE.findall(page.read_text("utf-8")):
        if saved := re.match(r"# (\w+\.(py|ini))\n", block):
            Path(saved[1]).write_text(block, "utf-8")
        elif language == "python":
            printed(python("-c", block))
        else:
            for line in block.splitlines():
                if language == "sh" or line.startswith("$ "):
                    words = shlex.split(line.removeprefix("$ "), comments=True)
                    # A new process is slow to start, but a user's file would stay imported here.
                    is_plain = words[0] == "actorq" and ".py" not in line
                    outcome = cli(*words[1:]) if is_plain else python("-m", *words)
                    output = printed(outcome, int(line.endswith("# exits 1")))
                elif line != "...":
                    assert " ".join(line.split()) in output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.is_file()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
