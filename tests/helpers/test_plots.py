import csv
import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

from relaynb.looks import REFINED, Look
from relaynb.montecarlo import Mean, Rate, monte_carlo
from relaynb.plots import Panel, plot, style
from relaynb.results import Point, Results

AWKWARD = ["=1+1", "_mine", r"costs $5 or $\nonsense", "'quoted', α", "-3 dB"]
RESULTS = Results(Point(n, "ber", x, 0.1, 0.05, 0.2, 9) for n in AWKWARD for x in (-1, 1))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_names_stay_text_in_csv_files(tmp_path):
    RESULTS.write_csv(tmp_path / "a.csv")
    assert Results.read_csv(tmp_path / "a.csv").points == RESULTS.points
    with open(tmp_path / "a.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert not any(row["curve"].startswith(("=", "-")) for row in rows)
    assert rows[0]["x"] == "-1"


def test_names_stay_text_in_figures_and_curves_differ_without_colour():
    figure = plot(RESULTS, [Panel("ber", "BER")], "SNR")
    figure.canvas.draw()
    assert entries(figure) == AWKWARD
    assert len({line.get_marker() for line in figure.axes[0].lines}) == len(AWKWARD)


def entries(figure):
    return [text.get_text() for text in figure.legends[0].get_texts() if text.get_text()]


def sloping(*names):
    return Results(
        Point(name, "ber", x, v := 0.3 * 3.0**-n / (1 + x), v / 1.2, v * 1.2, 99)
        for n, name in enumerate(names)
        for x in (0, 5, 10)
    )


GRID = {
    f"{look.label}, P = {P}": look.at(f"$P = {P}$")
    for look in (Look("ALS", 3), REFINED)
    for P in (2, 4, 8)
}


def test_the_legend_shows_each_curve_as_it_is_drawn():
    looks = GRID | {"b": Look("CRB", bound=True)}
    figure = plot(sloping(*looks), [Panel("ber", "BER")], "SNR", looks=looks)
    assert entries(figure) == [
        *(f"{name}, $P = {P}$" for name in ("ALS", "refined") for P in (2, 4, 8)),
        "CRB",
    ]
    for sample, line in zip(figure.legends[0].get_lines(), figure.axes[0].lines):
        assert sample.get_color() == line.get_color()
        assert sample.is_dashed() == line.is_dashed()
    *lines, bound = figure.axes[0].lines
    assert [line.get_marker() for line in lines] == [*"DDD***"]
    assert [line.is_dashed() for line in lines] == [False, True, True] * 2
    assert bound.get_marker() == "None"


def test_a_receiver_keeps_its_pen_whatever_else_is_drawn():
    def pens(*names):
        figure = plot(sloping(*names), [Panel("ber", "")], "", looks={"r": REFINED})
        return {
            n: (l.get_color(), l.get_marker()) for n, l in zip(names, figure.axes[0].lines)
        }

    crowded = pens("a", "b", "c", "r")
    assert crowded["r"] == pens("r")["r"] and len(set(crowded.values())) == 4


def drawn(erring):
    """The x of the points drawn, if that many of 1000 frames are wrong at each x."""

    def trial(rng, frames, x):
        yield Rate("a", "ber", np.arange(frames) < erring[int(x)])

    results = monte_carlo(trial, range(len(erring)), 1000, workers=1)
    assert len(results) == len(erring)
    (line,) = plot(results, [Panel("ber", "BER")], "SNR").axes[0].lines
    return [x for x, y in line.get_xydata() if np.isfinite(y)]


@pytest.mark.parametrize(
    ("erring", "expected"),
    [
        ([500, 50, 2, 0], [0, 1]),
        ([500, 50, 5, 9], [0, 1]),  # a lucky point does not float beyond the end
        ([500, 50, 1, 200], [0, 1, 3]),
        ([0, 3, 50, 500], [2, 3]),
        ([1, 0], []),
    ],
)
def test_a_curve_ends_where_frame_errors_are_too_few(erring, expected):
    assert drawn(erring) == expected


def test_a_mean_without_a_variance_has_no_band_and_its_row_says_so(tmp_path):
    def trial(rng, frames, x):
        power = rng.exponential(size=frames)
        yield Mean("light", "e", power)
        yield Mean("declared", "e", power, heavy_tailed=True)
        yield Mean("one wild frame", "e", power + 1e3 * (np.arange(frames) == 0))

    monte_carlo(trial, [0, 1], 1000, workers=1).write_csv(tmp_path / "a.csv")
    results = Results.read_csv(tmp_path / "a.csv")
    assert [p.interval for p in results] == ["reliable"] * 2 + ["unreliable"] * 4
    assert len(plot(results, [Panel("e", "")], "").axes[0].collections) == 1


def test_curves_that_coincide_alternate_their_markers():
    (axes,) = plot(sloping("a") + sloping("b"), [Panel("ber", "")], "").axes
    assert [line.get_markevery() for line in axes.lines] == [(0, 2), (1, 2)]


def test_a_method_with_and_without_a_variant_has_two_line_styles():
    looks = {"a": REFINED.at("corner pilot"), "b": REFINED}
    (axes,) = plot(sloping(*looks), [Panel("ber", "")], "", looks=looks).axes
    assert [line.is_dashed() for line in axes.lines] == [True, False]


def saved(kind, **options):
    figure = plot(sloping(*GRID), [Panel("ber", "BER")], "$E_S$", looks=GRID, **options)
    figure.savefig(file := io.BytesIO(), format=kind)
    return file.getvalue()


def test_a_column_is_three_and_a_half_inches_with_truetype_fonts():
    pdf = saved("pdf", width="column")
    assert b"/MediaBox [ 0 0 252 " in pdf
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_a_users_settings_change_nothing():
    theirs = {"text.usetex": True, "font.size": 22, "savefig.bbox": "tight"}
    theirs |= {"pdf.fonttype": 3, "xtick.direction": "in", "axes.facecolor": "red"}
    with plt.rc_context(theirs):
        picture, pdf = saved("png"), saved("pdf")
    assert picture == saved("png") and b"/Type3" not in pdf


def test_no_text_collides_in_a_column():
    wordy = (
        "a receiver whose owner gave it a name that is far too long for one column's line"
    )
    panels = [Panel("ber", "the bit error rate, " * 3, title=wordy), Panel("ber", "BER")]
    results = sloping(*GRID, wordy)
    figure = plot(results, panels, "SNR", wordy, wordy, looks=GRID, width="column")
    figure.canvas.draw()
    texts = [*figure.texts, *figure.legends[0].get_texts()]
    texts += [t for a in figure.axes for t in (a.title, a.xaxis.label, a.yaxis.label)]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    assert {text.get_size() for text in figure.findobj(Text) if text.get_text()} == {8}
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_notebook_that_turns_interactive_inside_the_style_stays_so():
    with plt.ioff():
        with style():
            plt.interactive(True)  # as the inline backend does at its first figure
        assert plt.isinteractive()


@pytest.mark.parametrize(("kind", "dpi"), [("raw", 70), ("pdf", 72)])
def test_remembered_formulas_change_no_byte(kind, dpi, monkeypatch):
    def saved(width):
        figure = plot(sloping("a"), [Panel("ber", "$P_e$")], r"$\alpha$", width=width)
        options = {"metadata": {"CreationDate": None}} if kind == "pdf" else {}
        figure.savefig(file := io.BytesIO(), format=kind, dpi=dpi, **options)
        return file.getvalue()

    saved("page")  # the same formulas, at another size
    remembered = saved("column")
    monkeypatch.setattr("relaynb._figures.style.share_formulas", lambda renderer: None)
    assert saved("column") == remembered
