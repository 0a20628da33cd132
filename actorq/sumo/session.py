"""One run of SUMO, inside this process: its lights, its detectors and its figures.

A round is two slots. In each, a junction gives green to one link or to none. When green changes
hands, the slot begins with yellow for the link that had it.
"""

import contextlib
import os
import re
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from actorq.model.maps import ABSENT
from actorq.sumo.network import Network
from actorq.support.errors import ActorqError, InputError, import_extra

GRIDLOCK = 60  # seconds of green in which a link's cars could not move


class Settings(NamedTuple):
    """As the arguments of `compare`. Times are in seconds."""

    network: str
    routes: list[str]
    additional: list[str]
    begin: int
    seconds: int
    slot: int
    yellow: int
    seed: int
    halted: bool
    teleport: int

    @property
    def files(self) -> list[str]:
        return [self.network, *self.routes, *self.additional]

    @property
    def rounds(self) -> int:
        """The last may be cut short."""
        return -(-self.seconds // (2 * self.slot))


class Session:
    """Made by `opened`. `longest` has the longest queue after each round."""

    def __init__(
        self, network: Network, settings: Settings, folder: Path, on_second: Callable[[int], object]
    ) -> None:
        with contextlib.redirect_stdout(sys.stderr):  # where it may print a warning
            self._sumo = import_extra("libsumo", "sumo", "running SUMO")
        self._network, self._settings, self._on_second = network, settings, on_second
        self._log, self._trips = folder / "log.txt", folder / "trips.xml"
        self._green = [ABSENT] * network.streets.junctions  # the link that has it, by junction
        self._widths: dict[str, int] = {}  # the letters in each light's state
        self._blocked = [0] * network.streets.links  # seconds of green since its cars last moved
        self._second = self._teleports = self._collisions = 0
        self._gridlock: dict[str, Any] | None = None
        self.longest: list[int] = []

    @contextlib.contextmanager
    def _quietly(self) -> Iterator[None]:
        """SUMO writes to this process's standard error, and often raises with no words at all."""
        sys.stderr.flush()
        with open(self._log, "ab") as log:
            usual = os.dup(2)
            try:
                os.dup2(log.fileno(), 2)
                yield
            except (self._sumo.TraCIException, self._sumo.FatalTraCIError) as error:
                _, _, said = self._log.read_text(errors="replace").partition("Error: ")
                words = " ".join(f"{said} {error}".replace("Process Error", "").split())
                raise InputError(f"SUMO: {words.partition(' Error: ')[0]}") from None
            finally:
                os.dup2(usual, 2)
                os.close(usual)

    def start(self, *, takes_the_lights: bool) -> None:
        """Play the first second too, so that the cars that stand there from the start are seen."""
        settings = self._settings
        options = {
            "net-file": settings.network,
            "route-files": ",".join(settings.routes),
            "route-steps": 0,  # read all of them now, so that a mistake costs no work
            "begin": settings.begin,
            "seed": settings.seed,
            "time-to-teleport": settings.teleport,
            "tripinfo-output": self._trips,
            "tripinfo-output.write-unfinished": True,
            "tripinfo-output.write-undeparted": True,
            "no-step-log": True,
        }
        if settings.additional:
            options["additional-files"] = ",".join(settings.additional)
        with self._quietly():
            self._sumo.start(["sumo", *(f"--{name}={value}" for name, value in options.items())])
            if takes_the_lights:
                lights = {signal.light for each in self._network.signals for signal in each}
                state_of = self._sumo.trafficlight.getRedYellowGreenState
                self._widths = {light: len(state_of(light)) for light in sorted(lights)}
                self._show({})
            self._play_until(1)

    def queues(self) -> list[int]:
        edge = self._sumo.edge
        cars = (
            edge.getLastStepHaltingNumber
            if self._settings.halted
            else edge.getLastStepVehicleNumber
        )
        return [sum(map(cars, edges)) for edges in self._network.edges]

    def play_round(self, green: Sequence[int] | None = None) -> list[int]:
        """Give each link so many slots, or leave that to the program. Returns the queues."""
        slot, seconds = self._settings.slot, self._settings.seconds
        turns = (
            None if green is None else [self._turns(at, green) for at in range(len(self._green))]
        )
        for half in range(2):
            began = (2 * len(self.longest) + half) * slot
            with self._quietly():
                if turns and began < seconds:
                    self._change_to([each[half] for each in turns], began)
                self._play_until(began + slot)
                if began + slot <= seconds:
                    self._look_for_gridlock()
            self._on_second(self._second)
        self.longest.append(max(queues := self.queues()))
        return queues

    def _turns(self, junction: int, green: Sequence[int]) -> list[int]:
        """Who has each slot. Beginning with the link that has green already saves a yellow."""
        turns = [link for link in self._network.ways_in[junction] for _ in range(green[link])]
        turns += [ABSENT] * (2 - len(turns))
        return sorted(turns, key=lambda link: link != self._green[junction])

    def _change_to(self, links: list[int], began: int) -> None:
        letters: dict[int, str] = {}
        for old, new in zip(self._green, links, strict=True):
            letters |= {new: "G"} if old in (new, ABSENT) else {old: "y"}
        if "y" in letters.values() and self._settings.yellow:
            self._show(letters)
            self._play_until(began + self._settings.yellow)
        self._green = links
        self._show(dict.fromkeys(links, "G"))

    def _show(self, letters: dict[int, str]) -> None:
        """Set the signals of some links, and all the others to red."""
        states = {light: ["r"] * width for light, width in self._widths.items()}
        for link, letter in letters.items():
            for light, place in self._network.signals[link] if link != ABSENT else ():
                states[light][place] = letter
        for light, state in states.items():
            self._sumo.trafficlight.setRedYellowGreenState(light, "".join(state))

    def _play_until(self, second: int) -> None:
        simulation = self._sumo.simulation
        while self._second < min(second, self._settings.seconds):
            simulation.step()
            self._second += 1
            self._teleports += simulation.getStartingTeleportNumber()
            self._collisions += len(simulation.getCollisions())

    def _look_for_gridlock(self) -> None:
        """As a slot ends, note the links that had green in it, and whose first cars never moved."""
        if self._gridlock is not None:
            return
        vehicle, slot = self._sumo.vehicle, self._settings.slot
        for link in (link for links in self._network.ways_in for link in links):
            firsts = next(filter(None, map(self._first_cars, self._network.edges[link][::-1])), [])
            if not firsts or min(map(vehicle.getWaitingTime, firsts)) < slot:
                self._blocked[link] = 0
            elif any(state in "Gg" for car in firsts for *_, state in vehicle.getNextTLS(car)[:1]):
                self._blocked[link] += slot
        if (most := max(self._blocked)) >= GRIDLOCK:
            name = self._network.streets.name(self._blocked.index(most))
            self._gridlock = {"second": self._second, "link": name}

    def _first_cars(self, edge: str) -> list[str]:
        lanes = (f"{edge}_{lane}" for lane in range(self._sumo.edge.getLaneNumber(edge)))
        return [cars[-1] for cars in map(self._sumo.lane.getLastStepVehicleIDs, lanes) if cars]

    def close(self) -> None:
        if self._sumo.simulation.isLoaded():
            with self._quietly():
                self._sumo.close()

    def figures(self) -> dict[str, Any]:
        """End the run, since only then does SUMO write down the cars that have not arrived."""
        self.close()
        delays, arrived, outside = [], 0, 0
        for _, trip in ElementTree.iterparse(self._trips):
            if trip.tag != "tripinfo":
                continue
            lost, waited, departed, ended = (
                float(trip.attrib[key]) for key in ("timeLoss", "departDelay", "depart", "arrival")
            )
            if departed >= 0 or waited >= 1:  # or it was due after the last step began
                delays.append(lost + waited)
                arrived += ended >= 0 and not trip.get("vaporized")
                outside += departed < 0
            trip.clear()
        warnings = re.findall(
            r"^Warning: (.*)", self._log.read_text(errors="replace"), re.MULTILINE
        )
        others = [line for line in warnings if "teleport" not in line.lower()]
        return {
            "mean_delay": statistics.fmean(delays) if delays else None,
            "mean_longest": statistics.fmean(self.longest),
            "arrived": arrived,
            "cars": len(delays),
            "waiting_to_depart": outside,
            "teleports": self._teleports,
            "collisions": self._collisions,
            "gridlock": self._gridlock,
            "warnings": len(others),
            "first_warning": next(iter(others), None),
            "longest_by_round": self.longest,
        }


@contextlib.contextmanager
def opened(
    network: Network,
    settings: Settings,
    on_second: Callable[[int], object],
    *,
    takes_the_lights: bool,
) -> Iterator[Session]:
    """Start SUMO, and stop it when the block ends, however that is."""
    with tempfile.TemporaryDirectory(prefix="actorq-") as folder:
        session = Session(network, settings, Path(folder), on_second)
        if session._sumo.simulation.isLoaded():
            raise ActorqError(
                "libsumo is running already, and a process can have only one; close it"
            )
        with contextlib.closing(session):
            session.start(takes_the_lights=takes_the_lights)
            yield session
