"""Results: sums, new names, tables, and the three formats that they are saved in."""

import csv
import json
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from importlib.metadata import version

import numpy as np
import pytest
from scipy.io import loadmat

from relaynb import InputError
from relaynb.results import Point, Results

NAMES = [
    "=SUM(1)",
    r"a_b%$\input{x}",
    "接收机 Ünï Ж β",
    'two\nlines, "x"\r',
    "'<b>]--#&~^^5c",
]


def run(curves=("als",), xs=(0, 10), seed=3, metric="ber", **settings):
    values = {(c, x): 0.1 / (n + seed + x) for n, c in enumerate(curves) for x in xs}
    return Results(
        [Point(c, metric, x, v, 0.8 * v, 1.1 * v, 500) for (c, x), v in values.items()],
        dict(chapter="two_hop", x="snr_db", seed=seed, version="9.9") | settings,
    )


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_two_runs_of_one_curve_are_refused_until_one_is_relabelled():
    with pytest.raises(InputError, match=r"ber of als at x = 0.*relabel"):
        run() + run(seed=4)
    both = run() + run(seed=4).relabel("{}, again")
    assert both.curves == ["als", "als, again"]
    assert both["als, again"].value.tolist() == [0.1 / 4, 0.1 / 14]


def test_the_same_points_merge_even_from_a_file(tmp_path):
    first = run(xs=(0.1 + 0.2, 10))
    first.save(tmp_path / "a.csv")
    both = first + Results.read_csv(tmp_path / "a.csv")
    assert both.points == first.points and both.settings == first.settings
    assert (run() + run(xs=(10, 20)))["als"].x.tolist() == [0, 10, 20]
    assert (Results() + first + Results()).settings == first.settings


def test_different_axes_are_refused():
    with pytest.raises(InputError, match="over snr_db and over N"):
        run() + run(["other"], x="N")


def test_values_that_are_not_numbers_keep_their_names(tmp_path):
    named = run(xs=(1, 2), x="modulation", xticks=[(1, "4-psk"), (2, "a_b, c")])
    assert "\na_b, c " in str(named)
    assert r"xticklabels={{4-psk},{a\_b, c}}" in tex(named, tmp_path)
    with pytest.raises(InputError, match="different values of modulation"):
        named + run(["b"], xs=(1, 2), x="modulation", xticks=[(1, "bpsk"), (2, "4-psk")])


def test_a_sum_claims_only_what_holds_for_all_its_points(tmp_path):
    total = run(labels={"als": "ALS"}) + run(xs=[20], seed=4) + run(["crb"], bounds=["crb"])
    assert "seed" not in total.settings and total.settings["chapter"] == "two_hop"
    assert total.settings["labels"] == {"als": "ALS"} and total.settings["bounds"] == [
        "crb"
    ]
    total = (total + Results.exact("theory", "ber", [0], [0.5])).relabel({"als": "mine"})
    assert "chapter" not in total.settings and total.settings["x"] == "snr_db"
    total.save(tmp_path / "a.csv")
    assert [(row["curve"], row["seed"]) for row in rows(tmp_path / "a.csv")] == [
        *[("mine", "3"), ("mine", "3"), ("mine", "4")],
        *[("crb", "3"), ("crb", "3"), ("theory", "")],
    ]


def test_relabelling_carries_labels_and_bounds_and_merges_nothing():
    results = run(["als", "crb"], labels={"als": "ALS", "crb": "CRB"}, bounds=["crb"])
    swapped = results.relabel({"als": "crb", "crb": "als"})
    assert swapped.settings["bounds"] == ["als"] and swapped.settings["labels"] == {}
    assert results.relabel("{} {N}").settings["labels"]["crb {N}"] == "CRB {N}"
    assert results.curves == ["als", "crb"] and results.settings["bounds"] == ["crb"]
    for names in ({"als": "crb"}, "one name"):
        with pytest.raises(InputError, match="two curves would be called"):
            results.relabel(names)
    with pytest.raises(InputError, match="did you mean als"):
        results.relabel({"al": "x"})


