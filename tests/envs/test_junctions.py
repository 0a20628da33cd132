import copy
import pickle

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import actorq as aq

OPEN = aq.Traffic(arrive=0.2, turn=0.1, depart=0.3)
LOSSY = aq.Faults(drop=0.2, crashes=[aq.Crash("r0c0E", (3, 5))])
SCENARIOS = [
    aq.Scenario(4, rounds=15),
    aq.Scenario("3x2", traffic=OPEN, faults=LOSSY, rounds=15),
    aq.Scenario(2, timing="neighbours", faults=aq.Faults(delay=(0, 5)), rounds=15),
]


def longer(observation):
    return 0 if observation[0] == observation[1] else 1 + int(observation[0] < observation[1])


def episode(env, policy, seed):
    observations, infos = env.reset(seed=seed)
    while env.agents:
        actions = {agent: policy(seen) for agent, seen in observations.items()}
        observations, rewards, _, _, infos = env.step(actions)
    return observations, rewards, infos


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests_pass(scenario):
    parallel_api_test(aq.envs.parallel_env(scenario), num_cycles=40)
    parallel_seed_test(lambda: aq.envs.parallel_env(scenario))


@pytest.mark.parametrize("traffic", [aq.Traffic(), OPEN])
def test_a_policy_does_the_same_as_agents_as_a_rule_and_as_a_built_in(traffic):
    scenario = aq.Scenario("4x3", traffic=traffic, rounds=20, seed=5)
    env = aq.envs.parallel_env(scenario)
    episode(env, longer, seed=5)
    for control in (aq.envs.as_rule(longer), "longest-first"):
        assert aq.run(scenario.replace(control=control)).queues.tolist() == env.state().tolist()


def test_an_observation_is_the_queues_around_a_junction():
    scenario = aq.Scenario(4, np.arange(32))
    observations, infos = aq.envs.parallel_env(scenario).reset()
    torus = scenario.torus
    into = np.array([torus.id("r2c1E"), torus.id("r1c2S")])
    expected = [*into, *torus.succ[into], *torus.pred[into], *torus.borth[into], *[0] * 8]
    assert observations["r2c2"].tolist() == expected
    best = aq.find_optimum(scenario)
    bounds = {"ring_bound": best.ring_bound, "cycle_bound": best.cycle_bound}
    assert infos["r2c2"] == {"round": 0, "longest": 31} | bounds


def test_agents_see_only_what_was_heard():
    scenario = aq.Scenario(4, faults=aq.Faults(drop=1, rounds="3.."), rounds=6)
    observations, _, infos = episode(aq.envs.parallel_env(scenario), longer, seed=1)
    assert observations["r1c1"][8:].tolist() == [0, 0, *[5] * 6]
    assert infos["r1c1"]["cycle_bound"] is None


@pytest.mark.parametrize(
    ("reward", "expected"),
    [("longest", -7), ("excess", -1), ("total", -28), ("local", -7), (lambda torus, q: q[1], 1)],
)
def test_the_reward_can_be_chosen(reward, expected):
    scenario = aq.Scenario(2, np.arange(8), faults=aq.Faults(drop=1), rounds=1)
    _, rewards, _ = episode(aq.envs.parallel_env(scenario, reward=reward), longer, seed=1)
    assert rewards["r0c0"] == expected


def test_mistakes_are_named():
    env = aq.envs.parallel_env(aq.Scenario(2))
    with pytest.raises(aq.ActorqError, match="call reset"):
        env.step({})
    env.reset()
    with pytest.raises(aq.InputError, match="0, 1 or 2, not 3"):
        env.step({"r0c0": 3})
    with pytest.raises(aq.InputError, match="unknown agent 'r0c0E'"):
        env.step({"r0c0E": 1})
    with pytest.raises(aq.InputError, match="did you mean 'longest'"):
        aq.envs.parallel_env(aq.Scenario(2), reward="longst")
    assert env.step({})[4]["r0c0"]["round"] == 1


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_within_an_episode_goes_on_alike(scenario, duplicate):
    def play(env):
        steps = [env.step({"r0c0": round % 3, "r1c1": 1}) for round in range(4)]
        return [(np.array([*seen.values()]).tolist(), *rest) for seen, *rest in steps]

    env = aq.envs.parallel_env(scenario)
    env.reset()
    play(env)
    assert play(duplicate(env)) == play(env)


def test_the_excess_is_over_the_bound_in_each_agents_own_info():
    scenario = aq.Scenario(2, np.full(8, 4), faults=aq.Faults(drop=0.5), rounds=9)
    env = aq.envs.parallel_env(scenario, reward="excess")
    env.reset()
    while env.agents:
        _, rewards, _, _, infos = env.step({})
        assert rewards["r0c0"] == infos["r0c0"]["ring_bound"] - infos["r0c0"]["longest"]
    assert infos["r0c0"] is not infos["r0c1"]


def test_a_reward_that_is_no_number_is_refused():
    env = aq.envs.parallel_env(aq.Scenario(2), reward=lambda torus, queues: None)
    env.reset()
    with pytest.raises(aq.InputError, match="dict by agent"):
        env.step([0] * 4)
    with pytest.raises(aq.InputError, match="one number or 4, not None"):
        env.step({})
