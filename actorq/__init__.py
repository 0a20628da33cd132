"""An actor simulator of green-time control on a network of queues.

Picture a map of one-way `Streets`, or a `Torus`: a grid that wraps round at its edges. Each *link*,
the stretch of street between two junctions, holds a queue of *agents*. In each *round* a junction
has two *green slots* to share between the two links that enter it, and each slot lets one agent
through. A *control* decides who gets them, and aims to make the longest queue as short as can be.

Describe a run with a `Scenario`, give that to `run`, and read the `Result`. Only the names here,
and those in `actorq.loads`, `actorq.rules`, `actorq.envs`, `actorq.sumo` and `actorq.testing`, are
public.

Example:
    >>> import actorq as aq
    >>> result = aq.run(aq.Scenario(4, aq.loads.scrambled(40), control="balance"))
    >>> print(result.verdict, result.longest)
    optimal 40
"""

from actorq import envs, loads, rules, sumo
from actorq.control.controls import central
from actorq.control.plans import NetworkView
from actorq.control.protocols import LinkHandle, Protocol
from actorq.control.switches import Switch
from actorq.control.view import Decision, LinkView
from actorq.engines.actors.simulation import Simulation, open_simulation
from actorq.engines.actors.stepper import Stepper
from actorq.engines.resume import resume
from actorq.engines.run import run
from actorq.model.dynamics import Flow
from actorq.model.streets import Streets
from actorq.model.torus import Torus
from actorq.model.traffic import Traffic
from actorq.record.verdict import Verdict
from actorq.report.result import Interrupted, Result
from actorq.scenario.events import Add, Close
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario
from actorq.scenario.script import (
    Corrupt,
    Crash,
    Deadline,
    Delay,
    Deliver,
    Drop,
    Duplicate,
    InOrder,
    Lie,
    Partition,
    Script,
    Timeout,
)
from actorq.scenario.timing import Timing
from actorq.studies.compare import compare
from actorq.studies.falsify import falsify
from actorq.studies.optimum import check_optimum, check_schedule, find_optimum, save_schedule
from actorq.studies.sweep.results import Sweep
from actorq.studies.sweep.sweep import sweep
from actorq.support.errors import (
    ActorqError,
    Deadlock,
    InputError,
    InvariantError,
    ProtocolError,
    RuleError,
    SlowEngineWarning,
)
from actorq.trace.file.selection import Recording
from actorq.trace.trace import Trace

__all__ = [
    "ActorqError",
    "Add",
    "Close",
    "Corrupt",
    "Crash",
    "Deadline",
    "Deadlock",
    "Decision",
    "Delay",
    "Deliver",
    "Drop",
    "Duplicate",
    "Faults",
    "Flow",
    "InOrder",
    "InputError",
    "Interrupted",
    "InvariantError",
    "Lie",
    "LinkHandle",
    "LinkView",
    "NetworkView",
    "Partition",
    "Protocol",
    "ProtocolError",
    "Recording",
    "Result",
    "RuleError",
    "Scenario",
    "Script",
    "Simulation",
    "SlowEngineWarning",
    "Stepper",
    "Streets",
    "Sweep",
    "Switch",
    "Timeout",
    "Timing",
    "Torus",
    "Trace",
    "Traffic",
    "Verdict",
    "central",
    "check_optimum",
    "check_schedule",
    "compare",
    "envs",
    "falsify",
    "find_optimum",
    "loads",
    "open_simulation",
    "resume",
    "rules",
    "run",
    "save_schedule",
    "sumo",
    "sweep",
]
