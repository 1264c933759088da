def test_the_examples_can_be_written_twice_but_replace_no_other_file(run, tmp_path):
    assert [run("examples", "to/try").code for _ in range(2)] == [0, 0]
    assert "600 rows" in run("inspect", "to/try/pump.csv").out

    (tmp_path / "wide.csv").write_text("mine")
    refused = run("examples", ".")
    assert refused.code == 1
    assert "wide.csv exists" in refused.err
    assert (tmp_path / "wide.csv").read_text() == "mine"
    assert not (tmp_path / "pump.csv").exists()
