"""`Stepper`: the actors' own nodes, network and clocks, played from ordinary Python."""

import contextlib
import reprlib
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from actorq.control.controls import Control, ControlLike, as_control, is_own
from actorq.engines.actors.collector import patient_collector
from actorq.engines.actors.copying import Image
from actorq.engines.actors.inline import at_once
from actorq.engines.actors.playing import Playing
from actorq.engines.actors.world import World, copy_from
from actorq.engines.past import Past
from actorq.model.dynamics import BOTH, Flow
from actorq.report.result import Interrupted, Result
from actorq.scenario import branches
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario, users_code
from actorq.support.errors import ActorqError, InputError
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.usercode.snapshot import CannotCopy
from actorq.usercode.variables import Variables


class CannotFork(InputError):
    """The user's code holds something that cannot be copied."""


class Stepper(Playing):
    """A run that you step through from ordinary Python, with no ``async`` and nothing to close.

    It plays the same links, protocols and faults as the actors, without their tasks, and gives the
    same results. It can be kept between the cells of a notebook, and forked.

    Args:
        scenario: What to run.
        history: Whether `result` should have every round's queues and greens.

    Attributes:
        network: The `NetworkControls`, to watch, drop or delay messages.

    Raises:
        InputError: If the map is too large for actors.

    Example:
        >>> import actorq as aq
        >>> stepper = aq.Stepper(aq.Scenario(4))
        >>> stepper.step()
        >>> stepper.step({"r2c3E": aq.Flow.FORWARD})
        >>> stepper.fork(control="balance").run().controls
        ((0, 'paper-local'), (2, 'balance'))
        >>> stepper.round
        2
    """

    __slots__ = ("__dict__", "__weakref__", "_broken")  # so the dict has only the user's additions
    _warns_of_sharing = True

    def __init__(self, scenario: Scenario, *, history: bool = False) -> None:
        super().__init__(World(scenario, inline=True, history=history))
        self._broken: BaseException | None = None

    @classmethod
    def from_trace(
        cls,
        path: PathLike,
        scenario: Scenario | None = None,
        *,
        at: int | None = None,
        history: bool = False,
    ) -> "Stepper":
        """Make a stepper that stands where a recorded run stood after some round.

        The rounds up to there are played again, and checked against the trace.

        Args:
            path: The trace.
            scenario: A trace holds no code. If the run used a control or a rate function of your
                own, give a scenario that has it.
            at: The round, by default the trace's last whole one.
            history: Whether `result` should have every round's queues and greens.

        Raises:
            InputError: If the trace lacks something, or its rounds come out otherwise.
        """
        with Past(path, at) as past:
            stepper = cls(past.scenario(scenario), history=history)
            with progress_bar("rounds", past.round) as on_round:
                while stepper.round < past.round:
                    stepper.step()
                    past.check(stepper._world.observer.state)
                    on_round(stepper.round)
        return stepper

    def __repr__(self) -> str:
        return f"<Stepper after round {self.round}: longest queue {self.queues.max()}>"

    def step(self, flows: Mapping[str | int, Flow] | None = None) -> None:
        """Play one round. Ctrl-C takes effect once it is over.

        Args:
            flows: What some links ask for in this round, by name or id, in place of what they
                decide. Their control still runs, and a crashed link still asks for nothing.

        Raises:
            InputError: If `flows` is not a dict from links to flows, or the timing is free.
            RuleError: As for `actorq.run`. The stepper cannot go on after one.
            ProtocolError: Likewise.
        """
        overrides = self._checked(flows) if flows is not None else {}
        with self._whole_round():
            self._clock.agendas.overrides[self.round + 1] = overrides
            at_once(self._world.play())

    def run(self) -> Result:
        """Step until the run is `finished`, and return its `Result`.

        Raises:
            Interrupted: On Ctrl-C. The stepper can go on afterwards.
        """
        with patient_collector(), progress_bar("rounds", self.scenario.rounds) as on_round:
            try:
                while not self.finished:
                    self.step()
                    on_round(self.round)
            except KeyboardInterrupt:
                raise Interrupted(self.result()) from None
        self._warn_of_unmatched()
        return self.result()

    def fork(self, control: ControlLike | None = None, faults: Faults | None = None) -> "Stepper":
        """Return an independent copy, which goes on from here as this one would.

        It has its own copy of your objects and your variables, and of the global random generators,
        so neither run can disturb the other. Your classes and functions are the same ones. If your
        code reaches further, as to a file, a warning says that the two share it. Intercepts in
        force stay so in the copy, for good.

        Args:
            control: Takes over from the next round, in place of any switches still to come.
            faults: Take the place of the scenario's from the next round, and of any crashes and
                intercepts. Their rounds still count from the start of the run.

        Raises:
            InputError: If your code holds something that cannot be copied, such as a generator.
        """
        if control is not None or faults is not None:
            branches.check_can_branch(self.scenario)
        if not isinstance(faults, Faults | None):
            raise InputError(f"faults must be a Faults, not {faults!r}")
        control = None if control is None else as_control(control)
        twin, control, faults = self._copy(control, faults)
        scenario = twin.scenario
        if control is not None:
            made = (after for after, _ in twin._clock.schedule.made_by(self.round))
            scenario = branches.with_later_control(scenario, made, self.round, control)
        if faults is not None:
            scenario = branches.with_later_faults(scenario, self.round, faults)
        if scenario is not twin.scenario:
            go_on_as(twin, scenario, same_controls=control is None)
        return twin

    def __deepcopy__(self, memo: object = None) -> "Stepper":
        return self.fork()

    __copy__ = __deepcopy__

    def _copy(
        self, control: Control | None, faults: Faults | None = None
    ) -> tuple["Stepper", Control | None, Faults | None]:
        """Copy the run, and what a fork is to be given, which may share code with it."""
        if self._broken is not None:
            raise self._broken
        given = {"the new control": control, "the new faults": faults}
        is_theirs = any(
            each and is_own(each) for each in (control, None if faults is None else faults.fallback)
        )
        world, added = self._world, {"the stepper's attributes": vars(self)} if vars(self) else {}
        try:
            code = world.take_users_code_apart((given if is_theirs else {}) | added)
            with world.own_variables():
                copy, values = copy_from(Image(world, world.clock, code))
                if code and copy.variables and code.snapshot.may_draw:
                    copy.variables.add_global_generators()
        except CannotCopy as error:
            raise CannotFork(f"cannot fork: your code {error}") from error
        if code:
            # With variables, even none, the parent waits while a fork on another thread has a turn.
            world.variables = world.variables or Variables([])
            if self._warns_of_sharing and (outside := code.snapshot.outside):
                warnings.warn(f"your code {outside}; a fork has no copy of that", stacklevel=3)
        twin = object.__new__(type(self))
        Playing.__init__(twin, copy)
        twin._broken = None
        vars(twin).update(*(values[name] for name in added))
        return twin, *(values.get(name, each) for name, each in given.items())  # type: ignore[return-value]

    def _checked(self, flows: Mapping[str | int, Flow]) -> dict[int, Flow]:
        if not hasattr(flows, "items"):
            raise InputError(f"flows are a dict from links to flows, not {reprlib.repr(flows)}")
        overrides = {}
        for link, flow in flows.items():
            if type(flow) is not Flow and not (flow is BOTH and self.scenario.torus.has_gaps):
                raise InputError(f"{reprlib.repr(flow)} for {link} is not a Flow")
            overrides[self.scenario.torus.id(link)] = flow
        if overrides:
            branches.check_can_branch(self.scenario)
        return overrides

    @contextlib.contextmanager
    def _whole_round(self) -> Iterator[None]:
        """A half-played round cannot go on, so hold Ctrl-C back unless it is pressed twice."""
        if self._broken is not None:
            raise self._broken
        pressed: list[object] = []

        def hold_back(*arguments: Any) -> None:
            if pressed:
                raise KeyboardInterrupt
            pressed.append(arguments)

        is_main = threading.current_thread() is threading.main_thread()
        holding = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if holding:
            signal.signal(signal.SIGINT, hold_back)
        try:
            yield
        except BaseException as error:
            cut_short = ActorqError(f"round {self.round + 1} was cut short, so it cannot go on")
            self._broken = error if isinstance(error, Exception) else cut_short
            raise
        finally:
            if holding:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt


def fork_for(stepper: Stepper, control: Control) -> tuple[Stepper, Control]:
    """A fork, and a control for it, which is copied too if it may share state with the run."""
    if not users_code(stepper.scenario):
        return stepper.fork(), control
    twin, copied, _ = stepper._copy(control)
    return twin, copied or control


def go_on_as(stepper: Stepper, scenario: Scenario, *, same_controls: bool) -> None:
    """Make a stepper go on as a scenario that is the same as its own so far."""
    stepper._world.go_on_as(scenario, same_controls=same_controls)
    stepper.scenario = scenario
