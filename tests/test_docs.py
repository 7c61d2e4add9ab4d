"""Every command and snippet in the README and the docs runs, page by page, in an empty folder."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib
import pytest

from support.command import gridpact
from support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml|csv)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w/-]+\.(?:py|toml|csv))\n")
SETTING_UP = ("make", "git", "python3", "pip", ".", "cd")
"""Commands that install or test gridpact itself, which test_install.py and .ci/run cover."""


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["gridpact"]:
            finished = gridpact(*words[1:])
            assert finished.status == 0, f"{line}\n{finished.err}"
        elif words[:1] == ["python"] and words[1] != "-m":
            runpy.run_path(words[1], run_name="__main__")
        else:
            assert not words or words[0] in SETTING_UP or words[:2] == ["python", "-m"], line


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem
)
def test_snippets_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, text in blocks(page):
        if named := FILE_NAME.match(text):
            Path(named[1]).parent.mkdir(exist_ok=True)
            Path(named[1]).write_text(text[named.end() :], "utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif language == "sh":
            run_commands(text)
    drawn = re.findall(r'savefig\("(.+?)"', page.read_text("utf-8"))
    assert all(Path(name).stat().st_size > 1000 for name in drawn)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_of_keys_is_that_of_the_schema():
    page = runpy.run_path(str(ROOT / "docs/scripts/keys.py"))["page"]()
    assert (ROOT / "docs/keys.md").read_text("utf-8") == page, "run python docs/scripts/keys.py"
