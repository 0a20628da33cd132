"""Start here: the paper's rule on a small torus with random queues."""

import actorq as aq

# 8 × 8 junctions have 128 links. Each starts with 20 to 60 agents waiting, and runs as a Trio task.
scenario = aq.Scenario(aq.Torus(8), aq.loads.uniform(20, 60), control="paper-local", seed=1)

if __name__ == "__main__":
    print(aq.run(scenario))
