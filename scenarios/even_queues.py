"""Bring every link to the same queue, by wasting green on purpose."""

import actorq as aq

# The paper's own load: 320 agents in each ring of 8 links, so an even spread is 40 on every link.
scenario = aq.Scenario(aq.Torus(8), aq.loads.rings(320), control="even")

if __name__ == "__main__":
    # `fastest` is the best that can be done while no queue runs dry. The other two let them.
    print(aq.compare(scenario, ["fastest", "even", "even-local"]))