def test_the_table():
    results = Results(
        [
            Point("als", "ber", 10, 0, 0, 0.003, 1000, interval="few errors"),
            Point("als", "ber", 0, 0.25, 0.2, 0.275, 500),
            *Results.exact("theory", "ber", [10], [0.125]),
            Point("als", "nmse", 0, 2, 1, 3, 500, interval="unreliable"),
        ],
        {"x": "N", "seed": 3, "snr_db": [7.0]},
    )
    assert repr(results) == str(results)
    assert str(results).splitlines()[:8] == [
        "ber",
        "N    als                   theory",
        "0    2.50e-01 ±20%",
        "10   0 (under 3.0e-03) *   1.25e-01",
        "",
        "nmse",
        "N   als",
        "0   2.00e+00 ?",
    ]
    assert "500 to 1,000" in str(results) and "seed = 3, snr_db = 7" in str(results)
    assert str(Results()) == "No points."


def test_a_table_hides_no_point_and_fits_a_terminal():
    twice = Results([*run(seed=1), *run(seed=2)])
    assert "1.00e-01" in str(twice) and "5.00e-02" in str(twice)
    text = str(run([f"receiver {n}\x1b[0m" for n in range(20)]))
    assert max(map(len, text.splitlines())) <= 100
    assert text.count("receiver") == 20 and "\x1b" not in text


def test_names_stay_text_in_jupyter():
    tags, words, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = words.append
    parser.feed(run(NAMES)._repr_html_())
    assert "table" in tags and "b" not in tags
    assert NAMES[1] in "".join(words) and NAMES[4] in "".join(words)


def test_csv_is_a_plain_table_that_gives_everything_back(tmp_path):
    results = run(
        [*NAMES, "a\rb"], snr_db=np.array([0, np.inf]), parameters={"M_R": (4, 3)}
    )
    results.save(path := tmp_path / "new" / "a.CSV")
    table, back = rows(path), Results.read_csv(path)
    assert len(table) == 12 and table[0]["curve"] == "'=SUM(1)"
    assert {(row["seed"], row["version"]) for row in table} == {("3", "9.9")}
    assert back.curves == results.curves
    assert [p.value for p in back] == pytest.approx([p.value for p in results])
    assert back.settings == json.loads(table[0]["settings"], parse_constant=pytest.fail)
    assert back.settings["snr_db"] == [0, "inf"]
    assert back.settings["parameters"] == {"M_R": [4, 3]}


def test_results_without_settings_get_the_version_that_saves_them(tmp_path):
    Results(run()).save(tmp_path / "a.csv")
    assert Results.read_csv(tmp_path / "a.csv").settings == {"version": version("relaynb")}


def test_bad_files_and_names_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.csv, \.mat or \.tex"):
        run().save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="no points"):
        Results().save(tmp_path / "a.csv")
    (tmp_path / "b.csv").write_text("curve;metric\na;b\n")
    with pytest.raises(InputError, match="no column 'x'"):
        Results.read_csv(tmp_path / "b.csv")


@pytest.mark.parametrize("suffix", [".csv", ".mat", ".tex"])
def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch, suffix):
    def full(_):
        raise OSError("No space left on device")

    (path := tmp_path / f"a{suffix}").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError):
        run().save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def for_matlab(path):
    settings = dict(seed=1, bounds=["crb 🙂"], big=2**70, snr_db=[0, np.inf], over=None)
    results = run(NAMES, **settings) + run(["crb 🙂"], xs=(5, 10), **settings)
    for metric in ("1 bad", "1-bad"):
        results += run(metric=metric, **settings)
    results.save(path)


