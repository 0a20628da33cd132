"""The viewer inside a notebook, which stores whatever it shows and so must be shown little."""

from html import escape

from actorq.support.errors import InputError
from actorq.support.spans import Span
from actorq.trace.file.reader import TraceFile
from actorq.trace.viewer.page import page

_MOST_BYTES = 3_000_000
_MOST_LINK_ROUNDS, _MOST_MESSAGES = 500_000, 50_000


def inline(trace: TraceFile) -> str:
    """Make the HTML that a notebook shows for a trace.

    Args:
        trace: The run.

    Returns:
        The viewer in a frame, or else a paragraph that says why it cannot be shown.
    """
    try:
        if frame := _frame(trace):
            return frame
    except InputError as error:
        return f"<p>{escape(str(error))}</p>"
    return (
        f"<p>{escape(str(trace.path))} is too large to show in a notebook. Write the viewer to a "
        "file with <code>view('run.html')</code>, or draw a round with <code>draw_map()</code>.</p>"
    )


def _frame(trace: TraceFile) -> str | None:
    if trace.torus.links * (trace.rounds + 1) > _MOST_LINK_ROUNDS:
        return None
    html, _ = page(trace, _window(trace), lambda round: None)
    # The sandbox keeps the page's scripts away from the notebook.
    frame = (
        f'<iframe srcdoc="{escape(html)}" sandbox="allow-scripts" title="actorq viewer" '
        'style="width: 100%; height: 720px; border: 1px solid #ccc"></iframe>'
    )
    return frame if len(frame.encode()) <= _MOST_BYTES else None


def _window(trace: TraceFile) -> Span | None:
    """The first rounds, as many as have few enough messages, and at least one. None is all."""
    sql = "SELECT round FROM message ORDER BY round LIMIT 1 OFFSET ?"
    for (too_far,) in trace.rows(sql, _MOST_MESSAGES):
        first = trace.recorded.rounds.first
        return Span(first, max(first, too_far - 1))
    return None
