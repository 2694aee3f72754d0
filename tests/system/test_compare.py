import inspect
import re
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import relaynb
from relaynb import Model
from relaynb._io import locations
from relaynb.chapters import PAPERS
from relaynb.chapters.two_hop import cpp_als, parafac_svd
from relaynb.contest import Baseline
from relaynb.results import Results
from tests.released import SIMULATIONS


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def numbers(results, curve):
    own = (p for p in results if p.curve == curve)
    return sorted((p.metric, p.x, p.value, p.low, p.high) for p in own)


@pytest.mark.parametrize("chapter", PAPERS)
def test_a_function_meets_the_same_frames_as_a_built_in_name(chapter):
    name = Model.load(chapter).receivers[0]
    receivers = {name: name, "mine": Model.load(chapter).method(name)}
    results, figure = relaynb.compare(chapter, receivers, [5, 15], 8, workers=1)
    assert numbers(results, name) == numbers(results, "mine") != []
    assert all(p.trials == 8 and p.low <= p.value <= p.high > p.low for p in results)
    assert figure.axes[0].get_xlabel() == Model.load(chapter).snr_label


def test_a_guess_gets_half_the_bits_wrong():
    def guess(Y_sd, alphabet, rng):
        return {"S": rng.choice(alphabet, (len(Y_sd), 5, 2))}

    results, _ = relaynb.compare(
        "two_hop", [guess, "parafac-svd"], np.inf, 1000, workers=1, N=5
    )
    assert results["guess"].value == pytest.approx(0.5, abs=0.02)  # four standard errors
    assert results["parafac-svd"].value == 0


def test_no_receiver_can_affect_another():
    def vandal(Y_sd, C, pilots, alphabet, rng):
        estimate = parafac_svd(Y_sd, C, pilots)
        Y_sd *= rng.normal(size=Y_sd.shape)
        alphabet *= 1j
        return estimate

    alone, _ = relaynb.compare("two_hop", cpp_als, 10, 5, workers=1)
    after, _ = relaynb.compare("two_hop", [vandal, cpp_als], 10, 5, workers=1)
    assert numbers(alone, "cpp_als") == numbers(after, "cpp_als")


@pytest.mark.parametrize(
    ("receivers", "words"),
    [
        ([], "at least one"),
        (["cpp"], "did you mean cpp-als"),
        ([lambda Y_sd: 0, lambda Y_sd: 1], "a name of its own"),
        ([lambda S: {"S": S}], "needs the array S; the capture has Y_srd"),
        ([lambda Y_sd: Y_sd], "must return a dict"),
        ([lambda Y_sd: {"symbols": Y_sd}], "not enough for any score"),
        ([lambda Y_sd: {"S": Y_sd[:, :, 0]}], r"\(7, 2, 8\) .* should be \(7, 8, 2\)"),
    ],
)
def test_mistakes_are_explained(receivers, words):
    with pytest.raises(ValueError, match=words):
        relaynb.compare("two_hop", receivers, [10])


def direct(Y_sd, C, pilots):
    return parafac_svd(Y_sd, C, pilots)


def quick(receivers, snr_db=10, trials=40, **options):
    return relaynb.compare("two_hop", receivers, snr_db, trials, workers=1, **options)


def texts(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


@pytest.mark.filterwarnings("error:.*is not scored")
@pytest.mark.parametrize("chapter", PAPERS)
def test_every_name_runs_at_the_defaults_and_alone_gives_the_same(chapter):
    names = list(Model.load(chapter).methods)
    results, _ = relaynb.compare(chapter, [n.upper() for n in names], 15, 3, workers=1)
    assert sorted(results.curves) == sorted(names)
    alone, _ = relaynb.compare(chapter, names[-1], 15, 3, workers=1)
    assert numbers(alone, names[-1]) == numbers(results, names[-1])


@pytest.mark.parametrize("chapter", ["two_hop", "multi_hop", "multi_relay"])
def test_the_mimo_chapters_give_ber_and_ser_and_perfect_csi_is_exact(chapter):
    name = Model.load(chapter).receivers[0]
    results, _ = relaynb.compare(
        chapter, [name, "perfect-csi"], [-10, np.inf], 20, workers=1
    )
    for curve in results.curves:
        ber, ser = (results[curve, metric].value for metric in ("ber", "ser"))
        assert 0 < ber[0] < ser[0] and ber[1] == ser[1] == 0
    assert not any("nmse" in p.metric for p in results if p.curve == "perfect-csi")


def test_with_one_snr_the_parameter_is_the_axis():
    results, figure = quick([direct, "spp-als"], over={"N": [4, 8, 16]}, metrics="ber", P=2)
    for N in (4, 8, 16):
        alone, _ = quick([direct, "spp-als"], N=N, P=2)
        for curve in alone.curves:
            assert results[curve].at(N) == alone[curve, "ber"].at(10)
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_xscale()) == ("blocks per frame, $N$", "log")
    assert results.settings["over"] == {"N": [4, 8, 16]}
    assert results.settings["parameters"]["P"] == 2
    assert "N" not in results.settings["parameters"]


