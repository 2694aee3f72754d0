"""The benchmark runs, and the speed page shows what it measures."""

from relaynb import Model
from relaynb._io import locations
from tools import benchmark


def test_each_receiver_gets_a_full_row():
    rows = list(benchmark.receivers(Model.load("two_path"), frames=4, sample=2))
    assert [row[0] for row in rows] == ["two_path `ls`", "two_path `refined`"]
    assert {len(row) for row in rows} == {len(benchmark.HEADER)}


def test_the_page_has_the_columns_of_the_benchmark():
    page = (locations.BOOK / "speed.md").read_text(encoding="utf-8")
    assert " | ".join(benchmark.HEADER) in page
