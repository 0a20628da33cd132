"""A progress bar, shown only on a terminal and only once the work has proved long."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    unit: str, total: int | None = None, *, show: bool = True, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of units done so far."""
    if not (show and sys.stderr and sys.stderr.isatty()):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit=f" {unit}", delay=0.5, leave=False) as bar:
        yield lambda count: bar.update(count - bar.n)