def test_with_several_snrs_each_value_has_its_curves():
    results, figure = quick("parafac-svd", [0, 10], over={"alpha": "0:10:10"})
    assert results.curves == ["parafac-svd, alpha = 0", "parafac-svd, alpha = 10"]
    alone, _ = quick("parafac-svd", [0, 10], alpha=0)
    assert numbers(results, results.curves[0]) == numbers(alone, "parafac-svd")
    assert {rf"PARAFAC-SVD, $\alpha$ = {alpha}" for alpha in (0, 10)} <= set(texts(figure))


def test_values_that_are_no_numbers_name_the_ticks():
    results, figure = quick(direct, over={"modulation": ["16-qam", "bpsk"]}, metrics="ber")
    assert [t.get_text() for t in figure.axes[0].get_xticklabels()] == ["16-qam", "bpsk"]
    assert results["direct"].at(2) == quick(direct, modulation="bpsk")[0][
        "direct", "ber"
    ].at(10)


def test_channel_models_can_be_swept():
    def steady(rng, frames, rx, tx):
        return np.exp(2j * np.pi * rng.random((frames, rx, tx)))

    models = {"channels": {0: "model", 99: steady}}
    results, _ = quick(direct, 15, 500, over=models, metrics="ber")
    assert results["direct"].at(99).high < results["direct"].at(0).low


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": {"N": [4], "P": [2]}}, "one parameter"),
        ({"over": [4, 8]}, "one parameter"),
        ({"over": {"N": []}}, "at least one value"),
        ({"over": {"N": [4, 4.0]}}, "twice"),
        ({"over": {"N": [4]}, "N": 8}, "both set and varied"),
        ({"over": {"snr_db": [4]}}, "as snr_db"),
        ({"over": {"M": [4]}}, "unknown parameter"),
        ({"over": {"P": [4, 1]}}, "with P = 1"),
        ({"metrics": ["bre"]}, "did you mean ber"),
        ({"metrics": []}, "metrics is empty"),
        ({"folder": __file__}, "cannot keep batches"),
    ],
)
def test_bad_options_are_explained(options, words):
    with pytest.raises(relaynb.InputError, match=words):
        quick(direct, **options)


def test_a_curve_without_the_chosen_metrics_is_left_out_with_a_warning():
    with pytest.warns(relaynb.InputWarning, match="perfect-csi is left out"):
        results, _ = quick(["cpp-als", "perfect-csi"], metrics="NMSE")
    assert results.curves == ["cpp-als"]
    assert {p.metric.split("_")[0] for p in results} == {"nmse"}
    assert {"nmse_mean", "nmse_median"} <= {p.metric for p in results}


