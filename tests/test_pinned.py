import pytest

from tests import pins


def close_to(values, rel):
    return {
        key: pytest.approx(value, rel=rel, abs=0) if isinstance(value, float) else value
        for key, value in values.items()
    }


def assert_same(result, name):
    found, expected = pins.essentials(result), pins.pinned(name)
    assert list(found) == list(expected)
    for key in ("status", "warnings", "rejected"):
        assert found.pop(key) == expected.pop(key)
    assert found.pop("quality") == close_to(expected.pop("quality"), 1e-3)
    for row, values in expected.items():
        # Another processor rounds otherwise, and the solver then stops a little elsewhere.
        slack = 0.02 * values["crlb"]
        assert found[row]["amplitude"] == pytest.approx(values["amplitude"], abs=slack), row
        assert found[row]["crlb"] == pytest.approx(values["crlb"], rel=0.01, abs=0), row
        if values["amplitude"] > values["crlb"]:
            assert found[row] == close_to(values, 0.02), row


@pytest.mark.parametrize("chain", pins.CHAINS)
def test_each_chain_gives_its_pinned_result(chain):
    assert_same(pins.virtual(chain), chain)


@pytest.mark.parametrize("name", pins.RECORDINGS)
def test_each_released_recording_gives_its_pinned_result(release, name):
    assert_same(pins.released(name), f"released-{name}")
