"""Print the oldest dependencies that pyproject.toml allows, as constraints for pip."""

import re
import sys
import tomllib
from pathlib import Path

OWN_EXTRAS = ("test", "lint", "docs", "bench")  # for work on actorq, and no promise to its users


def main() -> None:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    requirements = list(project["dependencies"])
    for extra, more in project["optional-dependencies"].items():
        if extra not in OWN_EXTRAS:
            requirements += more
    for requirement in requirements:
        found = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
        if not found:
            sys.exit(f"{requirement} declares no oldest version")
        print(f"{found[1]}=={found[2]}")


if __name__ == "__main__":
    main()