@pytest.mark.parametrize("chapter", [c for c in PAPERS if Model.load(c).noise_var])
def test_a_receiver_may_ask_for_the_noise_variance(chapter):
    model, seen = Model.load(chapter), []
    built_in = Model.load(chapter).method(Model.load(chapter).receivers[0])
    wanted = [*inspect.signature(built_in).parameters.values()]

    def listener(noise_var, **arrays):
        seen.append(float(noise_var))
        return built_in(**arrays)

    extra = inspect.Parameter("noise_var", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    listener.__signature__ = inspect.Signature([extra, *wanted])
    relaynb.compare(chapter, listener, 7, 1, workers=1)
    assert set(seen) == {model.noise_var(model.system, 7)}


def test_only_a_genie_sees_the_truth_and_its_name_says_so():
    def by_name(S):
        return {"S": S}

    def whole(truth):
        truth["S"] *= -1
        return {"S": -truth["S"]}

    def peeking(Y_sd, C, pilots, S=None, truth=None):
        assert S is None and truth is None
        return direct(Y_sd, C, pilots)

    for honest in (by_name, whole):
        with pytest.raises(relaynb.InputError, match="relaynb.genie"):
            quick(honest)
    cheat = Baseline(lambda curve, batch, rng: batch.truth)
    named = {"a": relaynb.genie(whole), "b": relaynb.genie(by_name), "c": cheat}
    results, figure = quick(named | {"d": peeking}, 0, metrics="ber")
    assert results.curves == texts(figure) == ["a (genie)", "b (genie)", "c (genie)", "d"]
    assert [p.value > 0 for p in results] == [False, False, False, True]


def test_a_receiver_is_scored_on_what_it_returns():
    @relaynb.genie
    def too_large(H_sr, H_rd):
        return {"H_sr": 1.1 * H_sr, "H_rd": H_rd}

    results, _ = quick(
        [too_large, lambda Y_sd, C, pilots: {"S": direct(Y_sd, C, pilots)["S"]}]
    )
    assert results["too_large (genie)", "nmse_mean"].value == pytest.approx(0.01)
    assert {p.metric for p in results if p.curve == "<lambda>"} == {"ber", "ser"}
    assert not any(p.metric in ("ber", "ser") for p in results if "genie" in p.curve)


def test_a_misspelt_key_is_pointed_out_once():
    @relaynb.genie
    def mine(S, H_rd):
        return {"S": S, "S_soft": S, "Hrd": H_rd, "sweeps": np.ones(len(S))}

    sizes = dict(M_S=2, M_R=3, M_D=4, over={"N": [5, 6]})
    with pytest.warns(relaynb.InputWarning) as caught:
        relaynb.compare("two_hop", mine, 10, 5, workers=1, **sizes)
    assert [str(warning.message) for warning in caught] == [
        "mine (genie)'s Hrd is not scored; if it is H_rd, name it so"
    ]


def test_frames_that_come_back_nan_are_counted():
    @relaynb.genie
    def flaky(truth):
        for name in ("S", "H_sr"):
            truth[name][::10] = np.nan
        return truth | {"H_rd": 1.1 * truth["H_rd"]}

    with pytest.warns(relaynb.InputWarning, match=r"in 8 frames \(4 at 0 dB, 4 at 5 dB\)"):
        results, _ = quick(flaky, [0, 5])
    found = {p.metric: (p.value, p.trials) for p in results}
    assert found["ber"] == (pytest.approx(0.1), 40)
    assert found["nmse_mean"] == (pytest.approx(0.01), 36)


def test_no_two_curves_look_alike_and_names_stay_text():
    named = {"a $x$": direct, r"b $\oops": "parafac-svd", "parafac-svd": "parafac-svd"}
    _, figure = quick(named, [0, 5], metrics="ber")
    figure.canvas.draw()
    assert len({line.get_marker() for line in figure.axes[0].lines}) == 3


def test_a_bound_does_not_take_the_colour_of_a_renamed_receiver():
    _, figure = quick({"mine": "spp-als", "perfect-csi": "perfect-csi"}, 0, metrics="ber")
    assert to_hex(figure.axes[0].lines[1].get_color()) == "#000000"


def test_saved_curves_that_share_a_label_get_styles_of_their_own(tmp_path):
    results = Results.exact("a", "ber", [0], [0.1]) + Results.exact("b", "ber", [0], [0.2])
    Results(results, {"labels": {"a": "BALS", "b": "BALS"}}).save(tmp_path / "old.tex")
    styles = re.findall(
        "addlegendimage(.*)addlegendentry", (tmp_path / "old.tex").read_text()
    )
    assert len(set(styles)) == 2


def test_pgfplots_and_matplotlib_give_each_curve_the_same_colour(tmp_path):
    results, figure = quick([direct, "bals", "cpp-als"], [0, 5], metrics="ber")
    results.save(tmp_path / "figure.tex")
    text = (tmp_path / "figure.tex").read_text()
    saved = re.findall(r"addlegendimage\{relaynb(\w{6})", text)
    drawn = [line.get_markeredgecolor() for line in figure.axes[0].lines]
    assert [f"#{color.lower()}" for color in saved] == list(map(to_hex, drawn))
    assert len(set(saved)) == 3


def test_single_channels_are_drawn_only_on_request_or_for_want_of_other_scores(tmp_path):
    def panels(*receivers, **options):
        results, figure = quick(receivers, **options)
        results.save(tmp_path / "figure.tex")
        assert (tmp_path / "figure.tex").read_text().count("begin{axis}") == len(
            figure.axes
        )
        return [axes.get_ylabel().split(" of ")[0] for axes in figure.axes]

    def channel_only(Y_sd, C, pilots):
        return {"H_sd": direct(Y_sd, C, pilots)["H_sd"]}

    assert panels(direct) == ["BER", "SER"]
    assert panels(direct, metrics="nmse_sd_mean") == ["mean NMSE"]
    assert panels(direct, channel_only) == ["BER", "SER", "mean NMSE", "median NMSE"]


@pytest.mark.parametrize("chapter", SIMULATIONS)
def test_the_reference_lists_each_baseline(chapter):
    text = (locations.BOOK / "reference.md").read_text("utf-8")
    table = text.partition("### Baselines and bounds")[2].partition("\n## ")[0]
    rows = table.partition(f"\n| `{chapter}` ")[2].partition("\n| `")[0].splitlines()
    listed = [row.removeprefix("| |").removeprefix("|").split("|")[0] for row in rows]
    names = re.findall("`(.+?)`", "".join(c for c, r in zip(listed, rows) if r[:1] == "|"))
    assert sorted(names) == sorted(
        Model.load(chapter).methods.keys() - Model.load(chapter).receivers
    )


def test_a_partial_is_given_the_arrays_after_its_option():
    told = set()

    def mine(Y_sd, C, steps, pilots, noise_var=None, *, alphabet, G="an option"):
        told.add((steps, float(noise_var), len(alphabet), G))
        return parafac_svd(Y_sd, C, pilots)

    receivers = {"a": partial(mine, steps=2), "b": partial(mine, steps=3, noise_var=0.5)}
    results, _ = relaynb.compare(
        "two_hop", receivers | {"c": "parafac-svd"}, 5, 9, workers=1
    )
    assert told == {(2, 1.0, 4, "an option"), (3, 0.5, 4, "an option")}
    assert numbers(results, "a") == numbers(results, "c")


def test_a_partial_sees_the_truth_only_as_a_genie():
    def turned(turn, S):
        return {"S": S * turn}

    receivers = {
        "a": partial(relaynb.genie(turned), turn=1),
        "b": relaynb.genie(partial(turned, turn=-1)),
    }
    results, _ = relaynb.compare("two_hop", receivers, 5, 9, metrics="ser", workers=1)
    assert {p.curve: p.value for p in results} == {"a (genie)": 0, "b (genie)": 1}
    with pytest.raises(relaynb.InputError, match="Only relaynb.genie"):
        relaynb.compare("two_hop", {"c": partial(turned, turn=1)}, 5, 9, workers=1)


def test_a_noise_variance_that_is_only_an_option_is_pointed_out():
    def mine(Y_sd, C, pilots, *, noise_var=0.1):
        return parafac_svd(Y_sd, C, pilots)

    with pytest.warns(relaynb.InputWarning, match="mine keeps its default of noise_var"):
        relaynb.compare("two_hop", mine, 5, 9, metrics="ber", workers=1)


@pytest.mark.parametrize("values", [np.array([[4, 3], [5, 2]]), "4,3 5,2", "(4, 3) (5, 2)"])
def test_values_that_are_lists_stay_whole(values):
    options = dict(over={"M_R": values}, metrics="ber", workers=1, K=2, N=5, M_D=3)
    results, _ = relaynb.compare("multi_hop", "ls-kr", 5, 4, **options)
    assert results.settings["over"] == {"M_R": ["(4, 3)", "(5, 2)"]}


def test_the_settings_keep_what_the_names_of_values_stand_for():
    options = dict(metrics="ber", workers=1, Channels="rician:3")
    results, _ = relaynb.compare(
        "two_hop", "ls-svd", 5, 4, over={"N": {1: 4, 2: 8}}, **options
    )
    assert [point.x for point in results] == results.settings["over_names"] == [1, 2]
    assert results.settings["over"] == {"N": [4, 8]}
    assert results.settings["channels"] == "rician:3"


def test_long_names_of_ticks_are_slanted():
    for values, angle in [
        (["model", "rician:3"], 0),
        (["model", "rician:3+kronecker:0.7,0.3"], 30),
    ]:
        options = dict(over={"channels": values}, metrics="ber", workers=1)
        _, figure = relaynb.compare("two_hop", "ls-svd", 5, 20, **options)
        assert {name.get_rotation() for name in figure.axes[0].get_xticklabels()} == {angle}
