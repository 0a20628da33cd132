import nbformat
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


def test_a_notebook_steps_across_cells_and_forks(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    NotebookClient(notebook, timeout=60, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.data["text/plain"] for cell in notebook.cells for output in cell.outputs]
    assert shown[0].startswith("<Stepper after round 2")
    assert shown[1:] == ["((0, 'Drain'), (2, 'balance'))", "True", "True"]
