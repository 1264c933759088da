from testbed.kills import run
from testbed.plant import Plant


def test_kills_under_load_cost_no_sample_alarm_or_notification(tmp_path):
    outcome = run(tmp_path, 3, Plant(4, 61, fault_every=2000), longest_life_s=0.6, fewest_batches=45)
    assert (outcome.lost, outcome.doubled, outcome.not_notified) == (0, 0, 0)
    assert outcome.alarms >= 3
    assert outcome.same_alarms_as_unbroken
