import base64

import nbformat
import pytest
from nbclient import NotebookClient

CELLS = [
    """
import actorq as aq

MARGIN = 2

class Drain(aq.Protocol):
    def start(self, link):
        link.send(link.pred, "queue", link.queue)

    def on_queue(self, link, sender, queue):
        self.lead = link.queue - queue

    def decide(self, link):
        return aq.Flow.FORWARD if self.lead > MARGIN else aq.Flow.HOLD

scenario = aq.Scenario(4, control=Drain, rounds=10)
stepper = aq.Stepper(scenario)
stepper.step()
""",
    "stepper.step(); stepper",
    "twin, other = stepper.fork(), stepper.fork(control='balance')",
    "other.run().controls",
    "(twin.run().queues == stepper.run().queues).all().item()",
    "stepper.result().to_json() == aq.run(scenario).to_json()",
]
PICTURES = [
    "result = aq.run(aq.Scenario(2, rounds=1), trace='run.db'); result.plot()",
    "trace = aq.Trace('run.db'); trace.draw_map()",
    "trace.draw_spacetime()",
    # From here on pyplot has IPython show figures too, which must not make two of any.
    "import matplotlib.pyplot as plt; trace.draw_map(ax=plt.subplots()[1])",
    "result.plot()",
]
PAGES = ["trace.draw_animation(rounds=0)", "trace", "trace.close(); trace"]


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """What each cell showed, in order, from one fresh kernel."""
    cells = list(map(nbformat.v4.new_code_cell, CELLS + PICTURES + PAGES))
    resources = {"metadata": {"path": tmp_path_factory.mktemp("notebook")}}
    NotebookClient(nbformat.v4.new_notebook(cells=cells), timeout=60, resources=resources).execute()
    return [[output.get("data", {}) for output in cell.outputs] for cell in cells]


def test_a_notebook_steps_across_cells_and_forks(outputs):
    shown = [output["text/plain"] for cell in outputs[: len(CELLS)] for output in cell]
    assert shown[0].startswith("<Stepper after round 2")
    assert shown[1:] == ["((0, 'Drain'), (2, 'balance'))", "True", "True"]


def test_each_figure_is_one_picture(outputs):
    for source, cell in zip(PICTURES, outputs[len(CELLS) :], strict=False):
        pictures = [base64.b64decode(each["image/png"]) for each in cell if "image/png" in each]
        assert [picture[1:4] for picture in pictures] == [b"PNG"], source


def test_an_animation_plays_and_a_trace_shows_its_viewer(outputs):
    (animation,), (viewer,), (closed,) = outputs[-len(PAGES) :]
    assert animation["text/html"].startswith('<img src="data:image/gif;base64,R0lGOD')
    assert viewer["text/html"].startswith("<iframe srcdoc=")
    assert "closed" in closed["text/html"]
