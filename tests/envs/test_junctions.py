import copy
import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces
from pettingzoo.test import parallel_api_test, parallel_seed_test, render_test
from pettingzoo.utils import parallel_to_aec

import actorq as aq
from actorq.envs.episode import PausingStepper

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


def pickled(env):
    return pickle.loads(pickle.dumps(env))


def play(env, rounds):
    steps = [env.step({"r0c0": round % 3, "r1c1": 1}) for round in range(rounds)]
    return [(np.array([*seen.values()]).tolist(), *rest) for seen, *rest in steps]


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickled])
@pytest.mark.parametrize("round", [0, 35])
def test_a_copy_within_an_episode_goes_on_alike(scenario, duplicate, round):
    env, never_copied = (aq.envs.parallel_env(scenario.replace(rounds=50)) for _ in range(2))
    for each in (env, never_copied):
        each.reset()
        play(each, round)
    twin, expected = duplicate(env), play(never_copied, 8)
    assert play(duplicate(twin), 8) == play(twin, 8) == play(env, 8) == expected
    assert start_of(twin) == start_of(env) == start_of(never_copied)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickled])
def test_a_copy_plays_few_rounds_again_and_a_second_none(duplicate, monkeypatch):
    env = aq.envs.parallel_env(aq.Scenario(2, faults=LOSSY))
    env.reset()
    play(env, 100)
    rounds, cross = [], PausingStepper.cross
    monkeypatch.setattr(
        PausingStepper, "cross", lambda self, links: rounds.append(self.round) or cross(self, links)
    )
    duplicate(env), duplicate(env)
    assert rounds == [96, 97, 98, 99]


def test_a_copy_needs_no_fork_of_a_rate_that_has_none():
    cannot_be_copied = (each for each in ())
    traffic = aq.Traffic(arrive=lambda round: 0.1 * bool(cannot_be_copied))
    env = aq.envs.parallel_env(aq.Scenario(2, traffic=traffic))
    env.reset()
    play(env, 35)
    assert play(copy.deepcopy(env), 3) == play(env, 3)


def start_of(env, seed=None):
    env.reset(seed=seed)
    return tuple(env.state().tolist())


def test_a_given_seed_is_the_episodes_and_decides_the_later_ones():
    scenario = aq.Scenario(2, seed=3)
    env = aq.envs.parallel_env(scenario)
    assert start_of(env) == tuple(scenario.queues)
    runs = [[start_of(env, seed), start_of(env), start_of(env)] for seed in (7, 8, 9, np.int64(7))]
    assert runs[0][0] == tuple(scenario.replace(seed=7).queues)
    assert runs[0] == runs[3]
    assert len(set(itertools.chain(*runs))) == 9
    env.reset(seed=5)
    assert (env.np_random_seed, env.np_random.random()) == (5, np.random.default_rng(5).random())


def test_a_generator_that_is_set_decides_the_episodes():
    def start(seed):
        env = aq.envs.parallel_env(aq.Scenario(2))
        env.np_random = np.random.default_rng(seed)
        return start_of(env), env.np_random_seed

    assert start(1) == start(1) != start(2)
    assert start(1)[1] == -1


@pytest.mark.parametrize(
    "load", ["uniform:0..3", "rings:5", "scrambled:4:3", "hot-spot:1:4", [2] * 12]
)
@pytest.mark.parametrize(
    "settings",
    [
        {"rounds": 1},
        {"traffic": aq.Traffic(turn=0.5)},
        {"faults": LOSSY},
        {"faults": aq.Faults(drop=1)},
    ],
)
def test_observations_and_states_keep_within_finite_bounds(load, settings):
    env = aq.envs.parallel_env(aq.Scenario("3x2", load, **{"rounds": 12} | settings))
    assert env.state_space.is_bounded()
    assert env.observation_space("r0c0").is_bounded()
    for seed in range(3):
        seen, _ = env.reset(seed=seed)
        while env.agents:
            seen, *_ = env.step(dict.fromkeys(env.agents, 1) | {"r0c0": 2})  # piles up before it
            assert all(seen[agent] in env.observation_space(agent) for agent in seen)
            assert env.state() in env.state_space


