"""Controls, links and properties such as users wrote for release 5191191."""

import collections
import dataclasses
import enum

import numpy as np

import actorq as aq
from actorq.testing import Link

FORWARD, HOLD = aq.Flow.FORWARD, aq.Flow.HOLD


class Elect(aq.Protocol):
    """Free talk in stages, whose `trail` depends on the order in which it hears."""

    def start(self, link):
        self.best, self.leader, self.trail = link.queue, -1, 0
        link.send(link.neighbours, "longest", self.best)

    def on_longest(self, link, sender, value):
        self.trail = (3 * self.trail + sender) % 101
        if value > self.best:
            self.best = value
            link.send(link.neighbours, "longest", value)

    def lull(self, link):
        if link.stage == 1 and link.queue == self.best:
            self.on_candidate(link, link.id, link.id)
        elif link.stage == 2 and self.leader == link.id:
            link.announce(("leader", link.queue))
        return link.stage == 1

    def on_candidate(self, link, sender, candidate):
        if candidate > self.leader:
            self.leader = candidate
            link.send([link.succ, link.orth], "candidate", candidate)

    def decide(self, link):
        return FORWARD if self.leader == link.id or self.trail % 7 == 0 else HOLD


class Gossip(aq.Protocol):
    """Lockstep, with a parameter, draws, a memory and receivers that change what they are sent."""

    hops = 2

    def __init__(self, margin=1):
        self.margin, self.moods = margin, [0]

    def start(self, link):
        self.ahead = None
        link.send([link.pred, link.orth], "news", {"queue": link.queue, "moods": self.moods})
        self.moods[0] = (self.moods[0] + 1) % 5

    def on_news(self, link, sender, news):
        news["moods"].append(link.id)
        self.moods[0] = (2 * self.moods[0] + sum(news["moods"])) % 5
        if sender == link.succ:
            self.ahead = news["queue"]
        link.send(sender, "thanks")

    def on_thanks(self, link, sender, body):
        self.moods[0] = (3 * self.moods[0] + sender) % 5

    def lull(self, link):
        if link.random() < 0.3:
            link.send(link.borth, "thanks")

    def decide(self, link):
        if self.ahead is None or not self.moods[0]:
            return aq.Flow.BACKWARD
        return FORWARD if link.queue > self.ahead + self.margin else HOLD


class Mood(enum.Enum):
    CALM = "calm"
    KEEN = "keen"


@dataclasses.dataclass
class Letter:
    mood: Mood
    queues: np.ndarray
    seen: set


Tally = collections.namedtuple("Tally", "keen calm")


class Collects(aq.Protocol):
    """Its bodies and its state are of many types, and its state comes to repeat."""

    hops = 1

    def __init__(self):
        self.last, self.tally = collections.deque([0], maxlen=2), Tally(0, 0)

    def start(self, link):
        self.last.append(link.queue)
        self.mood = Mood.KEEN if link.queue >= self.last[0] else Mood.CALM
        self.letters = {}
        link.send(link.neighbours, "letter", Letter(self.mood, np.array(self.last), {link.id}))

    def on_letter(self, link, sender, letter):
        letter.queues += len(letter.seen)
        letter.seen.add(link.id)
        self.letters[sender] = letter
        moods = collections.Counter(each.mood for each in self.letters.values())
        self.tally = Tally(moods[Mood.KEEN], moods[Mood.CALM])

    def decide(self, link):
        ahead = self.letters.get(link.succ)
        return FORWARD if ahead and link.queue > ahead.queues.max() + self.tally.calm else HOLD


class Claims(aq.Protocol):
    """The longer queue at a junction claims it. So does a link that hears nothing."""

    hops = 1

    def start(self, link):
        self.rival = (-1, -1)
        link.send(link.orth, "length", link.queue)

    def on_length(self, link, sender, queue):
        self.rival = (queue, sender)

    def decide(self, link):
        return FORWARD if (link.queue, link.id) > self.rival else HOLD


class CountsEchoes(aq.Protocol):
    """In free talk. It remembers how many echoes were ever missing or extra."""

    def __init__(self):
        self.odd = 0

    def start(self, link):
        self.echoes = 0
        if link.id < 2:
            link.send(link.succ, "call")

    def on_call(self, link, sender, body):
        link.send(sender, "echo")

    def on_echo(self, link, sender, body):
        self.echoes += 1

    def decide(self, link):
        self.odd += self.echoes != (link.id < 2)
        return HOLD


@aq.central
class TakesTurns:
    """A plan with memory."""

    def __init__(self):
        self.turns = collections.deque(range(4))

    def __call__(self, network):
        self.turns.rotate()
        return {int(network.queues.argsort(kind="stable")[-1 - self.turns[0]]): FORWARD}


@aq.central
class Gambles:
    """A plan with memory and draws, which minds what it has not heard."""

    def __init__(self):
        self.waits = collections.Counter()

    def __call__(self, network):
        self.waits.update(np.flatnonzero(network.heard & (network.ages == 0)).tolist()[::3])
        chosen = int(network.random() * network.torus.links)
        return {chosen: FORWARD, self.waits.most_common(1)[0][0]: FORWARD} if self.waits else {}


def patient(link):
    """A rule with memory and no draws, so that its runs get a verdict."""
    led, _ = link.memory or (0, "")
    led = min(led + 1, 3) if link.queue > link.succ.queue + 1 else 0
    if led == 3:
        link.announce("tired")
    flow = FORWARD if led >= 2 and link.orth.note != "mine" else HOLD
    return aq.Decision(flow, (led, "led"), "mine" if flow is FORWARD else "yours")


def drain(link, margin=2):
    return FORWARD if link.queue > max(link.succ.queue, link.orth.queue) + margin else HOLD


def with_a_closure():
    """A new rule that keeps its state where it should not: in a dict and a seeded generator."""
    asked, draws = {}, np.random.default_rng(4)
    luck = {}

    def hoards(link):
        asked[link.id] = asked.get(link.id, 0) + 1
        if asked[link.id] not in luck:  # one draw a round, whichever link comes first
            luck[asked[link.id]] = int(draws.integers(3))
        return FORWARD if (link.queue + luck[asked[link.id]]) % 3 == 0 else HOLD

    return hoards


class Hesitant(Link):
    """It has state of its own, which a crash does not wipe."""

    turn = 0

    def decide(self, view):
        self.turn = (self.turn + 1) % 3
        return super().decide(view) if self.turn else HOLD


class Inflates(Link):
    """It gains an agent whenever a transfer fails to come."""

    def on_transfer(self, heard):
        self.queue += self.id == 3 and not heard
        return super().on_transfer(heard)


def one_claim(run):
    torus = run.scenario.torus
    claims = [run.link(link).flow is FORWARD for link in range(torus.links)]
    return [not (claims[link] and claims[torus.orth[link]]) for link in range(torus.links)]


def few_odd_echoes(run, most):
    return run.round == 0 or sum(run.link(link).state["odd"] for link in range(2)) <= most


def seldom_odd(run):
    return (run.link(0).state or {}).get("odd", 0) < 2


def all_landed(run):
    return run.in_transit == 0
