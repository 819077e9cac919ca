"""Runs the Python in the manual as it is written."""

import doctest
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
PAGES = ["README.md", "crates/dipnet-python/README.md", "docs/python.md", "docs/cluster.md"]


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_work(page, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scripts, sessions = blocks(page, "python"), blocks(page, "pycon")
    assert scripts or sessions
    for script in scripts:
        exec(script, {"spark": request.getfixturevalue("spark")} if "spark." in script else {})
    test = doctest.DocTestParser().get_doctest("\n".join(sessions), {}, page, page, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0
