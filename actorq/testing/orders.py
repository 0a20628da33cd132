"""Find every way in which one round's free talk can end, whatever the order of its messages.

A state of the talk is each link's state, the mail that it has yet to handle and its timers. A move
is one link's handling of one message or, at the cost of a fault, a drop, a duplicate or an early
timeout. Messages take no time. Once none is left, the next timers run out, or else comes a lull.

Most orders cannot differ, and three things keep the search from trying them. Each leaves out only
orders that end as some order that it does try:

- It goes on from no state twice.
- Moves of two links commute. So it tries those of one link that has mail, and then those of the
  others that, in what followed, could have sent that link something first. These make what is known
  as a persistent set.
- It handles a message at once, and tries nothing else, if that message changes nothing in any state
  that its receiver may yet reach.

It only proposes. Each ending comes with a script that leads there, and is played as any run is.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Generator, Hashable, Iterator
from typing import NamedTuple

from actorq.control.controls import ProtocolControl
from actorq.scenario.script import Deliver, Drop, Duplicate, Fault, MessageFault, Timeout
from actorq.testing.branches import Branch, Keys
from actorq.testing.reactions import PROMPT, Reaction, Reactions

_ENTRIES: dict[str, tuple[type[MessageFault], ...]] = {
    "deliver": (Deliver,),
    "drop": (Drop,),
    "duplicate": (Duplicate, Deliver),
}
_LONGEST = 100_000  # moves
_ENDLESS = "in some order the talk may never end"
_FAILS = "the code failed in some order, and not when that order was played"


class _Talk(NamedTuple):
    """The first three are by link. States and events go by their numbers in `Reactions`."""

    states: tuple[int, ...]
    mail: tuple[tuple[int, ...], ...]
    timers: tuple[tuple[tuple[int, int], ...], ...]  # each an event, and the ticks until it comes
    elapsed: int  # ticks, if they matter
    awaits_lull: bool
    spare: int  # faults


class _Move(NamedTuple):
    how: str  # "deliver", a kind of fault, or "wait" for an event that comes in any order
    link: int
    event: int


class _Path(NamedTuple):
    """A move, what came of it, and the moves before it."""

    before: "_Path | None"
    move: _Move
    reaction: Reaction
    waited: int = 0  # ticks, before the move


class _Future(NamedTuple):
    """What happens in some order or other from a state on, until no mail is left. Each is bits."""

    channels: int  # that are sent on
    states: int  # that links are in


class _Fails(Exception):
    pass


_Visit = Generator[tuple[_Talk, _Path | None], _Future, _Future]


class Orders:
    """The search of one round's talk, from a `branch` that stands just before it.

    `on_state` is called for each new state, and may raise to end the search.
    """

    def __init__(
        self,
        branch: Branch,
        kinds: Collection[str],
        reactions: Reactions,
        keys: Keys,
        on_state: Callable[[], object],
    ) -> None:
        clock = branch.world.clock
        self._branch, self._kinds, self._reactions = branch, kinds, reactions
        self._keys, self._on_state, self._links = keys, on_state, range(len(clock.links))
        self._deadline, self._began = clock.scenario.timing.talk, clock.network.time.now
        self._in_order = clock.scenario.faults.keeps_order
        controls = (link.in_force.control for link in clock.links)
        free = [c for c in controls if isinstance(c, ProtocolControl) and c.talks_freely]
        self._has_lull = any(control.has_lull for control in free)
        self._seen: dict[_Talk, _Future | None] = {}  # None while it is being gone on from
        self._endings: dict[Hashable, tuple[int, _Path | None]] = {}  # with the faults to spare
        self._bits: dict[int, int] = {}  # by a link's state
        self._states_of = defaultdict[int, list[int]](list)  # by link

    def scripts(self, spare: int) -> list[list[Fault]]:
        """For each ending that up to `spare` faults can bring about, a script with the fewest."""
        nothing = ((),) * len(self._links)
        talk = _Talk(self._reactions.states_in(self._branch), nothing, nothing, 0, True, spare)
        try:
            self._search(talk)
        except _Fails as failure:
            self._keys.doubt_about_orders = self._keys.doubt_about_orders or failure.args[0]
            return [list(self._script(failure.args[1]))]
        endings = self._endings.values()
        is_sure = [left for left, _ in endings].count(spare) == 1  # so any order leads there
        return [[] if is_sure and left == spare else list(self._script(p)) for left, p in endings]

    def _search(self, first: _Talk) -> None:
        """Depth first, on a stack of its own, since a talk may be longer than Python's is deep."""
        stack, future = [(first, self._visit(first, None))], None
        while stack:
            try:
                talk, path = stack[-1][1].send(future)  # type: ignore[arg-type]
            except StopIteration as stop:
                future = self._seen[stack.pop()[0]] = stop.value
                continue
            if (future := self._seen.get(talk)) is None:
                if talk in self._seen or len(stack) > _LONGEST:
                    raise _Fails(_ENDLESS, path)
                self._on_state()
                self._seen[talk] = None
                stack.append((talk, self._visit(talk, path)))

    def _visit(self, talk: _Talk, path: _Path | None) -> _Visit:
        """Yield each state to go on to, and be sent its future."""
        channels, states = 0, sum(map(self._bit, self._links, talk.states))

        def follow(move: _Move) -> Generator[tuple[_Talk, _Path], _Future, None]:
            nonlocal channels, states
            after, longer = self._after(talk, path, move)
            future = yield after, longer
            channels, states = channels | future.channels, states | future.states
            for receiver, _ in longer.reaction.sent:
                channels |= 1 << (receiver * len(self._links) + move.link)

        busy = [link for link in self._links if talk.mail[link]]
        if not busy:
            if later := self._when_quiet(talk, path):
                yield later
            for move in (move for link in self._links for move in self._moves(talk, link)):
                yield from follow(move)
            return _Future(channels, states)
        if idle := self._idle_move(talk, busy):
            yield from follow(idle)
            bits = self._bits
            reached = (state for state in self._states_of[idle.link] if states & bits[state])
            if all(self._is_idle(talk, state, idle.event) for state in reached):
                return _Future(channels, states)
        tried, due = set[int](), busy[:1]
        while due:
            for move in (move for link in due for move in self._moves(talk, link)):
                yield from follow(move)
            tried.update(due)
            due = sorted(self._senders_to(tried, channels) - tried)
        return _Future(channels, states)

    def _bit(self, link: int, state: int) -> int:
        if state not in self._bits:
            self._bits[state] = 1 << len(self._bits)
            self._states_of[link].append(state)
        return self._bits[state]

    def _senders_to(self, receivers: set[int], channels: int) -> set[int]:
        senders = 0
        for receiver in receivers:
            senders |= channels >> (receiver * len(self._links))
        return {link for link in self._links if senders >> link & 1}

    def _next_mail(self, talk: _Talk, link: int) -> Collection[int]:
        """The messages that a link could handle next."""
        mail, events = talk.mail[link], self._reactions.events
        if not self._in_order:
            return dict.fromkeys(mail)
        return {events[event].sender: event for event in reversed(mail)}.values()

    def _moves(self, talk: _Talk, link: int) -> Iterator[_Move]:
        faults = self._kinds if talk.spare else ()
        for how in ("deliver", *(each for each in ("drop", "duplicate") if each in faults)):
            yield from (_Move(how, link, event) for event in self._next_mail(talk, link))
        if "timeout" in faults:
            yield from (_Move("timeout", link, event) for event, _ in talk.timers[link])

    def _idle_move(self, talk: _Talk, busy: list[int]) -> _Move | None:
        for link in busy:
            for event in self._next_mail(talk, link):
                if self._is_idle(talk, talk.states[link], event):
                    return _Move("deliver", link, event)
        return None

    def _is_idle(self, talk: _Talk, state: int, event: int) -> bool:
        reaction = self._reaction(talk, state, event)
        return reaction.state == state and not (reaction.sent or reaction.timers)

    def _reaction(self, talk: _Talk, state: int, event: int) -> Reaction:
        now = self._began + talk.elapsed if self._keys.sees_time else 0
        return self._reactions.to(state, event, now)

    def _after(self, talk: _Talk, path: _Path | None, move: _Move) -> tuple[_Talk, _Path]:
        how, link, event = move
        states, mail, timers = list(talk.states), list(talk.mail), talk.timers
        state = states[link]
        reaction = Reaction(state) if how == "drop" else self._reaction(talk, state, event)
        path = _Path(path, move, reaction)
        if reaction.state is None:
            raise _Fails(_FAILS, path)
        states[link] = reaction.state
        if how in ("deliver", "drop"):
            at = mail[link].index(event)
            mail[link] = mail[link][:at] + mail[link][at + 1 :]
        for receiver, sent in reaction.sent:
            mail[receiver] = tuple(sorted((*mail[receiver], sent), key=self._place_in_mail))
        if reaction.timers or how in ("timeout", "wait"):
            own = {each: ticks for each, ticks in timers[link] if each != event}
            for each, ticks in reaction.timers:
                own.pop(each, None)  # so that they stay in the order in which they were set
                own |= {each: ticks} if ticks else {}
            timers = (*timers[:link], tuple(own.items()), *timers[link + 1 :])
        spare = talk.spare - (how not in ("deliver", "wait"))
        return _Talk(
            tuple(states), tuple(mail), timers, talk.elapsed, talk.awaits_lull, spare
        ), path

    def _place_in_mail(self, event: int) -> int:
        """Mail is kept sorted, so that the order in which it came shows only where it matters."""
        return (self._reactions.events[event].sender or 0) if self._in_order else event

    def _when_quiet(self, talk: _Talk, path: _Path | None) -> tuple[_Talk, _Path | None] | None:
        """What comes once no mail is left: timeouts, a lull, or else the end."""
        wait = min((ticks for timers in talk.timers for _, ticks in timers), default=None)
        if wait is None and talk.awaits_lull:
            return self._prompt(talk, path)
        if wait is not None and talk.spare and "timeout" in self._kinds:
            wait = 1  # since a timer may run out early at any tick
        if wait is not None and (self._deadline is None or talk.elapsed + wait <= self._deadline):
            return self._time_out(talk, path, wait)
        ends = (talk.elapsed if wait is None else self._deadline) if self._keys.sees_time else 0
        if talk.spare > self._endings.get((talk.states, ends), (-1, None))[0]:
            self._endings[talk.states, ends] = talk.spare, path
        return None

    def _prompt(self, talk: _Talk, path: _Path | None) -> tuple[_Talk, _Path | None]:
        goes_on = path is None  # the start is always followed by a lull
        for link in self._links:
            talk, path = self._after(talk, path, _Move("wait", link, PROMPT))
            goes_on |= path.reaction.wants_a_lull
        goes_on = self._has_lull and (goes_on or any(talk.timers))
        return talk._replace(awaits_lull=goes_on), path

    def _time_out(self, talk: _Talk, path: _Path | None, wait: int) -> tuple[_Talk, _Path | None]:
        """Let some ticks go by, and then each timer that is due run out."""
        path = _Path(path, _Move("wait", 0, PROMPT), Reaction(None), wait)
        timers = tuple(tuple((each, ticks - wait) for each, ticks in own) for own in talk.timers)
        matters = self._keys.sees_time or self._deadline is not None
        talk = talk._replace(timers=timers, elapsed=talk.elapsed + wait * matters)
        for link in self._links:
            while due := [event for event, ticks in talk.timers[link] if not ticks]:
                talk, path = self._after(talk, path, _Move("wait", link, due[0]))
        return talk, path

    def _script(self, path: _Path | None) -> Iterator[Fault]:
        """The entries that make the network follow a path."""
        steps = deque[_Path]()
        while path is not None:
            steps.appendleft(path)
            path = path.before
        events, name = self._reactions.events, self._branch.world.clock.scenario.torus.name
        round, now, counts = self._branch.state.round + 1, 0, Counter[Hashable]()
        nths = defaultdict[tuple[int, int], deque[int]](deque)  # of the mail, by link and event
        set_at: dict[int, int] = {}  # by a timer's event
        for _, (how, link, event), reaction, waited in steps:
            now += waited
            kind, sender, body = events[event]
            if how == "timeout":
                nth, after = counts[event], now - set_at[event]
                yield Timeout(round=round, link=name(link), name=body, nth=nth, after=after)
            elif how != "wait" and sender is not None:
                nth = nths[link, event][0] if how == "duplicate" else nths[link, event].popleft()
                for entry in _ENTRIES[how]:
                    ends = {"sender": name(sender), "receiver": name(link)}
                    yield entry(round=round, kind=kind, nth=nth, **ends)
            for receiver, sent in reaction.sent:
                counts[channel := (link, receiver, events[sent].kind)] += 1
                nths[receiver, sent].append(counts[channel])
            for timer in (timer for timer, ticks in reaction.timers if ticks):
                counts[timer], set_at[timer] = counts[timer] + 1, now
