"""Every example in the READMEs, the manual and the docstrings runs.

A page's code blocks are taken in order, in one namespace and one empty folder:

- `python` runs as it stands;
- `toml` is loaded and checked as a scenario;
- `console` holds commands, which run with all their flags but on the smallest sizes. If some of
  its lines start with `$`, the others are output.

A comment on the line before a block changes that. `<!-- file: NAME -->` saves the block for later
commands. `<!-- not run: WHY -->` leaves it out, but for a check of its syntax and flags.
"""

import ast
import contextlib
import doctest
import importlib
import re
import shlex
import sys
import types
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pint
import pytest
import typer
import xarray as xr
from typer.testing import CliRunner

from emd16 import metrics, sysim
from emd16.phyabs import cli as phyabs_cli
from emd16.sysim import cli as sysim_cli
from emd16.sysim.cli.options import overrides
from emd16.sysim.feasibility import check
from emd16.sysim.studies import capacity

ROOT = Path(__file__).parents[1]
APPS = {"emd-sysim": sysim_cli.app, "emd-phyabs": phyabs_cli.app}
SHELLS = ("console", "sh", "shell", "bash")
SESSIONS = re.findall(r"^def (\w+)\(session: nox", (ROOT / "noxfile.py").read_text("utf-8"), re.M)
SMALLEST = ("drops=2", "frames=20", "warmup_frames=4", "layout.users_per_sector=2")
# The first of these that a scenario allows.
SMALLEST_NETWORKS = ("layout.sites=1", "layout.sites=7", "relay.streets.sites=1")
# Options that get these values wherever a command has them, and the example leaves them out.
CHEAPEST = {"--workers": "1", "--channels": "1", "--target-errors": "20", "--lowest-bler": "0.1"}
ONE_CASE = {"--mcs": "qpsk-1/2", "--block-bytes": "60"}

_BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>file|not run): (?P<note>[^\n]+) -->\n+)?"
    r"(?P<indent> *)```(?P<language>[^\n]*)\n(?P<code>.*?)^(?P=indent)```$",
    re.M | re.S,
)


class Block(NamedTuple):
    line: int
    language: str
    code: str
    mark: str | None
    note: str | None


def blocks(text):
    return [
        Block(
            text.count("\n", 0, found.start("code")),
            found["language"].strip(),
            re.sub(f"(?m)^{found['indent']}", "", found["code"]),
            found["mark"],
            found["note"],
        )
        for found in _BLOCK.finditer(text)
    ]


def commands(code):
    """The words of each command, with the checkout's way to call the simulator spelt plainly."""
    lines = code.replace("\\\n", " ").splitlines()
    for line in [line for line in lines if line.startswith("$ ")] or lines:
        plain = re.sub(r"^python3? noxfile.py -s sim --", "emd-sysim", line.removeprefix("$ "))
        if words := shlex.split(plain, comments=True):
            yield words


def parse(words):
    """The options that our command has, and its arguments by name. A wrong flag raises."""
    command = typer.main.get_command(APPS[words[0]]).commands[words[1]]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    return flags, command.make_context(words[1], words[2:]).params


def fits(scenarios, settings):
    with contextlib.suppress(ValueError):
        for scenario in scenarios:
            check(sysim.load_scenario(scenario, overrides(settings)))
        return True
    return False


def shortened(words):
    """The same command on the smallest sizes. Each of its own values is checked before it goes."""
    if words[1].startswith("-") or "--help" in words:
        return words
    flags, given = parse(words)
    assert not given.get("cluster"), "an example that needs a cluster must be marked as not run"
    cheapest = CHEAPEST | (ONE_CASE if words[0] == "emd-phyabs" else {})
    more = [f"{flag}={value}" for flag, value in cheapest.items() if flag in flags - set(words)]
    if "--set" not in flags or words[1] == "show":
        return [*words, *more]
    scenarios = [given[name] for name in ("scenario", "proposal", "a", "b") if name in given]
    own = list(given["settings"] or ())
    for scenario in scenarios:
        sysim.load_scenario(scenario, overrides(own))
    swept = " ".join(word for word in words if "," in word)
    sizes = [size for size in SMALLEST if size.partition("=")[0] + "=" not in swept]
    if not any(sysim.load_scenario(each, overrides(own)).frames for each in scenarios):
        sizes.remove("frames=20")
    sizes += [size for size in SMALLEST_NETWORKS if fits(scenarios, [*own, *sizes, size])][:1]
    more += [f"--set={size}" for size in sizes] + ["--quick"] * ("--quick" in flags)
    return [*words, *more, *["--precision=99%"] * bool(given.get("precision"))]


