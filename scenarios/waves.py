"""Compare a rule, a central plan and a protocol, in rounds, hops and messages."""

import actorq as aq

scenario = aq.Scenario(aq.Torus(6), aq.loads.scrambled(40), control="wave-flooding")

if __name__ == "__main__":
    print(aq.compare(scenario, ["balance", "flooding", "wave-flooding"]))