@pytest.mark.parametrize(("rounds", "bound"), [(1, 7), (9, 10)])
def test_a_bound_can_be_reached(rounds, bound):
    env = aq.envs.parallel_env(aq.Scenario(2, [5] * 8, rounds=rounds))
    env.reset()
    while env.agents:
        env.step({"r0c0": 2, "r0c1": 1})
    assert env.state().max() == env.state_space.high.max() == bound


def test_no_bound_is_claimed_where_there_is_none():
    class Own(aq.loads.Load):
        def queues(self, torus, seed):
            return [seed % 1000] * torus.links

    for scenario in (aq.Scenario(2, Own()), aq.Scenario(2, traffic=OPEN, rounds=200)):
        high = aq.envs.parallel_env(scenario).observation_space("r0c0").high
        assert high.tolist() == [np.inf] * 8 + [201] * 8


def pressures(across, down):
    return np.float32([across.queue - across.succ.queue, down.queue - down.succ.queue])


def test_an_observation_of_ones_own_plays_alike_as_agents_and_as_a_rule():
    scenario, space = aq.Scenario("4x3", rounds=20), spaces.Box(-999, 999, (2,))
    env = aq.envs.parallel_env(scenario, observe=pressures, observation_space=space)
    episode(env, longer, seed=1)
    for control in (aq.envs.as_rule(longer, observe=pressures), "max-pressure"):
        assert aq.run(scenario.replace(control=control)).queues.tolist() == env.state().tolist()
    parallel_api_test(env, num_cycles=5)


def test_an_observation_can_reach_further_than_a_rule_and_is_blank_for_a_link_that_is_down():
    def far(across, down):
        return across.succ.succ.queue, across.succ.succ.age

    scenario = aq.Scenario(4, np.arange(32), faults=aq.Faults(crashes=[aq.Crash("r0c0E", 1)]))
    space = spaces.Tuple([spaces.Discrete(32), spaces.Discrete(2)])
    seen, _ = aq.envs.parallel_env(scenario, observe=far, observation_space=space).reset()
    assert (seen["r2c1"], seen["r0c1"]) == ((scenario.torus.id("r2c2E"), 0), (0, 1))
    with pytest.raises(aq.RuleError, match="no attribute 'succ'"):
        aq.run(scenario.replace(control=aq.envs.as_rule(longer, observe=far)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observe": pressures}, "go together"),
        ({"observation_space": spaces.Discrete(2)}, "go together"),
        ({"observe": 3}, "observe is a function"),
        (
            {"observe": pressures, "observation_space": spaces.Box(0, 1, (3,))},
            "gave r0c0 .* not in",
        ),
        ({"render_mode": "rgb"}, "unknown render mode 'rgb'"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(aq.InputError, match=words):
        aq.envs.parallel_env(aq.Scenario(2), **options).reset()


def test_frames_follow_the_episode_at_one_size():
    env = aq.envs.parallel_env(aq.Scenario(2, faults=LOSSY), render_mode="rgb_array")

    def green_pixels(frame):
        return (frame == (0x00, 0x9E, 0x73)).all(axis=-1).sum()

    env.reset()
    start = env.render()
    play(env, 2)
    later = env.render()
    assert (later.shape, later.dtype) == ((*start.shape[:2], 3), np.uint8)
    assert green_pixels(start) == 0 < green_pixels(later)
    assert (copy.deepcopy(env).render() == later).all()
    with pytest.warns(UserWarning, match="render_mode"):
        assert aq.envs.parallel_env(aq.Scenario(2)).render() is None


@pytest.mark.slow
def test_pettingzoos_test_of_rendering_passes_and_leaves_no_window():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = pyplot.get_fignums()
    render_test(lambda **mode: parallel_to_aec(aq.envs.parallel_env(aq.Scenario(2), **mode)))
    assert pyplot.get_fignums() == before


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


def test_the_command_line_takes_a_policy_as_a_rule(cli):
    Path("mine.py").write_text("import actorq\nacross = actorq.envs.as_rule(lambda seen: 1)")
    _, out, _ = cli("run", "--size", 2, "--control", "mine.py:across", "--rounds", 9, "--json")
    by_hand = aq.run(aq.Scenario(2, control=aq.envs.as_rule(lambda seen: 1), rounds=3))
    assert json.loads(out)["longest"] == by_hand.longest
