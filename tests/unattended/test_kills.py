from testbed.kills import run
from testbed.plant import Plant, PumpPlant


def test_kills_during_a_replay_an_undo_and_a_rename_leave_nothing_lost_doubled_or_half_done(tmp_path):
    # A fault begins in the late batches.
    plant, plain = Plant(4, 61, fault_every=2000), "[assets]\nlearn = false\n"
    outcome = run(tmp_path, 3, plant, ("replay", "undo", "rename"), 0.6, 38, first_batches=26, settings=plain)
    assert (outcome.lost, outcome.doubled, outcome.half_done, outcome.not_notified) == (0, 0, 0, 0)
    assert outcome.alarms >= 3
    assert outcome.same_alarms_as_unbroken


def test_kills_cost_asset_models_no_incident_and_do_not_change_how_they_grow(tmp_path):
    outcome = run(
        tmp_path, 2, PumpPlant(2, 61, fault_every=700), longest_life_s=1.2, fewest_batches=60, first_batches=30
    )
    assert (outcome.lost, outcome.doubled, outcome.not_notified) == (0, 0, 0)
    assert outcome.alarms >= 4
    assert outcome.asset_versions >= 4
    assert outcome.same_alarms_as_unbroken
