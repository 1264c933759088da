import json


def test_incidents_are_listed_and_acknowledged(run, pump):
    run("import", pump)
    assert run("incidents", "--state", "closed").out == "0 incidents.\n"
    listed = run("incidents", "--state", "unacknowledged").out
    assert "m³/h above nominal since" in listed
    assert listed.endswith("\n1 incident.\n")
    (incident,) = json.loads(run("incidents", "--acknowledge", 1, "--note", "seen", "--json").out)["incidents"]
    alarms = json.loads(run("alarms", "--json").out)["alarms"]
    assert (incident["state"], incident["alarms"]) == ("acknowledged", [alarm["id"] for alarm in alarms])
    assert "there is no incident 7" in run("incidents", "--acknowledge", 7).err
    assert "goes with no filter" in run("incidents", "--acknowledge", 1, "--asset", "pump").err
