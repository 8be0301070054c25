import pytest

from tests.app.acquisition.campaign import WrongCounts, run_campaign


def test_a_slice_of_the_fault_campaign(tmp_path):
    kinds = ["knob", "link", "reset", "trigger", "file", "knob", "knob", "reset", "link", "knob", "kill", "knob"]
    found, _ = run_campaign(tmp_path, kinds, seed=1)
    assert found["guard"] == 1 and found["fault"] >= 4 and found["blocks"] >= 20


def test_the_campaign_catches_a_run_without_read_backs(tmp_path):
    with pytest.raises(WrongCounts):
        run_campaign(tmp_path, ["knob"] * 12, seed=1, read_backs=False)
