"""Protocols that several tests and the soak use."""

import actorq as aq


def present(*neighbours):
    return [each for each in neighbours if each is not None]


class Longest(aq.Protocol):
    def start(self, link):
        self.best = link.queue
        link.send(link.neighbours, "longest", self.best)

    def on_longest(self, link, sender, value):
        if value > self.best:
            self.best = value
            link.send(link.neighbours, "longest", value)

    def decide(self, link):
        return aq.Flow.FORWARD if link.queue == self.best else aq.Flow.HOLD


class Chatter(aq.Protocol):
    """In lockstep, with memory, draws, silences and two messages a hop, whose order matters."""

    hops = 2

    def __init__(self):
        self.mood = 0

    def start(self, link):
        if link.queue % 3:
            link.send(present(link.orth, link.succ), "queue", link.queue)
            link.send(present(link.orth), "mood", [self.mood])

    def on_queue(self, link, sender, queue):
        self.mood = (3 * self.mood + queue) % 7
        link.send(sender, "thanks")

    def on_mood(self, link, sender, moods):
        self.mood = (2 * self.mood + moods[0]) % 7

    def on_thanks(self, link, sender, body):
        self.mood = (5 * self.mood + sender) % 7

    def lull(self, link):
        if link.random() < 0.3:
            link.send(present(link.pred), "mood", [self.mood])

    def decide(self, link):
        return aq.Flow(self.mood % 3 - 1)


class Asks(aq.Protocol):
    """Asks orth for its queue until it hears, and so decides as `longest-first` does."""

    def start(self, link):
        self.answer = None
        if link.orth is not None:
            self.timeout(link, "again")

    def timeout(self, link, name):
        link.send(link.orth, "ask")
        link.set_timer("again", 10)

    def on_ask(self, link, sender, body):
        link.send(sender, "answer", link.queue)

    def on_answer(self, link, sender, queue):
        self.answer = queue
        link.cancel_timer("again")

    def decide(self, link):
        is_longer = self.answer is not None and link.queue > self.answer
        return aq.Flow.FORWARD if is_longer else aq.Flow.HOLD
