"""Start here: the paper's local rule on a small random load."""

import actorq as aq

# 8 × 8 junctions have 128 links. Each starts with 20 to 60 agents waiting, and runs as a Trio task.
scenario = aq.Scenario(aq.Torus(8), aq.loads.uniform(20, 60), control="paper-local", seed=1)

if __name__ == "__main__":
    print(aq.run(scenario))
