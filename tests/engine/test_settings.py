import pytest

from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.engine.settings import load_settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_environment_overrides_the_file(tmp_path, monkeypatch, encoding):
    text = 'learn_samples = 500\n[detection]\ntolerance = 0.5\nfalse_alarm_every = "30d"\n'
    (tmp_path / "biaswatch.toml").write_text(text, encoding)
    monkeypatch.setenv("BIASWATCH_DETECTION__FALSE_ALARM_EVERY", "5000")
    monkeypatch.setenv("BIASWATCH_HOME", str(tmp_path))
    settings = load_settings(find_home())
    assert (settings.learn_samples, settings.detection.tolerance) == (500, 0.5)
    assert settings.detection.false_alarm_every == 5000


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("learn_sample = 500", "learn_sample"),
        ('timezone = "Europe/Berlim"', "Europe/Berlim"),
        ("stale_after = ", "line 1|end of document"),
        ('[detection]\ndetector = "cusum"', "cusum"),
        ('[[notify]]\nname = "a"\nurl = "json://s3cret"\npriority = "urgent"', "notify.0.priority"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, named):
    (tmp_path / "biaswatch.toml").write_text(text)
    with pytest.raises(InputError, match=named) as caught:
        load_settings(tmp_path)
    assert "s3cret" not in str(caught.value)
