"""The Python in the manual. Each page runs by itself, in an empty folder."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import scrollql

ROOT = Path(__file__).parents[2]


def blocks(page, label):
    return re.findall(rf"^```{label}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", ["README.md", "python/README.md", "docs/scaling-out.md"])
def test_scripts_run(page, tmp_path):
    script = "\n".join(blocks(page, "python"))
    assert "assert" in script
    (tmp_path / "example.py").write_text(script, encoding="utf-8")
    subprocess.run([sys.executable, "example.py"], cwd=tmp_path, check=True)


def test_sessions_print_what_is_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in ["\n".join(blocks("docs/python.md", "pycon")), scrollql.__doc__]:
        outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "manual", None, 0))
        assert (outcome.failed, outcome.attempted > 0) == (0, True)
