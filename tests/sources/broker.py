"""A real Mosquitto on loopback, which keeps its sessions when it is stopped and started again."""

import getpass
import socket
import subprocess

from paho.mqtt import publish

from testbed.server import wait_until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Broker:
    def __init__(self, program, folder):
        self._program, self._folder = program, folder
        self.port = free_port()
        self._process = None

    def start(self, *more):
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {self._folder}/",
            "max_queued_messages 100000",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            *(more or ["allow_anonymous true"]),
        ]
        path = self._folder / "mosquitto.conf"
        path.write_text("\n".join(lines) + "\n")
        self._process = subprocess.Popen([self._program, "-c", str(path)])
        wait_until(self._listening)
        return self

    def _listening(self):
        assert self._process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()

    def publish(self, topic, *payloads, retain=False, qos=1, **options):
        """Returns when the broker has acknowledged them all, if their QoS is 1."""
        publish.multiple([(topic, payload, qos, retain) for payload in payloads], "127.0.0.1", self.port, **options)
