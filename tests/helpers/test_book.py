from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest

import relaynb
from relaynb import InputError, study
from relaynb._figures.conventions import Conventions, typeset
from relaynb._notebook import catalog
from relaynb.book import Book, Report
from relaynb.chapters import cross_relation, two_hop
from relaynb.chapters.two_hop import _page
from relaynb.claims import Finding
from relaynb.montecarlo import Rate
from relaynb.results import Point, Results


@pytest.fixture
def page():
    return vars(_page) | page_of("two_hop", trials=20)


@pytest.fixture
def shown(monkeypatch):
    """The captions, and the figures that would have been displayed."""
    captions, figures = [], []
    monkeypatch.setattr(study, "display", lambda markdown: captions.append(markdown.data))
    monkeypatch.setattr(plt, "show", lambda: figures.append(plt.gcf()))
    yield captions, figures
    plt.close("all")


def test_the_points_are_those_of_compare(page):
    options = dict(over={"P": [2, 5]}, metrics=["ber"], M_D=3)
    ours = Book("two_hop", page).measure(3, ["cpp-als"], [0, 5], **options)
    theirs, figure = relaynb.compare(
        "two_hop", ["cpp-als"], [0, 5], 20, workers=1, **options
    )
    plt.close(figure)
    assert ours.curves == ["CPP-ALS, P = 2", "CPP-ALS, P = 5"]
    assert [point.value for point in ours] == [point.value for point in theirs]


def test_parameters_are_read_when_a_figure_runs(page):
    book = Book("two_hop", page)
    page.update(trials=7, alpha=-60, figures=[4])
    (point,) = book.measure(4, ["parafac-svd"], [0], metrics=["ber"])
    assert (point.trials, point.value) == (7, 0)
    assert not book.measure(3, ["parafac-svd"], [0])


def test_only_the_methods_that_an_edit_reaches_run_in_their_plain_form(page, capsys):
    def conjugated(Y_srd, C, G, S):
        return _page.plain_informed_start(Y_srd, C, G, S).conj()

    book, names = Book("two_hop", page), ["spp-als", "spp-als-informed"]
    options = dict(metrics=["nmse_median"], max_iterations=1)
    before = [point.value for point in book.measure(5, names, [40], **options)]
    assert not capsys.readouterr().out
    page["plain_informed_start"] = conjugated
    after = [point.value for point in book.measure(5, names, [40], **options)]
    assert after[0] == before[0] and after[1] > 10 * before[1]
    assert capsys.readouterr().out.count("You have edited plain_informed_start") == 1


@pytest.mark.parametrize(
    ("profile", "frames", "xs"),
    [("book", [1000, 2000], [0, 4]), ("paper", [8000, 8000, 8000], [0, 2, 4])],
)
def test_the_stopping_rule_and_the_grid(page, profile, frames, xs):
    def scores(curve, estimate, truth, capture):
        """A rate that is known exactly at 0 dB, and is zero above."""
        yield Rate(curve, "ber", np.full(len(truth["S"]), abs(capture["pilots"][0]) == 1))

    book = Book("two_hop", page | {"trials": None, "profile": profile})
    model = replace(book.model, scores=scores)
    found = book.measure(3, ["parafac-svd"], [0, 4], metrics=["ber"], model=model)
    assert [(point.x, point.trials) for point in found] == list(zip(xs, frames))


def page_of(name, **changes):
    defaults = {key: p.default for key, p in catalog.parameters(name).items()}
    return defaults | {"workers": 1, "trials": 10} | changes


def test_an_edit_of_a_receiver_reaches_its_informed_variant(page):
    def negated(*arguments, **options):
        found = _page.plain_spp_als(*arguments, **options)
        return found | {"S": -found["S"]}

    book = Book("two_hop", page | {"plain_spp_als": negated, "trials": 3})
    (point,) = book.measure("floor", ["spp-als-informed"], [60], metrics=["ber"])
    assert point.value == 1


def test_an_edited_estimator_chooses_its_own_gain():
    def overestimating(y1, y2, training, order, *, gain=None):
        return cross_relation.plain_semi_blind(y1, y2, training, order, gain=gain or 100)

    errors = []
    for edits in ({}, {"plain_semi_blind": overestimating}):
        book = Book("cross_relation", page_of("cross_relation", **edits))
        found = book.measure(3, ["semi-blind", "scheme-2"], [20], metrics=["nmse_mean"])
        errors.append(np.array([point.value for point in found]))
    assert np.all(errors[1] > 5 * errors[0])


def test_the_pages_noise_reaches_the_baselines_that_send_their_own_frames():
    page = page_of("multi_relay", noise_var=lambda system, snr_db: 100.0)
    found = Book("multi_relay", page).measure(
        4, ["comb-als", "two-phase"], [60], metrics=["ser"]
    )
    assert len(found) == 2 and all(point.value > 0.5 for point in found)


