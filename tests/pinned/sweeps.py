"""Unfinished sweeps of a user's own rules, as a release left them."""

import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import CASES

RULES = ("pure", "reads")
MINE = """\
from pathlib import Path

import actorq as aq


def pure(link):
    return aq.Flow(int(link.queue > link.succ.queue + 2))


def reads(link):
    return aq.Flow(int(link.queue > link.succ.queue + int(Path("margin.txt").read_text())))
"""


def sweep_command(rule):
    """Write `mine.py` and its data here, and return a command that sweeps one of its rules."""
    Path("mine.py").write_text(MINE)
    Path("margin.txt").write_text("3")
    grid = f"--size 2 --rounds 12 --seeds 3 --control mine.py:{rule},balance --engine actors"
    return f"sweep {grid} --jobs 1 --out rows.csv".split()


def sample(release, rule):
    return CASES / f"release-{release}.unfinished-{rule}.sweep.csv"


def store(release, rule):
    """Sweep here, and keep the header and three of the six rows."""
    subprocess.run([sys.executable, "-m", "actorq", *sweep_command(rule)], check=True)
    lines = Path("rows.csv").read_bytes().splitlines(keepends=True)
    sample(release, rule).write_bytes(b"".join(lines[:3] + lines[4:5]))
    for inputs in Path().glob("rows.csv.inputs.json"):  # which the first release did not write
        shutil.copy(inputs, f"{sample(release, rule)}.inputs.json")
