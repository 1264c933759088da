import doctest
from importlib import import_module

import pytest

from monitor.core.installation import PACKAGE_FOLDER

WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE_FOLDER.parent).with_suffix("").parts)
    for path in sorted(PACKAGE_FOLDER.rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_give_what_they_show(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted
    assert not failed
