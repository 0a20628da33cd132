"""How each rule fares when the junctions' clocks drift apart."""

import actorq as aq

RULES = ["paper-local", "balance", "max-pressure", "longest-first", "fixed"]

scenario = aq.Scenario(
    aq.Torus(4),
    aq.loads.uniform(100, 130),
    control="balance",
    timing=aq.Timing("free", drift=0.02, jitter=0.1),
    rounds=60,
)

if __name__ == "__main__":
    print(aq.sweep(scenario, control=RULES, drift=[0, 0.1], seeds=3))
