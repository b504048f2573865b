"""The manual's examples, its links, the program's pointers to it, and the command that shows it.

A block's fence says what is done with it. Each page runs from top to bottom, in a folder of its own
in which `strainwatch demo bridge` has been run.

    sh                  each command must exit with 0
    python, pycon       runs, and a session must print what it shows
    toml                must be a site file, or whole tables of one
    csv title="NAME"    is saved as that file
    text                is only shown
"""

import doctest
import glob
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest
from jsonschema import Draft7Validator

from strainwatch.analyses.registry import load_plan, own_tables, rule_keys
from strainwatch.cli.main import build_parser
from strainwatch.fatigue.damage import DamageRule
from strainwatch.schemas import manual
from strainwatch.schemas.json_schema import site_schema
from strainwatch.schemas.site import Site
from tests.conftest import ROOT
from tests.servers import run_strainwatch, without_server

PAGES = sorted(ROOT.glob("docs/*.md"))
READMES = [ROOT / "README.md", *sorted(ROOT.glob("examples/*/README.md"))]
SOURCES = [
    path for path in ROOT.glob("strainwatch/**/*.*") if path.suffix in (".py", ".j2", ".html")
]
DEMO = ["demo", "bridge", "--direct"]
# What a snippet may leave out of a table when it shows only the tables within that one.
PARENTS = {
    "sources": {"path": "incoming"},
    "channels": {"source": "logger", "unit": "microstrain"},
    "details": {"channel": "gauge", "curve": "EN1993:71"},
    "dams": {"type": "arch", "tensile_strength_mpa": 3},
}


class Block(NamedTuple):
    place: str
    kind: str
    title: str | None
    text: str


