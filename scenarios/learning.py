"""Learn a junction's rule with tabular Q-learning, and set it beside the built-in rules.

All the junctions share one small table. This needs the extra `rl`.
"""

import numpy as np

import actorq as aq

scenario = aq.Scenario(4, aq.loads.uniform(20, 60), rounds=60)


def situation(seen):
    """How far each of the junction's two links is ahead of the link that it feeds, in 5 bands."""
    across, down = np.digitize(seen[..., 0:2] - seen[..., 2:4], [-4.5, -0.5, 1.5, 5.5]).T
    return 5 * across + down


def squares(torus, queues):
    """For each junction, minus the squares of the queues into it and out of it."""
    return -(queues[torus.pred] ** 2 + queues**2).reshape(2, -1).sum(axis=0)


def train(episodes=60):
    env, draws = aq.envs.parallel_env(scenario, reward=squares), np.random.default_rng(0)
    agents, values = env.possible_agents, np.zeros((25, 3))
    for episode in range(episodes):
        seen, _ = env.reset(seed=1000 + episode)
        now = situation(np.array([seen[agent] for agent in agents]))
        score = squares(scenario.torus, env.state())
        while env.agents:
            explores = draws.random(len(agents)) < 0.3
            actions = np.where(explores, draws.integers(3, size=len(agents)), values[now].argmax(1))
            seen, rewards, *_ = env.step(dict(zip(agents, actions, strict=True)))
            then, now = now, situation(np.array([seen[agent] for agent in agents]))
            before, score = score, np.array([rewards[agent] for agent in agents])
            target = score - before + 0.2 * values[now].max(1)  # learn from the change
            np.add.at(values, (then, actions), 0.01 * (target - values[then, actions]))
    return values


if __name__ == "__main__":
    best = train().argmax(1)
    learned = aq.envs.as_rule(lambda seen: best[situation(seen)], "learned")
    print("The longest queue above the cycle bound, over 10 starts that it did not train on:")
    for control in (learned, "fixed", "longest-first", "max-pressure", "paper-local", "balance"):
        runs = [aq.Stepper(scenario.replace(control=control, seed=s)).run() for s in range(10)]
        above = [run.longest - run.cycle_bound for run in runs]
        print(f"  {runs[0].controls[0][1]:<14} mean {np.mean(above):4.1f}, worst {max(above)}")
