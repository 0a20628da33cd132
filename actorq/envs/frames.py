"""An episode as it stands, on the map that traces are drawn on. This imports Matplotlib."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.typing import NDArray

from actorq.envs.episode import Episode
from actorq.record.state import State
from actorq.trace.draw.layout import lay_out
from actorq.trace.draw.queue_map import QueueMap

Frame = NDArray[np.uint8]


def frame_of(episode: Episode) -> Frame:
    """Rows of RGB pixels. All the frames of one map have the same size."""
    stepper, views = episode.stepper, episode.views
    torus, queues, start = stepper.scenario.torus, stepper.queues, stepper.scenario.queues
    down = [link for link, view in enumerate(views) if view is None]
    shift = np.array([view.shift if view else 0 for view in views], np.int8)
    state = State(
        round=stepper.round,
        queues=queues,
        in_transit=stepper.in_transit,
        shift=shift,
        green=shift + 1,
        passed=np.zeros_like(shift),  # which a map does not show
    )

    both = np.concatenate([start, queues])  # so that a colour keeps its meaning while it can
    drawing = QueueMap(torus, lay_out(torus), None, int(both.min()), int(both.max()))
    canvas: Any = FigureCanvasAgg(drawing.axes.figure)
    moment = f"after round {state.round:,}" if state.round else "at the start"
    drawing.finish(f"{moment}\n{drawing.show(state, down)}")
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def show(frame: Frame, window: str, seconds: float) -> None:
    """Put a frame in the window of that name, and leave it there for a moment."""
    from matplotlib import pyplot

    figure = pyplot.figure(window, clear=True)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    axes.imshow(frame)
    pyplot.pause(seconds)


def close(window: str) -> None:
    from matplotlib import pyplot

    pyplot.close(window)