def blocks(page):
    text = page.read_text("utf-8")
    for found in manual.FENCE.finditer(text):
        line = text.count("\n", 0, found.start()) + 1
        kind, title = re.fullmatch(r'(.*?)(?: title="(.*)")?', found[2]).groups()
        yield Block(f"{page.name}:{line}", kind, title, textwrap.dedent(found[3]))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_each_block_says_how_it_is_checked(page):
    own, kinds = list(blocks(page)), ("sh", "python", "pycon", "toml", "csv", "text")
    assert len(re.findall(r"(?m)^\W*?```", page.read_text("utf-8"))) == 2 * len(own)
    assert not [each.place for each in own if each.kind not in kinds]
    assert not [each.place for each in own if each.kind == "csv" and not each.title]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo as a new user gets it, with no Prefect server: its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    done = run_strainwatch(*DEMO[:2], env=without_server(tmp_path_factory), cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder, done


@pytest.mark.xdist_group("no-server")
def test_the_demo_on_the_embedded_server(demo):
    _, done = demo
    assert done.stderr.count("starting the embedded one") == 1
    assert "file by file" in done.stdout


def run_command(line, cli):
    """Run a line in this process if it is plainly one of strainwatch's, and else in a shell."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    program, *words = lexer
    if (
        program != "strainwatch"
        or re.search("[$`]", line)
        or {*words} & {*"|><;&", "&&", "||", ">>"}
    ):
        return run_in_shell(line)
    words = [
        name
        for word in words
        for name in (sorted(glob.glob(word)) if word in line.split() else []) or [word]  # noqa: PTH207
    ]
    # Prefect takes long to start, and has its own tests.
    if getattr(build_parser(words).parse_known_args(words)[0], "direct", None) is False:
        words.append("--direct")
    if words == DEMO:
        return 0, "The page's folder starts from this."
    done = cli(*words)
    return done.status, done.err or done.out


def run_in_shell(line):
    if not shutil.which("bash"):
        pytest.skip(f"no bash, for: {line}")
    program = f'strainwatch() {{ {shlex.quote(sys.executable)} -m strainwatch "$@"; }}'
    command = ["bash", "-e", "-o", "pipefail", "-c", f"{program}\n{line}"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    return done.returncode, done.stderr


def commands(text):
    """A block's commands without their comments, each with its continued lines or its here-document."""
    for found in re.finditer(r"(?m)^.*<<-? ?'?(\w+)'?.*\n(?s:.*?)^\1$|^(?:.*\\\n)*.+", text):
        line = found[0] if found[1] else re.sub(r"\\\n|(^|\s)#.*", " ", found[0])
        yield from filter(None, [line.strip()])


def failures_of(block, cli, names):
    if block.title:
        Path(block.title).parent.mkdir(parents=True, exist_ok=True)
        Path(block.title).write_text(block.text, encoding="utf-8")
    elif block.kind == "sh":
        for line in commands(block.text):
            status, told = run_command(line, cli)
            if status:
                yield f"{line}\nexited with {status}: {told}"
    elif block.kind == "pycon":
        session = doctest.DocTestParser().get_doctest(block.text, names, block.place, None, 0)
        report = []
        outcome = doctest.DocTestRunner().run(session, out=report.append, clear_globs=False)
        names |= session.globs
        if outcome.failed or not outcome.attempted:
            yield "".join(report) or "it has no >>>"
    elif block.kind == "python":
        try:
            exec(compile(block.text, block.place, "exec"), names)
        except Exception as error:
            yield repr(error)


def runs(page):
    return any(each.kind in ("sh", "python", "pycon") for each in blocks(page))


@pytest.mark.xdist_group("no-server")
@pytest.mark.parametrize("page", [*filter(runs, PAGES)], ids=name_of)
def test_the_page_runs(page, demo, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo[0], tmp_path / "work"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    names = {"__name__": "__main__"}
    failed = [
        f"{each.place}: {why}" for each in blocks(page) for why in failures_of(each, cli, names)
    ]
    if failed:
        pytest.fail("\n".join(failed), pytrace=False)
    shutil.rmtree(tmp_path / "work", ignore_errors=True)


def test_the_readme_prints_what_it_says(capsys):
    [code] = (each.text for each in blocks(ROOT / "README.md") if each.kind == "python")
    exec(code, {})
    assert capsys.readouterr().out.strip() == code.rpartition("# ")[2].strip()


@pytest.fixture(scope="module")
def validator():
    return Draft7Validator(site_schema(own_tables(), rule_keys()))


SNIPPETS = [each for page in PAGES + READMES for each in blocks(page) if each.kind == "toml"]


@pytest.mark.parametrize("snippet", SNIPPETS, ids=lambda snippet: snippet.place)
def test_the_snippet_has_real_keys_and_valid_values(snippet, validator, tmp_path):
    site = tomllib.loads(snippet.text)
    if {"site", "sources"} <= site.keys():
        (tmp_path / "site.toml").write_text(snippet.text, encoding="utf-8")
        load_plan(tmp_path)
    site.setdefault("site", {"name": "Site"})
    for table, keys in PARENTS.items():
        for name, own in site.get(table, {}).items():
            if not re.search(rf"(?m)^\[{table}(\.\"?{re.escape(name)}\"?)?\]", snippet.text):
                own |= keys
    assert not [f"{each.json_path}: {each.message}" for each in validator.iter_errors(site)]
    for table, section in own_tables().items():
        for own in site.pop(table, {}).values():
            section.model_validate(own)
    for detail in Site.model_validate(site, context=rule_keys()).details.values():
        DamageRule.from_settings(detail)


def exists(path, section):
    return path.exists() and (not section or section in manual.headings(path.read_text("utf-8")))


@pytest.mark.parametrize("page", PAGES + READMES, ids=name_of)
def test_each_link_leads_somewhere(page):
    prose = manual.FENCE.sub("", page.read_text("utf-8"))
    broken = [
        f"{path}#{section}"
        for path, section in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose)
        if not exists(page.parent / path if path else page, section)
    ]
    assert not broken


def test_the_contents_lead_to_every_page_and_example():
    contents = (ROOT / "docs" / "README.md").read_text("utf-8")
    linked = {(ROOT / "docs" / each).resolve() for each in re.findall(r"\]\((.*?)\)", contents)}
    assert {*PAGES, *READMES} - linked <= {ROOT / "README.md", ROOT / "docs" / "README.md"}


def test_the_program_points_only_to_sections_that_exist():
    pointer = r"""(?:\bpointer\(["']|strainwatch manual )([a-z][\w-]*)#?([\w-]*)"""
    found = []
    for path in SOURCES + PAGES + READMES:
        text = path.read_text("utf-8")
        found += [(path.name, *each) for each in re.findall(pointer, text)]
        if path in SOURCES and path.name != "keys_page.py":
            assert not re.search(r"docs/[\w-]+\.md", text), f"{path}: a wheel has no docs/"
    assert {"site_text.py", "notifier.py", "main.py"} <= {each[0] for each in found}
    assert not [each for each in found if not exists(ROOT / "docs" / f"{each[1]}.md", each[2])]


def test_the_sheets_cite_only_headings_that_exist():
    from strainwatch.report.sheets.clauses import _RULES

    text = "".join(path.read_text("utf-8") for path in ROOT.glob("strainwatch/report/sheets/*.py"))
    cited = {*re.findall(r'\bmanual\("(.*?)"\)', text), *(title for _, title in _RULES.values())}
    pages = [manual.headings(page.read_text("utf-8")).values() for page in PAGES]
    titles = {each.title for page in pages for each in page}
    titles |= {f"{first.title}: {each.title}" for first, *rest in pages for each in rest}
    assert not cited - titles


def test_anchors_are_those_of_github():
    page = "# A: b's `c_d`\n```sh\n# no heading\n```\n## [E](f.md), g-h\n## Same\n## Same\n"
    assert list(manual.headings(page)) == ["a-bs-c_d", "e-g-h", "same", "same-1"]


def test_the_command_lists_the_pages_and_shows_a_section(cli):
    listed = cli("manual").out
    assert all(page.stem in listed for page in PAGES if page.stem != "README")
    assert cli("manual", "--folder").out.strip() == str(ROOT / "docs")
    assert cli("manual", "runbook").out == cli("manual", "operations").out != ""
    assert cli("manual", "The live view").out == cli("manual", "dashboard").out != ""
    shown = cli("manual", "keys#sourcesname").out
    assert "sample_rate_hz" in shown and "add_s" in shown
    assert "keep_runs_days" not in shown and "valid_range" not in shown
    for place, mend in (
        ("alert", "'alerts'"),
        ("alerts#deliver", "'delivery'"),
        ("../pyproject", "has:"),
    ):
        refused = cli("manual", place)
        assert refused.status == 2 and mend in refused.err


def test_the_command_keeps_every_block_as_it_is(cli):
    for page in (ROOT / "docs" / f"{name}.md" for name in ("tutorial", "site-file", "cracks")):
        shown = cli("manual", page.stem).out
        assert all(each.text in shown for each in blocks(page))
        assert "](" not in shown and "|---" not in shown


def test_an_installed_package_finds_the_pages_where_the_wheel_puts_them(tmp_path, monkeypatch):
    build = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]
    pages = tmp_path / build["targets"]["wheel"]["force-include"]["docs"]
    shutil.copytree(ROOT / "docs", pages)
    monkeypatch.setattr(manual, "__file__", str(tmp_path / "strainwatch/schemas/manual.py"))
    assert manual.folder() == pages