def run_command(words):
    if words[0] in APPS:
        arguments = shortened(words)[1:]
        # A run's figures and a climb to 1,000 users cost far more than all the drops, and have
        # tests of their own.
        with (
            mock.patch.object(metrics, "plot_results", return_value={}),
            mock.patch.object(capacity, "_MOST_USERS", 2),
        ):
            result = CliRunner().invoke(APPS[words[0]], arguments, catch_exceptions=False)
        assert result.exit_code == 0, f"{shlex.join(words)}\n{result.output}"
    elif words[1:3] == ["noxfile.py", "-s"]:  # CI runs these itself, or they take minutes
        named = words[3 : words.index("--") if "--" in words else None]
        assert set(named) <= set(SESSIONS), f"{shlex.join(words)} names no session"
    else:
        is_script = words[0].startswith("python") and (ROOT / words[1]).is_file()
        assert is_script, f"mark {shlex.join(words)!r} with <!-- not run: WHY -->"


def run_block(block, page, namespace):
    source = "\n" * block.line + block.code  # so that a traceback shows the page's own line
    if block.mark == "file":
        Path(block.note).write_text(block.code, "utf-8")
    if block.language == "python" and block.mark == "not run":
        ast.parse(source, page)
    elif block.language == "python":
        exec(compile(source, page, "exec"), namespace)
    elif block.language == "toml" and block.mark != "not run":
        Path("example.toml").write_text(block.code, "utf-8")
        check(sysim.load_scenario("example.toml"))
    elif block.language in SHELLS:
        for words in commands(block.code):
            if block.mark != "not run":
                run_command(words)
            elif words[0] in APPS:
                parse(words)
    elif block.mark is None:
        shown_only = ("text", "json", "{warning}", "{note}", "{toctree}")
        assert block.language in shown_only, (
            f"{page}:{block.line}: no way to run {block.language!r}"
        )


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Run a page's text as a user's script would, in an empty folder."""
    script = types.ModuleType("example")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, script.__name__, script)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # a worker's start would cost more than its drops

    def run(text, page="page.md"):
        for block in blocks(text):
            run_block(block, page, vars(script))

    yield run
    for file in tmp_path.glob("*.py"):  # two pages may each have their own my_module.py
        sys.modules.pop(file.stem, None)


PAGES = [
    path
    for pattern in ("README.md", "packages/*/README.md", "docs/*.md", "docs/[!_]*/*.md")
    for path in sorted(ROOT.glob(pattern))
    if blocks(path.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_examples_of_a_page_run(page, run_page):
    run_page(page.read_text("utf-8"), str(page))


@pytest.mark.parametrize(
    ("language", "code", "message"),
    [
        ("python", "from emd16 import sysim\nsysim.no_such_name", "no_such_name"),
        ("toml", "[layout]\nsite_distanse = '1 km'", "site_distanse"),
        ("console", "emd-sysim run baseline --no-such-flag", "no-such-flag"),
        ("console", "$ emd-sysim run no-such-preset", "no-such-preset"),
        ("console", "emd-sysim run baseline --set drops=0", "drops"),
        ("console", "emd-sysim report no-such-folder", "no-such-folder"),
        ("console", "python noxfile.py -s no_such_session", "no session"),
        ("console", "pip install .", "not run"),
        ("py", "print(1)", "no way to run"),
    ],
)
def test_a_faulty_example_is_caught(language, code, message, run_page):
    with pytest.raises(Exception, match=message):
        run_page(f"# A page\n\n```{language}\n{code}\n```\n")


MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(source).with_suffix("").parts).removesuffix(".__init__")
    for source in sorted(ROOT.glob("packages/*/src"))
    for path in sorted(source.rglob("*.py"))
    if re.search(r"^\s*>>> ", path.read_text("utf-8"), re.M)
]


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_the_examples_of_a_modules_docstrings_give_what_they_show(name):
    assumed = {"Q": pint.get_application_registry().Quantity, "np": np, "xr": xr}
    outcome = doctest.testmod(importlib.import_module(name), extraglobs=assumed)
    assert outcome.attempted
    assert not outcome.failed
