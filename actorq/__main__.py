"""Lets ``python -m actorq`` run the command line."""

import sys

from actorq.cli import main

if __name__ == "__main__":
    sys.exit(main())
