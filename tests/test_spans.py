import random

from actorq.support.spans import MAX_ROUNDS, Span, SpanIndex


def test_an_index_of_spans_finds_what_a_scan_does():
    draw = random.Random(1)
    spans = [Span(draw.randint(1, 70), draw.choice([*range(70), MAX_ROUNDS])) for _ in range(300)]
    index = SpanIndex((span, number) for number, span in enumerate(spans))
    for round in [*range(75), MAX_ROUNDS, MAX_ROUNDS + 1]:
        assert sorted(index.at(round)) == [n for n, span in enumerate(spans) if span.covers(round)]
