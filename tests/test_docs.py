"""The manual against the product."""

import re
import shlex

import click
import pytest
from pydantic import BaseModel

import oi_surface
from oi_surface.cli.main import command
from oi_surface.config import Config, parse_config
from oi_surface.config.yaml_text import parse_yaml
from oi_surface.variables import VARIABLES
from tests.command import ROOT

# Click keeps a command's help option from its first context, so every context here must know `-h`.
PARENT = click.Context(command, **command.context_settings)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = (ROOT / "docs/config.md").read_text(encoding="utf-8")
REFERENCE += (ROOT / "docs/observations.md").read_text(encoding="utf-8").split("## The keys of a source")[1]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return [block for page in PAGES for block in pattern.findall(page.read_text(encoding="utf-8"))]


def commands(text):
    return re.findall(r"^\s*(?:\.venv/bin/)?oi-analyse (.*)$", text.replace("\\\n", " "), re.MULTILINE)


def parse(line):
    """Have click read a command line, without running it."""
    words = shlex.split(line.split(" > ")[0], comments=True)
    target = command.commands.get(words[0], command)
    return target.make_context("oi-analyse", words if target is command else words[1:], PARENT)


def rows(columns):
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in REFERENCE.splitlines()]
    return {row[0].strip("`"): row[1:] for row in cells if len(row) == columns and row[0].startswith("`")}


def defaults(variable):
    """Every key of the schema, with its default."""

    def flat(section, dumped, prefix=""):
        for key, value in section:
            value, plain = (
                (value[0], dumped[key][0]) if key in ("observations", "related") else (value, dumped[key])
            )
            yield from (
                flat(value, plain, f"{prefix}{key}.")
                if isinstance(value, BaseModel)
                else [(prefix + key, plain)]
            )

    sections = {"memory": {}, "related": [{"correlation": 0.5}]}
    snow = {"snow": {"cover": {}}} if VARIABLES[variable].snowpack else {}
    config = parse_config({"variable": variable, "observations": [{}], "ensemble": {}, **snow, **sections})
    return dict(flat(config, config.model_dump(mode="json")))


def value(cell):
    return parse_yaml(cell.strip("`"), "config.md")[0]


@pytest.mark.parametrize("block", blocks("yaml"))
def test_a_config_in_the_docs_is_valid(block):
    assert isinstance(parse_config({"variable": "t2m", **parse_yaml(block, "docs")[0]}), Config)


@pytest.mark.parametrize(
    "line", [line for page in PAGES for line in commands(page.read_text(encoding="utf-8"))]
)
def test_a_command_in_the_docs_is_understood(line):
    assert any(parse(line).params.values()) or line in command.commands


@pytest.mark.parametrize("block", blocks("python"))
def test_python_in_the_docs_runs(block, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(block, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("target", [command, *command.commands.values()])
def test_each_commands_help_has_an_example_that_is_understood(target):
    examples = commands(target.get_help(click.Context(target, PARENT, max_content_width=200)))
    assert examples
    assert all(any(parse(line).params.values()) for line in examples)


def test_the_reference_has_every_key_with_its_default():
    documented, by_variable = rows(3), rows(1 + len(VARIABLES))
    assert set(documented) == set(defaults("snow_depth"))
    for key, default in defaults("snow_depth").items():
        if key in by_variable:
            assert list(map(value, by_variable[key])) == [defaults(name)[key] for name in VARIABLES], key
        elif documented[key][0] == "by variable":
            assert len({defaults(name)[key] for name in VARIABLES}) > 1, key
        elif documented[key][0] not in ("required", "those left out"):
            assert value(documented[key][0]) == default, key


def test_the_public_api_is_documented():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in oi_surface.__all__ if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_every_page(page):
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
