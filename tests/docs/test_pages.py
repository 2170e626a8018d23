"""The manual's links lead somewhere, its commands parse, and its lists agree with the code."""

import re
import shlex
from pathlib import Path

import pytest

from ionpeak import Settings, Status
from ionpeak_host import cli, preset
from ionpeak_host.extraction.doubts import REASONS
from support.scripts import SCRIPTS

ROOT = Path(__file__).parents[2]
PATTERNS = "*.md", "docs/*.md", "boards/*/README.md", "examples/README.md", "tools/README.md"
PAGES = [page for pattern in PATTERNS for page in sorted(ROOT.glob(pattern))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", text(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", text(page)))
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose) if "://" not in link]


def broken_links(page):
    broken = []
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def rows(page):
    """The cells of each table row that begins with code, by each name in that first cell."""
    table = [line.split("|")[1:-1] for line in text(page).splitlines() if line.startswith("| `")]
    return {name: cells[1:] for cells in table for name in re.findall(r"`(\w+)`", cells[0])}


@every_page
def test_links_and_anchors_exist(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A board's `blank`\n[a](#a-boards-blank) [b](#gone) [c](gone.md)\n")
    assert broken_links(page) == ["#gone", "gone.md"]


@every_page
def test_commands_parse(page):
    for _, block in FENCED.findall(text(page)):
        for line in block.replace("\\\n", "").splitlines():
            if line.startswith("ionpeak "):
                words = shlex.split(re.split(r" [|>]", line)[0], comments=True)
                assert cli._parse(words[1:]).command == words[1]


def test_the_readme_lists_every_page():
    pages = {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")}
    assert pages - set(links(ROOT / "README.md")) == set()


def test_pages_that_the_source_names_exist():
    folders = "shared", "host", "firmware", "tools", "examples"
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", text(path))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_every_command_is_shown():
    manual = "".join(map(text, PAGES))
    assert [command for command in cli.COMMANDS if f"ionpeak {command} " not in manual] == []


def test_every_setting_has_its_defaults():
    listed, gc_ims = rows("docs/settings.md"), preset("gc-ims").as_dict()
    for name, default in Settings().as_dict().items():
        usual, other = (cell.strip() for cell in listed[name][:2])
        assert (name, float(usual), float(other or usual)) == (name, default, gc_ims[name])


def test_every_warning_and_reason_is_explained():
    explained = set(rows("docs/method.md"))
    assert {*filter(str.isupper, vars(Status)), *REASONS} - explained == set()


def test_every_script_is_listed_and_has_its_figures():
    names = {module.partition(".")[2] for module in SCRIPTS}
    assert names - set(rows("tools/README.md")) == set()
    figures = "".join(map(text, ROOT.glob("docs/benchmarks*.md")))
    assert {name for name in names if f"`{name}" not in figures} == set()
