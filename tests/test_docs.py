"""The manual works: its Python runs, its links lead somewhere and its commands exist."""

import os
import re
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import typer
from markdown_it import MarkdownIt

from resight.cli import _build_app
from scripts.dist_check import TUTORIAL, follow_tutorial

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHELLS = {"sh", "bash", "shell", "console", ""}
COMMANDS = typer.main.get_command(_build_app()).commands


def tokens(page):
    parsed = MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))
    return [part for token in parsed for part in (token, *(token.children or ()))]


def blocks(page, languages):
    """Fenced blocks in these languages; an indented block has the language ''."""
    code = [token for token in tokens(page) if token.type in ("fence", "code_block")]
    return [token for token in code if token.info.strip() in languages]


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each_page([page for page in PAGES if page != TUTORIAL and blocks(page, {"python"})])
def test_the_python_runs(page, tmp_path):
    script = ""
    for block in blocks(page, {"python"}):  # on the page's own lines, for the sake of tracebacks
        script += "\n" * (block.map[0] + 1 - script.count("\n")) + block.content
    code = f"exec(compile({script!r}, {str(page)!r}, 'exec'))"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env={key: value for key, value in os.environ.items() if key != "RESIGHT_DATA"},
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    assert done.returncode == 0, done.stderr


def test_the_tutorial_runs_and_shows_what_it_says(tmp_path):
    printed = follow_tutorial(sys.executable, [sys.executable, "-m", "resight"], cwd=tmp_path)
    _, counts, results = (block.content for block in blocks(TUTORIAL, {"text"}))
    assert counts in printed
    assert "births can supply" in " ".join(printed.split())
    limits = r"roughly (\d+) to (\d+) identifiable animals in 2017"
    shown, found = (list(map(int, re.search(limits, text).groups())) for text in (results, printed))
    assert found == pytest.approx(shown, abs=12)  # another processor makes other draws
    report = (tmp_path / "azores" / "report.html").read_text(encoding="utf-8")
    assert "Peres dos Santos" in report
    assert "No reliable answer" in report
    assert "chance of decline in" not in report


def anchors(page):
    """The anchors that GitHub gives to the headings."""
    found, counts = tokens(page), Counter()
    for k, token in enumerate(found):
        if token.type == "heading_open":
            slug = re.sub(r"[^\w\- ]", "", found[k + 1].content.lower()).replace(" ", "-")
            yield f"{slug}-{counts[slug]}" if counts[slug] else slug
            counts[slug] += 1


def broken_links(page):
    for token in tokens(page):
        link = token.attrs.get("href") or token.attrs.get("src")
        if link and not (parts := urlsplit(unquote(link))).scheme:
            target = page.parent / parts.path if parts.path else page
            if not target.exists():
                yield link
            elif parts.fragment and target.suffix == ".md":
                yield from [link] * (parts.fragment not in anchors(target))


@each_page([*PAGES, ROOT / "data" / "README.md"])
def test_the_links_resolve(page):
    assert list(broken_links(page)) == []


def unknown_words(page):
    """The commands and options that a page gives to resight, and that it does not have."""
    text = "\n".join(block.content for block in blocks(page, SHELLS)).replace("\\\n", " ")
    for line in re.findall(r"^\s*(?:\$ )?(?:\S*/)?resight (.*)", text, flags=re.M):
        name, *words = shlex.split(re.split(r" [|>&]|; ", line)[0], comments=True)
        if name not in COMMANDS:
            yield from [name] * (name != "--help")
            continue
        known = {"--help", *(o for p in COMMANDS[name].params for o in p.opts + p.secondary_opts)}
        options = [word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)]
        yield from (f"{name} {option}" for option in options if option not in known)


@each_page(PAGES)
def test_the_commands_exist(page):
    assert list(unknown_words(page)) == []


def test_faults_in_a_page_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `fit`\n[a](#the-fit) [b](page.md#gone) ![c](gone.png)\n\n"
        "```sh\n.venv/bin/resight run --seed=1 \\\n  --sede 1  # --no\nresight walk\n```\n"
    )
    assert list(broken_links(page)) == ["page.md#gone", "gone.png"]
    assert list(unknown_words(page)) == ["run --sede", "walk"]
