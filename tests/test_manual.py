"""The manual's examples run and print what it shows, and its links lead somewhere.

A page's `python` blocks run in order, in one namespace. A fragment that can't run is marked `py`. A `sh` block runs if
a `text` block follows it, and a `toml` block that starts with a file's name in a comment is saved under that name.
A `text` block shows some or all of the lines that the block before it printed.
"""

import re
import shlex
from pathlib import Path

import pytest

from paribus.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    "README",
    "decision",
    "designs",
    "diagnostics",
    "doses",
    "event-studies",
    "first-study",
    "matches",
    "populations",
    "quantiles",
    "survival",
    "weekly",
]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_block(language, code, is_shown, names):
    if language == "python":
        exec(code, names)
    elif language == "toml" and code.startswith("# "):
        Path(code.split()[1]).write_text(code, encoding="utf-8")
    elif language == "sh" and is_shown:
        for command in code.replace("\\\n", "").splitlines():
            assert not main(shlex.split(command)[1:])


def lines(text):
    """Without their spacing, or the sign of a zero, which rounding decides."""
    return [" ".join(re.sub(r"-(0\.0+)\b", r"\1", line).split()) for line in text.splitlines() if line.strip()]


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem in WITH_EXAMPLES], ids=lambda page: page.stem)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, names = BLOCK.findall(page.read_text(encoding="utf-8")), {}
    for (language, code), (next_language, shown) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        run_block(language, code, next_language == "text", names)
        printed = capsys.readouterr().out
        if next_language == "text":
            assert [line for line in lines(shown) if line not in lines(printed)] == [], printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
