import json

from fedglm._results.output import write_json


def test_a_result_is_written_as_the_standard_library_would(tmp_path):
    result = {
        "covariance": [[1.5, None], [], [1e-300, 2], [[0.1]], "a\nb"],
        "steps": [0.25, None],
        "rows": [{"name": "é\n", "values": [1.0]}],
        'a "name"': {},
    }
    write_json(result, tmp_path / "result.json")
    assert (tmp_path / "result.json").read_text() == json.dumps(result, indent=2) + "\n"