def test_the_pages_noise_reaches_the_relay_pilots():
    page = page_of("multi_hop", noise_var=lambda system, snr_db: 0.0)
    methods, metrics = ["ls-kr-relay-pilots"], ["nmse_rd_median"]
    model = Book("multi_hop", page).model
    noiseless = replace(
        model, simulate=lambda s, rng, n, _, c: model.simulate(s, rng, n, np.inf, c)
    )
    (point,) = Book("multi_hop", page).measure(
        7, methods, [0], metrics=metrics, model=noiseless
    )
    assert point.value < 1e-20


def test_points_from_other_parameters_are_dropped(page):
    book = Book("two_hop", page)
    book.measure(3, ["parafac-svd"], [2], metrics=["ber"])
    page["M_D"] = 1
    book.measure(3, ["parafac-svd"], [4], metrics=["ber"])
    assert [point.x for point in book.points(3)] == [4]


def test_receivers_without_names_of_their_own_are_refused(page):
    receivers = [partial(two_hop.cpp_als, max_iterations=n) for n in (1, 2)]
    with pytest.raises(InputError, match="a name of its own"):
        Book("two_hop", page).measure(3, receivers, [0])


def test_a_single_snr_puts_the_setting_on_the_axis(page):
    over = {"max_iterations": [1, 3], "alpha": [0]}
    found = Book("two_hop", page).measure(
        2, ["spp-als"], 10, over=over, metrics=["iterations"]
    )
    curve = found["SPP-ALS, α = 0 dB"]
    assert curve.x.tolist() == curve.value.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ({"metrics": ["bre"]}, "unknown metric"),
        ({"M_d": 3}, "did you mean M_D"),
        ({"over": {"P": [2, 3]}, "curve": "{method}"}, "two cases have one name"),
    ],
)
def test_a_mistake_is_refused(page, mistake, advice):
    with pytest.raises(InputError, match=advice):
        Book("two_hop", page).measure(3, ["parafac-svd"], [0], **mistake)


def test_an_impossible_case_is_left_out_with_a_note(page, capsys):
    found = Book("two_hop", page).measure(3, ["parafac-svd"], [0], over={"P": [1, 2]})
    assert found.curves == ["PARAFAC-SVD, P = 2"]
    assert "P = 1 is left out" in capsys.readouterr().out


def test_a_caption_gives_the_shared_settings_and_a_baseline_is_in_every_panel(page, shown):
    book = Book("two_hop", page | {"N": 6})
    found = book.measure(7, ["parafac-svd"], [0, 4], over={"alpha": [0, 10]})
    found += book.measure(7, ["ls-svd"], [0, 4], ignores="alpha")
    book.draw(7, found, ["ber"], split=["α = 0 dB", "α = 10 dB"], caption="A message.")
    (caption,), (figure,) = shown
    assert "A message. The paper's settings: 4-PSK." in caption
    assert "$N$ = 6" in caption and "alpha" not in caption
    assert [len(axes.lines) for axes in figure.axes] == [2, 2]
    assert len({axes.get_ylim() for axes in figure.axes}) == 1
    assert [t.get_text() for t in figure.legends[0].get_texts()] == [
        "PARAFAC-SVD",
        "LS-SVD",
    ]


def test_a_report_on_its_own_reads_the_stored_run_and_simulates_nothing(shown):
    report = Report("two_hop", {})
    report.control(3, ["parafac-svd"], [0], curve="new")
    assert report.points(3).points == Results.stored("two_hop", 3).points
    report.claim(3, "It works", lambda: Finding("depends", "1 dB", "It may.", "the pilot"))
    assert "**Verdict: depends.** The result depends on the pilot. It may." in shown[0][0]


def test_a_report_after_its_chapter_continues_that_run(page):
    page["book"] = Book("two_hop", page)
    page["book"].measure(3, ["parafac-svd"], [0], metrics=["ber"])
    report = Report("two_hop", page)
    report.control(3, ["parafac-svd"], [0], metrics=["ber"], curve="control", M_D=3)
    assert [(p.curve, p.trials) for p in report.points(3)] == [
        ("PARAFAC-SVD", 20),
        ("control", 20),
    ]


def test_a_file_keeps_its_released_names():
    names = Conventions(
        file_names={7: [(r"(.*): nmse_(\w+)_mean", r"H_\2, \1: nmse_mean")]}
    )
    point = Point("ALS, K = 1", "nmse_rd_mean", 0, 1, 1, 1, 5)
    renamed = names.in_file(7, point)
    assert (renamed.curve, renamed.metric) == ("H_rd, ALS, K = 1", "nmse_mean")
    assert names.in_file(8, point) == point


def test_only_symbols_are_typeset():
    assert typeset("ZF, M_D = 2, α = 0 dB, $5") == r"ZF, $M_{D}$ = 2, $\alpha$ = 0 dB, \$5"
