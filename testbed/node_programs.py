"""The programs in node/, which speak OPC UA and Sparkplug B with libraries that share no code with biaswatch."""

import json
import os
import shutil
import subprocess
from pathlib import Path

FOLDER = Path(__file__).parent / "node"


def why_missing():
    if not shutil.which("node"):
        return "Node.js is not installed"
    if not (FOLDER / "node_modules" / ".package-lock.json").exists():
        return "node-opcua and sparkplug-payload are not installed; run: npm ci --prefix testbed/node"
    return None


class NodeProgram:
    """`folder` stands in for the user's own, where node-opcua would keep certificates."""

    def __init__(self, script, folder):
        self.process = subprocess.Popen(
            ["node", FOLDER / script, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"XDG_CONFIG_HOME": str(folder)},
        )

    def ask(self, command, **fields):
        print(json.dumps({"command": command, **fields}), file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("answer "):
                answer = json.loads(line.removeprefix("answer "))
                assert "error" not in answer, answer["error"]
                return answer["result"]
        raise AssertionError("the program has ended")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