def test_mat_has_a_row_for_each_x_and_a_column_for_each_curve(tmp_path):
    for_matlab(tmp_path / "a.mat")
    file = loadmat(tmp_path / "a.mat", simplify_cells=True)
    ber, settings = file["results"]["ber"], file["settings"]
    assert list(ber["curves"]) == [*NAMES, "crb 🙂"] and ber["x"].tolist() == [0, 5, 10]
    assert np.allclose(ber["value"][:, 1], [0.1 / 2, np.nan, 0.1 / 12], equal_nan=True)
    assert ber["trials"][:, 5].tolist() == [0, 500, 500] and ber["bound"][5]
    assert [r["metric"] for r in file["results"].values()] == ["ber", "1 bad", "1-bad"]
    assert (settings["seed"], settings["version"], settings["big"]) == (
        1,
        "9.9",
        str(2**70),
    )
    assert settings["snr_db"].tolist() == [0, np.inf]


@needs("octave-cli")
def test_octave_reads_the_mat_file_with_whole_names(tmp_path):
    for_matlab(tmp_path / "a.mat")
    script = (
        "load a.mat; r = results.ber; printf('%s|', r.curves{[3 6]}, settings.version);"
        "printf('%g|', r.value(1, 2), size(r.value), settings.seed, islogical(r.bound))"
    )
    done = subprocess.run(
        ["octave-cli", "--eval", script], cwd=tmp_path, capture_output=True
    )
    assert done.stdout.decode() == f"{NAMES[2]}|crb 🙂|9.9|0.05|3|6|1|1|"


def tex(results, tmp_path):
    results.save(tmp_path / "figure.tex")
    return (tmp_path / "figure.tex").read_text("utf-8")


def test_tex_draws_what_plot_draws(tmp_path):
    points = list(run(["rate", "mean"], xs=(0, 5, 10)))
    points[2] = replace(points[2], interval="few errors")
    points[3] = replace(points[3], interval="unreliable")
    text = tex(Results([*points, replace(points[0], x=np.inf)], {"seed": 3}), tmp_path)
    assert "ymode=log" in text and "xmode" not in text and "% seed: 3" in text
    assert "(0,0.0333333) (5,0.0125) (10,nan)}" in text and "(inf" not in text
    assert text.count("-- cycle") == 1
    assert "(0,0.0266667) (5,0.01) (5,0.01375) (0,0.0366667)}" in text


def test_tex_axes_suit_the_numbers(tmp_path):
    assert "xmode=log" in tex(run(xs=(4, 8, 16), xscale="log"), tmp_path)
    assert "xmode=log" not in tex(run(xs=(5, 10, 20)), tmp_path)
    for values, axis in {
        (0.5, 0.002): "ytickten={-3,-2,-1,0}",
        (0.09, 0.01): "ytick={1e-2,2e-2,5e-2,",
        (0.11, 0.12): "ymode=normal",
    }.items():
        assert axis in tex(Results.exact("a", "ber", [0, 1], values), tmp_path)
    assert "ymode=normal" in tex(Results.exact("a", "bias", [0, 1], [-1, 1]), tmp_path)


@needs("pdflatex")
@pytest.mark.parametrize("main", ["figure", "paper"])
def test_tex_compiles_alone_and_in_a_paper_and_fits_the_column(tmp_path, main):
    ylabels = {"ber": r"BER of $\mathbf{H}_\mathrm{sr}$ in %", "z": r"$\input{x}$"}
    results = run([*NAMES, "long " * 30], ylabels=ylabels, note="\n\\input{x}")
    results += Results.exact(NAMES[1], "z", [0], [0]) + Results.exact(
        "b", NAMES[1], [0], [1]
    )
    text = tex(results, tmp_path)
    assert r"BER of $\mathbf{H}_\mathrm{sr}$ in \%" in text
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{pgfplots}\pgfplotsset{compat=1.16}"
        r"\begin{document}\begin{figure}\input{figure}\caption{C}\end{figure}"
        r"\typeout{the paper goes on}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", main]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0 and "(1 page" in log, log[-1500:]
    assert not re.findall(r"Overfull \\hbox.*", log)
    assert ("the paper goes on" in log) == (main == "paper")
