"""The viewer inside a notebook, which stores whatever it shows and so must be shown little."""

from html import escape

from actorq.support.errors import InputError
from actorq.trace.file.reader import TraceFile
from actorq.trace.viewer.page import page, window_of

_MOST_BYTES = 3_000_000
_MOST_LINK_ROUNDS, _MOST_MESSAGES = 500_000, 50_000


def inline(trace: TraceFile) -> str:
    """The viewer in a frame, or else a paragraph that says why it cannot be shown."""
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
    html, _ = page(trace, window_of(trace, None, _MOST_MESSAGES), lambda round: None)
    # The sandbox keeps the page's scripts away from the notebook.
    frame = (
        f'<iframe srcdoc="{escape(html)}" sandbox="allow-scripts" title="actorq viewer" '
        'style="width: 100%; height: 720px; border: 1px solid #ccc"></iframe>'
    )
    return frame if len(frame.encode()) <= _MOST_BYTES else None
