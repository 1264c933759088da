"""What pyproject.toml claims, against the versions that the tests run on."""

import re
import tomllib
from importlib.metadata import PackageNotFoundError, requires

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.conftest import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
EXTRAS = PROJECT["project"]["optional-dependencies"]
PINS = {
    canonicalize_name(name): pinned
    for name, pinned in (line.split("==") for line in (ROOT / "constraints.txt").read_text("utf-8").splitlines())
}


def test_the_lowest_version_claimed_is_the_one_that_is_tested():
    claimed = [*PROJECT["build-system"]["requires"], *PROJECT["project"]["dependencies"], *EXTRAS["dask"]]
    floors = {canonicalize_name(one.name): str(one.specifier) for one in map(Requirement, claimed)}
    assert floors == {name: f">={PINS.get(name)}" for name in floors}


def test_all_that_the_tests_and_linters_install_is_pinned():
    pending = [
        *map(Requirement, [*PROJECT["project"]["dependencies"], *EXTRAS["dask"], *EXTRAS["test"], *EXTRAS["lint"]])
    ]
    needed = {"biaswatch"}
    while pending:
        if (name := canonicalize_name((requirement := pending.pop()).name)) in needed:
            continue
        needed.add(name)
        try:
            own = [Requirement(text) for text in requires(name) or ()]
        except PackageNotFoundError:  # a linter, under `make test`
            continue
        extras = {"", *requirement.extras}
        pending += [one for one in own if not one.marker or any(one.marker.evaluate({"extra": e}) for e in extras)]
    assert needed - PINS.keys() - {"biaswatch", "pip", "setuptools"} == set()


@pytest.mark.parametrize(
    ("folder", "others"), [("tests", "benchmarks"), ("benchmarks", "tests"), ("testbed", "tests|benchmarks")]
)
def test_tests_and_benchmarks_share_code_only_through_the_testbed(folder, others):
    importing = re.compile(rf"^ *(from|import) ({others})\b", re.M)
    assert [path.name for path in (ROOT / folder).rglob("*.py") if importing.search(path.read_text("utf-8"))] == []
