import json


def test_the_speed_program_gives_every_measure(cli):
    """Only that it runs. Speed itself is for the program to measure, on an idle machine."""
    measures = json.loads(cli("speed", "--quick", "--rounds", 1, "--json").out)["measures"]
    assert {"step_time", "vector_rate", "threads", "state_kb"} < {each["key"] for each in measures}
    assert all(0 < each["lowest"] <= each["median"] <= each["highest"] for each in measures)
