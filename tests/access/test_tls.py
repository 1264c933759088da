import json
import subprocess

import httpx
import pytest

from testbed.server import Server, biaswatch
from tests.access.plant import PASSWORD


@pytest.mark.parametrize(
    ("settings", "flags", "words"),
    [
        ("", ["--host", "0.0.0.0"], "biaswatch user add"),
        ('[server]\nhost = "0.0.0.0"', [], "biaswatch user add"),
        ('[server]\ntls_certificate = "biaswatch.toml"', [], "not a matching pair"),
    ],
)
def test_it_does_not_start_unguarded(tmp_path, settings, flags, words):
    (tmp_path / "biaswatch.toml").write_text(settings)
    refused = biaswatch("serve", "--home", tmp_path, "--port", 0, *flags)
    assert (refused.returncode, words in refused.stderr) == (1, True), refused.stderr


def test_senders_browsers_and_commands_under_tls(tmp_path, system_program):
    home = tmp_path / "home"
    first = biaswatch("user", "add", "ann", "--role", "engineer", "--home", home, typed=PASSWORD)
    assert "Access is now set up" in first.stderr
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=plant -addext subjectAltName=IP:127.0.0.1"
    files = ["-keyout", "key.pem", "-out", "certificate.pem"]
    subprocess.run([system_program("openssl"), *request.split(), *files], cwd=home, check=True, capture_output=True)
    (home / "biaswatch.toml").write_text(
        '[server]\nhost = "0.0.0.0"\ntls_certificate = "certificate.pem"\ntls_key = "key.pem"'
    )
    with Server(home, trusted=home / "certificate.pem") as server:
        assert server.url.startswith("https:")
        with pytest.raises(httpx.TransportError):
            server.http.get(f"http://127.0.0.1:{server.port}/healthz")
        assert server.http.get("/metrics").status_code == 401
        signed_in = server.http.post("/sign-in", data={"name": "ann", "password": PASSWORD})
        assert "Secure" in signed_in.headers["set-cookie"]
        assert server.post_samples("pump/flow", [1, 2])["stored"] == 2
        assert biaswatch("backup", tmp_path / "backup.zip", "--home", home).returncode == 0
        assert server.get("/api/v1/actions")[0]["by"].endswith(" (command line)")
    assert biaswatch("restore", tmp_path / "backup.zip", "--home", tmp_path / "new").returncode == 0
    restored = tmp_path / "new" / "access.json"
    assert [user["name"] for user in json.loads(restored.read_text())["users"]] == ["ann"]
    assert restored.stat().st_mode & 0o077 == 0
