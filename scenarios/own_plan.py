"""A central plan of your own, which takes over for a while and hands control back."""

import actorq as aq


@aq.central
def serve_the_longest(network: aq.NetworkView) -> dict[int, aq.Flow]:
    """Give both slots to the longest queue, and leave every other junction alone."""
    return {int(network.queues.argmax()): aq.Flow.FORWARD}


scenario = aq.Scenario(
    aq.Torus(6),
    aq.loads.hot_spot(50, 90),
    switches=[aq.Switch(3, serve_the_longest), aq.Switch(10, "balance")],
)

if __name__ == "__main__":
    print(aq.run(scenario))
