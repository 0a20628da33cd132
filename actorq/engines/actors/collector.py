"""Collect garbage less often while actors run.

Every message is a short-lived container, and Python's default schedule would walk all the tasks
again and again to find cycles that messages never form. That made large tori dearer by the link.
"""

import contextlib
import gc
import threading
from collections.abc import Iterator

THRESHOLD = 200_000

_lock = threading.Lock()
_borrowed: list[tuple[int, int, int]] = []  # one entry for each open simulation


@contextlib.contextmanager
def patient_collector() -> Iterator[None]:
    """Simulations may overlap, and the last to close puts the setting back."""
    with _lock:
        original = _borrowed[0] if _borrowed else gc.get_threshold()
        _borrowed.append(original)
        if original[0]:  # 0 means that the user has turned collection off
            gc.set_threshold(max(original[0], THRESHOLD), *original[1:])
    try:
        yield
    finally:
        with _lock:
            _borrowed.pop()
            if not _borrowed:
                gc.set_threshold(*original)
