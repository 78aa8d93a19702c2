"""Report tables and pages: numbers keep their meaning, and text stays text."""

import csv
import io
import re
from html.parser import HTMLParser

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emd16.metrics.drawing import panels
from emd16.metrics.report import Departure, Number, Section, Table, evaluation_table, render_page

MARKUP = "<script>alert(1)</script>\"'&amp; {{ 7*7 }}"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data.strip())


def entry(value, low, high, unit=""):
    return {"value": value, "unit": unit, "ci95": [low, high]}


def test_a_page_shows_markup_as_text_and_needs_no_other_file():
    t = MARKUP
    table = Table("name", t, (t, t, "n"), [(t, Departure(t), Number(1))], [t])
    section = Section(t, [t], [table], [t], {t: panels(1)[0]}, {t: t})
    page = Page(render_page(t, [section], subtitle=t, cautions=[t]))
    assert page.text.count(t) == 17
    assert "script" not in {tag for tag, _ in page.tags}
    assert [found["alt"] for tag, found in page.tags if tag == "img"] == [t]
    links = [found[key] for _, found in page.tags for key in ("src", "href") if key in found]
    assert all(link.startswith(("data:", "#")) for link in links)


@settings(derandomize=True, deadline=None)
@given(st.text("=+-@\t\r\n\"', a1\\{}$&%#_^~[]<>", min_size=1))
def test_any_text_is_inert_in_csv_and_latex(text):
    table = Table("name", "title", ("words", "n"), [(text, Number(-1.5, -2.0, None))])
    _, (cell, *numbers) = csv.reader(io.StringIO(table.csv()))
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    assert cell.endswith(re.sub(r"[\t\r\n]", " ", text))
    assert numbers == ["-1.5", "-2.0", ""]
    line = Table("name", "title", ("words",), [(text,)]).latex().splitlines()[7].removesuffix(r"\\")
    bare = re.sub(r"\\[&%$#_{}]|\\text[a-z]+\{\}|\{[-\[\]]\}", "", line)
    assert not set(bare) & set("\\{}$&%#_^~[]<>")


def test_a_latex_table_too_large_for_a_page_is_continued_with_each_number_once():
    header = ("Point", *(f"Column {column}" for column in range(12)))
    rows = [
        (f"row{row}", *(Number(1000 + 12 * row + column, 100, 9000) for column in range(12)))
        for row in range(60)
    ]
    parts = Table("name", "title", header, rows).latex().split(r"\begin{table}")[1:]
    shown = [re.findall(r"\}(\d{4})\\\\", part) for part in parts]
    assert sorted(int(value) for part in shown for value in part) == list(range(1000, 1720))
    for part, values in zip(parts, shown, strict=True):
        # An article's page is 550 pt by 345 pt; a row here is 16 pt high, a column 50 pt wide.
        names = re.findall(r"(?m)^row\d+", part)
        assert 0 < len(names) <= 550 / 16
        assert len(values) / len(names) <= 345 / 50
    assert ["(continued)" in part for part in parts] == [False] + [True] * (len(parts) - 1)


def test_wordy_latex_columns_leave_room_for_the_gaps_between_them():
    words = "frame.dl.slot_data_symbols and many more words " * 3
    text = Table("name", "title", ("a", "b", "c", "d"), [[words] * 4]).latex()
    shares = [float(share) for share in re.findall(r"p\{([\d.]+)\\linewidth", text)]
    gap = 2 * int(re.search(r"tabcolsep\}\{(\d)pt", text)[1])
    assert len(shares) == 4
    assert 330 < 345 * sum(shares) + 4 * gap <= 345.5


@pytest.mark.parametrize(
    ("number", "shown", "sure"),
    [
        (Number(0.012345, 0.01, 0.02), "0.0123 (0.0100 to 0.0200)", False),
        (Number(1234.5, 1234.5, 1234.5), "1234", False),
        (Number(0.0, 0.0, 0.1), "0.0000 (0.0000 to 0.1000)", False),
        (Number(5.0), "5.00 (no interval)", False),
        (Number(5.0, 2.0, None, signed=True), "+5.00 (at least +2.00)", True),
        (Number(-5.0, -9.0, 1.0, signed=True), "-5.00 (-9.00 to +1.00)", False),
    ],
)
def test_a_number_reads_with_its_interval(number, shown, sure):
    assert (str(number), number.sure) == (shown, sure)


def test_table_63_has_the_template_s_rows_in_its_units():
    latency = {
        "reference": entry(0.04, 0.03, 0.05, "s"),
        "proposal": entry(0.01, 0.009, 0.011, "s"),
        "ratio": entry(0.25, 0.2, 0.3),
    }
    overhead = {"reference": entry(0.14, 0.14, 0.14)}
    _, rows, _ = evaluation_table(
        {"ul.data_latency": latency, "dl.layer2_overhead": overhead}, "fdd"
    ).plain()
    assert len(rows) == 13 + 8  # eight of the template's rows have both directions
    assert rows[3] == [
        "Maximum data latency, UL (ms)",
        "10.0 (9.0 to 11.0)",
        "40.0 (30.0 to 50.0)",
        "-75.0 (-80.0 to -70.0)",
    ]
    assert rows[-2][1:] == ["not available", "14.0", "not available"]


def test_a_ragged_table_is_refused():
    with pytest.raises(ValueError, match="needs 2 cells"):
        Table("name", "title", ("a", "b"), [("a",)])
