"""The job of `wave-flooding`, done with no lull over a network that loses a fifth of the talk."""

import actorq as aq

ROOT = 0  # the link that begins each wave
PATIENCE = 25  # ticks


class Waves(aq.Protocol):
    """Carries a subclass's waves one after another, by acknowledgements and timeouts alone.

    Each word is sent again until it is acknowledged. An idle link holds back the acknowledgement of
    the word that woke it until all of its own are acknowledged. So once the root's are, the wave
    is over everywhere. This is Dijkstra and Scholten's way to detect termination.
    """

    waves = 0

    def start(self, link):
        self.wave = self.said = 0
        self.unacknowledged = {}  # by receiver and number
        self.heard = set()  # senders and numbers
        self.woken_by = None
        self.has_news = False  # which acknowledgements carry back to the root
        if link.id == ROOT:
            self.enter_next_wave(link)

    def enter_next_wave(self, link):
        self.wave += 1
        self.say(link, link.neighbours, "begin")
        self.begin(link)

    def say(self, link, receivers, topic, value=None):
        self.said += 1
        for receiver in receivers:
            self.unacknowledged[receiver, self.said] = self.wave, topic, value
            self.timeout(link, (receiver, self.said))

    def timeout(self, link, name):
        receiver, number = name
        link.send(receiver, "word", (number, *self.unacknowledged[name]))
        link.set_timer(name, PATIENCE)

    def on_word(self, link, sender, body):
        number, wave, topic, value = body
        if (sender, number) not in self.heard:
            self.heard.add((sender, number))
            if link.id != ROOT and not self.unacknowledged:
                self.woken_by = sender, number
            if wave > self.wave:
                self.enter_next_wave(link)
            self.hear(link, topic, value)
        if not self.unacknowledged:
            self.woken_by = None
        if (sender, number) != self.woken_by:
            link.send(sender, "ack", (number, self.has_news))

    def on_ack(self, link, sender, body):
        number, has_news = body
        self.has_news |= has_news
        link.cancel_timer((sender, number))
        if self.unacknowledged.pop((sender, number), None) and not self.unacknowledged:
            if link.id != ROOT:
                (parent, number), self.woken_by = self.woken_by, None
                link.send(parent, "ack", (number, self.has_news))
            elif self.wave < self.waves:
                self.enter_next_wave(link)


class ReliableFlooding(Waves):
    """Find the longest queue, then the junctions that are blocked, and then flood the others."""

    waves = 3
    ran_dry = False

    def start(self, link):
        self.longest, self.blocked, self.shifts = link.queue, False, False
        self.ran_dry |= link.queue < 2
        super().start(link)

    def begin(self, link):
        self.has_news |= self.ran_dry
        if self.wave == 1:
            self.say(link, link.neighbours, "longest", link.queue)
        elif self.wave == 2 and link.queue == self.longest:
            self.say(link, arcs(link, after=False), "blocked")
        elif self.wave == 3 and link.queue == self.longest and not self.blocked:
            self.shift(link)

    def hear(self, link, topic, value):
        is_one_short = link.queue == self.longest - 1
        if topic == "longest" and value > self.longest:
            self.longest = value
            self.say(link, link.neighbours, "longest", value)
        elif topic == "blocked" and not self.blocked:
            self.blocked = True
            if is_one_short:
                self.say(link, arcs(link, after=False), "blocked")
        elif topic == "flood" and is_one_short and not self.shifts:
            self.shift(link)

    def shift(self, link):
        self.shifts = self.has_news = True
        self.say(link, arcs(link, after=True), "flood")

    def decide(self, link):
        if link.id == ROOT and not self.has_news:
            link.announce("optimal")
        if not self.shifts:
            return aq.Flow.HOLD
        return aq.Flow.FORWARD if link.horizontal else aq.Flow.BACKWARD


def arcs(link, after):
    """A link's neighbours in the shift graph, which runs with the rows and against the columns."""
    return (link.succ, link.orth) if link.horizontal == after else (link.pred, link.borth)


scenario = aq.Scenario(
    aq.Torus(3),
    aq.loads.scrambled(40),
    control=ReliableFlooding,
    faults=aq.Faults(drop=0.2, delay=(1, 5), kinds=["word", "ack"]),
    rounds=12,
)

if __name__ == "__main__":
    print(aq.run(scenario), end="\n\n")
    print(aq.run(scenario.replace(control="wave-flooding", faults=aq.Faults())))
