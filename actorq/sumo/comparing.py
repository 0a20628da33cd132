"""`compare`: several controls on one SUMO network, with the same demand and seed."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs

from actorq.control.controls import Control, ControlLike, as_controls
from actorq.engines.road import run_on_road
from actorq.engines.run import check_fits
from actorq.model.traffic import Road
from actorq.protocol.kinds import shared_by
from actorq.scenario.faults import Faults
from actorq.scenario.scenario import Scenario
from actorq.scenario.timing import Timing
from actorq.sumo.network import Network, check_readable, read_network
from actorq.sumo.report import RoadComparison
from actorq.sumo.session import Settings, opened
from actorq.support.errors import ActorqError, InputError, whole
from actorq.support.files import PathLike
from actorq.support.progress import progress_bar
from actorq.support.writing import check_writable
from actorq.trace.file.selection import Recording, as_recording

PROGRAM = "program"
USUAL = (PROGRAM, "fixed", "longest-first", "max-pressure")
MOST_SECONDS = 10**7


def compare(
    network: PathLike,
    routes: PathLike | Iterable[PathLike],
    controls: Iterable[ControlLike] | ControlLike = USUAL,
    *,
    additional: PathLike | Iterable[PathLike] = (),
    seconds: int = 900,
    slot: int = 10,
    yellow: int = 2,
    seed: int = 1,
    begin: int = 0,
    halted: bool = False,
    teleport: int = 300,
    faults: Faults | None = None,
    talk: int | None = None,
    trace: Recording | PathLike | None = None,
    progress: bool = True,
) -> RoadComparison:
    """Let each of some controls run the lights of a SUMO network, and return a `RoadComparison`.

    The links are real actors. In each round they talk and agree on green, SUMO plays the two slots,
    and each link then reads its queue from the road. SUMO runs inside this process.

    Args:
        network: A ``.net.xml`` file that `read_map` can read.
        routes: Its demand: one ``.rou.xml`` file, or several.
        controls: Each in any form that `Scenario` takes. ``"program"`` leaves the lights to the
            network's own signal program.
        additional: SUMO's additional files, as for bus stops, types of car or a signal program.
        seconds: How long to simulate.
        slot: The seconds in one green slot. A round has two.
        yellow: The seconds that a change of green takes from the slot that follows it.
        seed: Fixes SUMO's draws, and those of the controls and the faults.
        begin: The time, in the routes' own seconds, at which to start.
        halted: Whether a link's queue is only its halted cars, and not all that are on it.
        teleport: The seconds after which SUMO lifts a stuck car further along its route, or 0 for
            never.
        faults: The `Faults` of the links' messages and of the actors.
        talk: As in a `Timing`, the ticks for which a protocol may talk. They take no road time.
        trace: A path or a `Recording`. With several controls, each one's name is added to it.
        progress: Whether to show a progress bar on a terminal.

    Raises:
        InputError: If the extra ``sumo`` is not installed, a control does not fit the network, or
            actorq or SUMO refuses a file.
        RuleError: If a control of your own raises, or returns nonsense.
        KeyboardInterrupt: On Ctrl-C. Like any error once the runs have begun, it has a
            ``comparison`` of the controls that had finished.
    """
    slot = whole("the seconds of a slot", slot, 1, 3600)
    settings = Settings(
        network=os.fspath(network),
        routes=_paths(routes),
        additional=_paths(additional),
        begin=whole("the second to begin at", begin, 0, 10**9),
        seconds=whole("the seconds to simulate", seconds, 1, MOST_SECONDS),
        slot=slot,
        yellow=whole("the seconds of yellow", yellow, 0, slot - 1),
        seed=whole("SUMO's seed", seed, 0, 2**31 - 1),
        halted=bool(halted),
        teleport=whole("the seconds before a teleport", teleport, 0, MOST_SECONDS),
    )
    roads = read_network(network)
    for file in settings.files:
        check_readable(file)
        if "," in file:
            raise InputError(f"SUMO takes a comma for the end of a path, so it cannot read {file}")
    scenarios = _scenarios(roads, settings, controls, faults or Faults(), Timing(talk=talk))
    recordings = _recordings(
        as_recording(trace), [name for name in scenarios if scenarios[name]], settings
    )

    rows: list[dict[str, Any]] = []
    with progress_bar("seconds", seconds * len(scenarios), show=progress) as on_second:

        def on_own_second(second: int) -> None:
            on_second(len(rows) * seconds + second)

        try:
            for name, scenario in scenarios.items():
                recording = recordings.get(name)
                with opened(
                    roads, settings, on_own_second, takes_the_lights=bool(scenario)
                ) as sumo:
                    if scenario:
                        run_on_road(
                            scenario.replace(load=sumo.queues()), sumo.play_round, recording
                        )
                    while len(sumo.longest) < settings.rounds:
                        sumo.play_round()
                    traced = recording and os.fspath(recording.path)
                    rows.append({"control": name, **sumo.figures(), "trace": traced})
        except (KeyboardInterrupt, ActorqError) as error:
            vars(error)["comparison"] = RoadComparison(rows, roads.streets, settings)
            raise
    return RoadComparison(rows, roads.streets, settings)


def _paths(given: PathLike | Iterable[PathLike]) -> list[str]:
    return [
        os.fspath(each) for each in ([given] if isinstance(given, str | os.PathLike) else given)
    ]


def _scenarios(
    roads: Network, settings: Settings, given: Any, faults: Faults, timing: Timing
) -> dict[str, Scenario | None]:
    """By name, each control's scenario, checked before any run. The program has none."""
    listed = [given] if isinstance(given, str) or callable(given) else list(given)
    on_actors = [each for each in listed if not (isinstance(each, str) and each == PROGRAM)]
    controls: list[Control] = as_controls(on_actors) if on_actors or not listed else []
    if faults and not controls:
        raise InputError("the network's own program sends no messages, so it can have no faults")
    common: dict[str, Any] = {
        "seed": settings.seed,
        "rounds": settings.rounds,
        "faults": shared_by(faults, controls) if isinstance(faults, Faults) else faults,
        "timing": timing,
        "traffic": Road(slot=settings.slot, yellow=settings.yellow, halted=settings.halted),
    }
    scenarios: dict[str, Scenario | None] = {}
    for each in listed:
        if isinstance(each, str) and each == PROGRAM:
            scenarios[PROGRAM] = None
            continue
        control = controls.pop(0)
        name = f"{PROGRAM} (own)" if control.name == PROGRAM else control.name
        scenarios[name] = scenario = Scenario(roads.streets, "uniform:0", control=control, **common)
        check_fits(scenario, "actors")
    return scenarios


def _recordings(
    given: Recording | None, controls: list[str], settings: Settings
) -> dict[str, Recording]:
    if given is None:
        return {}
    if not controls:
        raise InputError(
            "the network's own program sends no messages, so there is nothing to trace"
        )
    recordings: dict[str, Recording] = {}
    for number, name in enumerate(controls, start=1):
        path, words = Path(given.path), re.sub(r"\W+", "-", name).strip("-")[:60]
        if len(controls) > 1:
            path = path.with_stem(f"{path.stem}-{words}")
        if any(path == each.path for each in recordings.values()):
            path = path.with_stem(f"{path.stem}-{number}")
        check_writable(path, regular=True, database=True)
        if path.exists() and any(map(path.samefile, settings.files)):
            raise InputError(f"{path} is one of SUMO's files, so it cannot be the trace")
        if path.exists() and not given.overwrite:
            raise InputError(f"{path} exists; choose another name, or overwrite it (--force)")
        recordings[name] = attrs.evolve(given, path=path)
    return recordings
