"""Lost messages and two crashes: no agent is lost, and the run recovers."""

import actorq as aq

scenario = aq.Scenario(
    aq.Torus(6),
    aq.loads.uniform(100, 130),
    control="flooding",
    faults=aq.Faults(
        delay=(1, 20),
        drop=0.05,
        duplicate=0.05,
        rounds=(1, 30),
        crashes=[aq.Crash("r2c3E", (10, 20)), aq.Crash("coordinator", (15, 25))],
    ),
)

if __name__ == "__main__":
    print(aq.run(scenario))
