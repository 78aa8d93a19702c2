"""The conformance page covers the EMD, in its order, and names only what exists."""

import pkgutil
import re
from pathlib import Path

from emd16 import sysim
from emd16.sysim import schema
from emd16.sysim.cli import app

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "conformance.md").read_text("utf-8")
CELLS = [
    [cell.strip() for cell in line.strip("|").split("|")]
    for line in PAGE.splitlines()
    if line.startswith("| ") and not line.startswith("| EMD |")
]

# The EMD's table of contents, from section 2 on.
CONTENTS = """
2 2.1 2.1.1 2.1.1.1 2.1.1.2 2.1.2 2.2 2.3 2.4 2.4.1 2.4.2 2.4.3
3 3.1 3.1.1 3.1.2 3.1.3 3.1.4 3.2 3.2.1 3.2.2 3.2.3 3.2.3.1 3.2.3.2 3.2.3.3 3.2.3.4 3.2.3.5 3.2.3.6
3.2.3.7 3.2.3.8 3.2.4 3.2.5 3.2.5.1 3.2.5.2 3.2.5.3 3.2.5.4 3.2.5.5 3.2.5.6 3.2.5.7 3.2.6 3.2.7
3.2.8 3.2.9 3.3
4 4.1 4.2 4.3 4.3.1 4.3.1.1 4.3.1.2 4.3.1.3 4.3.2 4.3.2.1 4.3.2.2 4.3.2.3 4.3.3 4.4 4.4.1 4.4.2
4.4.3 4.4.4 4.4.5 4.4.6 4.4.7 4.4.7.1 4.4.7.2 4.4.7.3 4.4.8 4.4.9 4.5 4.6 4.6.1 4.6.2 4.6.3 4.7
5 5.1 5.1.1 5.2 5.2.1 5.2.2 6 6.1 7 7.1 7.2
8 8.1 8.1.1 8.1.1.1 8.1.1.1.1 8.1.1.1.2 8.1.1.1.3 8.1.1.2 8.1.1.3 8.1.2 8.1.2.1 8.1.2.2 8.1.2.3
8.2 8.2.1 8.2.2 8.2.3 8.2.4 8.2.5 9 9.1 9.1.1 9.1.2 9.1.3 9.2
10 10.1 10.1.1 10.1.2 10.2 10.3 10.3.1 10.3.2 10.4 10.5 10.6 10.7 10.8 11 12
13 13.1 13.1.1 13.1.1.1 13.1.1.2 13.1.1.3 13.1.2 13.2 13.2.1 13.2.1.1 13.2.1.2 13.2.1.3 13.2.1.4
13.2.1.5 13.2.1.6 13.2.1.7 13.2.1.8 13.2.2 13.2.2.1 13.2.2.2 13.2.2.3 13.2.2.4 13.2.2.5 13.2.2.6
13.2.2.7 13.2.2.8 13.2.3 13.2.3.1 13.2.3.2 13.2.3.3 13.2.3.4 13.2.3.5 13.2.3.6 13.2.3.7 13.2.4
13.2.4.1 13.2.4.2 13.2.4.3 13.3 13.3.1 13.3.2
14 14.1 14.1.1 14.1.1.1 14.1.2 14.1.3 14.2 14.3 14.3.1 14.3.1.1 14.3.1.1.1 14.3.1.1.2 14.3.1.2
14.3.1.2.1 14.3.1.2.2 14.3.1.2.3 14.3.1.2.4 14.3.1.2.5 14.3.1.3 14.3.1.3.1 14.3.1.3.2 14.3.2
14.3.2.1 14.3.2.1.1 14.3.2.1.2 14.3.2.2 14.3.2.2.1 14.3.2.2.2 14.3.2.2.3 14.3.2.3 14.3.2.3.1
14.3.2.3.2 14.3.3 14.3.4 14.4 14.5 14.6 14.7 14.7.1 14.7.2 14.7.3 14.7.4 14.8 14.8.1 14.8.1.1
14.8.1.2 14.8.2 14.8.2.1 14.8.2.2 14.8.2.3 15
A B C D E F G G-1 G-2 G-3 H I I-1 I-1.1 I-1.2 I-1.3 J K K-1 K-2 L M N O P P-1 P-2 P-3
"""
SECTIONS = CONTENTS.split()
TABLES = range(1, 70)


def sections_and_tables(cell):
    """What a row's first cell lists: "3.2.5.1, Tables 10, 11" or "Appendix G, G-1 to G-3"."""
    sections, tables = [], []
    clauses, _, listed = re.sub(r"\(.*?\)|Appendix ", "", cell).partition("Table")
    for item in filter(str.strip, clauses.split(",")):
        first, _, last = item.strip().partition(" to ")
        sections += SECTIONS[SECTIONS.index(first) : SECTIONS.index(last or first) + 1]
    for first, last in re.findall(r"(\d+)(?: to (\d+))?", listed):
        tables += range(int(first), int(last or first) + 1)
    return sections, tables


def names(column):
    return {name for row in CELLS for name in re.findall(r"`([^`]+)`", row[column])}


def test_every_section_and_table_has_a_row_and_no_row_invents_one():
    rows = [sections_and_tables(row[0]) for row in CELLS]
    assert {section for sections, _ in rows for section in sections} == set(SECTIONS)
    assert {table for _, tables in rows for table in tables} == set(TABLES)


def test_the_rows_are_in_the_emds_order():
    firsts = [sections_and_tables(row[0])[0][0] for row in CELLS]
    assert firsts == sorted(firsts, key=SECTIONS.index)


def test_a_row_names_a_test_or_says_why_there_is_none():
    reasons = ("Nothing to implement: ", "Not built: ")
    unchecked = [row[0] for row in CELLS if "`test_" not in row[3]]
    assert unchecked == [row[0] for row in CELLS if row[2].startswith(reasons)]


def test_every_test_that_is_named_exists():
    files = [*ROOT.glob("packages/*/tests/test_*.py"), *ROOT.glob("tests/test_*.py")]
    defined = {n for f in files for n in re.findall(r"def (test_\w+)\(", f.read_text("utf-8"))}
    assert not names(3) - defined


def test_what_implements_a_row_is_a_python_name_a_key_a_preset_or_a_command():
    python = {name for name in names(2) if name.startswith("emd16.")}
    for name in python:
        pkgutil.resolve_name(name)
    commands = {f"emd-sysim {command.name}" for command in app.registered_commands}
    assert not names(2) - python - commands - {*schema.keys(sysim.Scenario), *sysim.presets()}
