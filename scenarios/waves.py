"""Local, central and wave control side by side, in rounds, hops and messages."""

import actorq as aq

scenario = aq.Scenario(aq.Torus(6), aq.loads.scrambled(40), control="wave-flooding")

if __name__ == "__main__":
    print(aq.compare(scenario, ["balance", "flooding", "wave-flooding"]))
