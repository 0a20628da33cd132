import pickle

import actorq as aq


def test_an_interruption_pickles_with_its_result_and_notes():
    stop = aq.Interrupted(aq.run(aq.Scenario(2, rounds=3)))
    stop.add_note("in the third cell")
    twin = pickle.loads(pickle.dumps(stop))
    assert (str(twin), twin.__notes__) == ("interrupted after round 3", ["in the third cell"])
    assert twin.result.to_json() == stop.result.to_json()
