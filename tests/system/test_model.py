"""A user's own model goes through the same calls as a paper's."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import relaynb
from relaynb import InputError, InputWarning, Model, single_frame
from relaynb._cli import main
from relaynb.chapters import PAPERS
from relaynb.looks import Look
from relaynb.model import Method
from relaynb.montecarlo import Mean
from relaynb.results import Results
from relaynb.study import Study
from tests.system import own_model
from tests.system.own_model import System, ls, scores, shrunk, simulate

MODEL = Model(System(), simulate, scores)

pytestmark = pytest.mark.filterwarnings("error::relaynb.InputWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def compare(receivers=ls, snr_db=10, trials=50, model=MODEL, **options):
    return relaynb.compare(model, receivers, snr_db, trials, **{"workers": 1} | options)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts() if text.get_text()]


def test_a_sweep_over_a_setting_meets_the_closed_form():
    results, figure = compare(trials=4000, over={"K": "4,8,16"}, rx=5)
    assert_allclose(results["ls"].value, 0.1 / np.array([4, 8, 16]), rtol=0.02)
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$K$", "mean MSE")
    assert results.settings["parameters"] == {"rx": 5, "tx": 2}


def test_the_model_labels_its_figure_and_styles_its_methods():
    model = replace(
        MODEL,
        snr_label="$E_p / N_0$",
        labels={"mse": "channel error", "K": "pilots"},
        methods={"ls": Method(ls, Look("least squares", pen=2))},
    )
    _, figure = compare(["ls", shrunk], [0, 10], model=model, over={"K": [4, 8]})
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$E_p / N_0$", "mean channel error")
    assert legend(figure) == [
        f"{name}, $K$ = {K}" for name in ("least squares", "shrunk") for K in (4, 8)
    ]
    assert compare(model=model, over={"K": [4, 8]})[1].axes[0].get_xlabel() == "pilots"


def test_exports_carry_the_seed_and_the_settings(tmp_path):
    results, _ = compare(seed=7, K=6)
    for suffix in (".csv", ".mat", ".tex"):
        results.save(tmp_path / f"out{suffix}")
    saved = Results.read_csv(tmp_path / "out.csv").settings
    assert (saved["seed"], saved["parameters"]["K"]) == (7, 6)
    saved = loadmat(tmp_path / "out.mat", simplify_cells=True)["settings"]
    assert (saved["seed"], saved["parameters"]["K"]) == (7, 6)
    text = (tmp_path / "out.tex").read_text()
    assert "% seed: 7" in text and '"K": 6' in text


def test_channels_come_from_a_file(tmp_path):
    H = np.tile([[3, 1j], [1, -1], [1j, 1]], (200, 1, 1))
    np.savez(file := tmp_path / "lab.npz", H=H * np.exp(1j * np.arange(200))[:, None, None])
    with warnings.catch_warnings(action="ignore"):  # that these channels do not fade
        _, truth = relaynb.simulate(MODEL, 9, 10, channels=file)
        results, _ = compare({"zero": partial(shrunk, factor=0)}, channels=file)
    assert_allclose(abs(truth["H"]), abs(H[:9]) * np.sqrt(6 / 14))
    assert results["zero"].value == pytest.approx(1)


def test_a_folder_resumes_and_workers_change_nothing(tmp_path):
    def saved():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}

    compare(trials=40, batch=20, folder=tmp_path)
    before = saved()
    longer, _ = compare(trials=60, batch=20, folder=tmp_path)
    assert len(saved()) == 3 and before.items() < saved().items()
    assert longer.points == compare(trials=60, batch=20, workers=2)[0].points
    one, two = (compare(single_frame(ls), batch=20, workers=n)[0] for n in (1, 2))
    assert one.points == two.points


def test_a_study_takes_the_model_too():
    study = Study("mine", {1: "One"}, workers=1)
    found = study.compare(MODEL, 1, {"ls": single_frame(ls)}, [10], book=50, paper=50)
    assert found["ls"].value == pytest.approx(compare()[0]["ls"].value)


# Keywords of a receiver, and its costs


@pytest.mark.parametrize("values", [[0, 0.5, 1], "0:0.5:1"])
def test_over_sweeps_a_keyword_of_the_users_receiver(values):
    results, _ = compare([shrunk, ls], 0, 4000, over={"factor": values})
    factor = np.array([0, 0.5, 1])
    assert_allclose(results["shrunk"].value, (1 - factor) ** 2 + factor**2 / 5, rtol=0.03)
    assert_array_equal(results["ls"].value, [results["shrunk"].value[-1]] * 3)


def test_a_receiver_without_the_keyword_has_one_curve_and_no_such_attribute():
    results, _ = compare([shrunk, ls], [0, 10], over={"factor": [0.5, 1]})
    assert results.curves == ["shrunk, factor = 0.5", "shrunk, factor = 1", "ls"]
    assert len(results) == 6


def test_a_keyword_can_be_set_or_required_and_is_recorded():
    def needy(Y, factor, X):
        return shrunk(Y, X, factor)

    results, _ = compare([needy, shrunk], factor=0.5)
    assert results["needy"].value == results["shrunk"].value != compare()[0]["ls"].value
    assert results.settings["parameters"]["factor"] == 0.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"factr": 2}, "did you mean factor"),
        ({"over": {"X": [1, 2]}}, "X is an array of the model"),
        ({"over": {"factor": ["half"]}}, "factor must be a number"),
        ({"metrics": "iterations"}, "none of these methods counts iterations"),
    ],
)
def test_a_wrong_keyword_is_explained(options, words):
    with pytest.raises(InputError, match=words):
        compare(shrunk, **options)


@pytest.mark.parametrize(
    ("chapter", "names"),
    [
        ("two_hop", ["paratuck2-als", "spp-als", "cpp-als", "cpp-als-informed", "bals"]),
        ("multi_hop", ["paratuck-als"]),
        ("multi_relay", ["c-als", "c-als-ls", "comb-als", "nested-tucker"]),
    ],
)
def test_the_iterative_receivers_stop_where_they_are_told(chapter, names):
    limits = dict(over={"max_iterations": [1, 3]}, tolerance=-1)
    results, _ = compare(names, 0, 5, chapter, metrics="iterations", **limits)
    assert {name: list(results[name].value) for name in names} == dict.fromkeys(
        names, [1, 3]
    )


@pytest.mark.parametrize(
    ("chapter", "name"),
    [("two_hop", "cpp-als"), ("multi_hop", "paratuck-als"), ("multi_relay", "c-als")],
)
@pytest.mark.parametrize("limit", [{"max_iterations": 2}, {"tolerance": 0.01}])
def test_the_plain_and_the_fast_form_stop_together(chapter, name, limit):
    capture, _ = relaynb.simulate(chapter, 1, 0, seed=3)
    receive = partial(relaynb.receive, chapter, name, capture, check=False)
    fast, plain = (receive(implementation=form, **limit)["S"] for form in ("fast", "plain"))
    assert_allclose(plain, fast, rtol=1e-6)
    assert not np.allclose(fast, receive()["S"], rtol=1e-6)


@pytest.mark.parametrize("name", ["paratuck-als-true-scales", "two-hop"])
def test_a_baseline_that_runs_als_takes_its_limits(name):
    options = dict(over={"max_iterations": [1, 50]}, metrics="nmse_eff_median", N=12)
    early, late = compare(name, 10, 20, "multi_hop", **options)[0][name].value
    assert early > late  # which are equal if the limit is ignored


def test_the_plain_form_checks_its_limits_as_the_fast_one_does():
    capture, _ = relaynb.simulate("two_hop", 1, 10)
    receive = partial(
        relaynb.receive, "two_hop", "cpp-als", capture, implementation="plain"
    )
    assert_array_equal(receive(max_iterations=2.0)["S"], receive(max_iterations=2)["S"])
    with pytest.raises(InputError, match="max_iterations must be at least 1"):
        receive(max_iterations=0)


def test_a_setting_and_a_partial_take_precedence_over_a_keyword():
    def mine(Y, X, k=0):
        assert k == 0
        return ls(Y, X)

    assert compare(mine, over={"k": [4, 8]})[0].settings["over"] == {"K": [4, 8]}
    results, _ = compare({"own": partial(shrunk, factor=1), "shrunk": shrunk}, factor=0)
    assert results["own"].value == compare()[0]["ls"].value != results["shrunk"].value


def test_small_tolerances_are_told_apart():
    options = dict(over={"tolerance": [1e-12, 1e-9]}, metrics="iterations")
    curve = compare("cpp-als", 10, 5, "two_hop", **options)[0]["cpp-als"]
    assert curve.at(1e-9).value < curve.at(1e-12).value


def test_costs_appear_only_when_they_are_named(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("relaynb.contest.thread_time", lambda: clock[0])

    def counted(Y, X):
        clock[0] += 0.25 * len(Y)
        return ls(Y, X) | {"iterations": np.arange(len(Y))}

    assert {point.metric for point in compare(counted)[0]} == {"mse_mean"}
    results, figure = compare(counted, trials=11, metrics=["iterations", "seconds"])
    assert {point.metric: point.value for point in results} == {
        "iterations": 5,
        "seconds": 0.25,
    }
    assert figure.axes[1].get_ylabel() == "processor time per frame (s)"


def test_timing_does_not_stop_a_comparison_from_resuming(tmp_path):
    first, again = (compare(metrics="seconds", folder=tmp_path)[0] for _ in range(2))
    assert first.points == again.points


# Functions for one frame


@pytest.mark.parametrize("frames", [1, 2, 3, 5])  # the last three are sizes of the arrays
def test_single_frame_knows_which_arrays_are_shared(frames):
    def one(Y, X, order, prior=0):
        assert Y.shape == (3, 5) and X.shape == (2, 5) and order.dtype.kind == "i"
        return {"H": ls(Y, X)["H"] + prior}

    capture, _ = relaynb.simulate(MODEL, frames, 10)
    prior = np.ones((3, 2))
    found = relaynb.receive(MODEL, single_frame(one), capture, prior=prior)
    assert_allclose(found["H"], ls(capture["Y"], capture["X"])["H"] + 1)
    both = {"one": single_frame(partial(one, prior=0 * prior)), "ls": ls}
    results, _ = compare(both, trials=frames)
    assert results["one"].value == pytest.approx(results["ls"].value)


@pytest.mark.parametrize("chapter", PAPERS)
def test_single_frame_runs_a_papers_plain_receiver(chapter):
    model = Model.load(chapter)
    name = model.receivers[0]
    both = {"mine": single_frame(model.methods[name].plain), "fast": name}
    results, _ = compare(both, 10, 4, model)
    mine, fast = ([p.value for p in results if p.curve == curve] for curve in both)
    assert mine == pytest.approx(fast, rel=2e-3) and mine


def test_single_frame_serves_a_genie_in_either_order():
    def oracle(H, truth):
        assert H.shape == truth["H"].shape == (3, 2)
        return {"H": H}

    genies = {
        "a": single_frame(relaynb.genie(oracle)),
        "b": relaynb.genie(single_frame(oracle)),
    }
    assert {p.curve: p.value for p in compare(genies)[0]} == {
        "a (genie)": 0,
        "b (genie)": 0,
    }


def test_arrays_that_the_axes_omit_are_told_apart_too():
    model = replace(MODEL, axes={"Y": "rx K"}, methods={"ls": Method(ls, plain=ls)})
    expected = pytest.approx(compare()[0]["ls"].value)
    assert compare("ls", model=model, implementation="plain")[0]["ls"].value == expected
    receivers = {"ls": single_frame(lambda Y, X: {"H": Y.dot(np.linalg.pinv(X))})}
    study, model = Study("mine", {1: "One"}, workers=1), replace(MODEL, axes={"X": "tx K"})
    assert (
        study.compare(model, 1, receivers, [10], book=50, paper=1)["ls"].value == expected
    )


def test_single_frame_needs_the_same_shapes_in_every_frame():
    with pytest.raises(InputError, match="the same arrays and shapes"):
        compare(single_frame(lambda Y: {"H": Y[Y.real > 0]}))


def test_single_frame_does_not_guess_without_a_model():
    with pytest.raises(InputError, match="run it through relaynb.compare"):
        single_frame(ls)(np.ones((2, 3, 5)), np.ones((2, 5)))


# receive


@pytest.mark.parametrize("layout", ["batch", "last", "one"])
def test_receive_reads_a_capture_of_the_model(layout):
    capture, truth = relaynb.simulate(MODEL, 4, np.inf, K=7)
    H, Y = truth["H"], capture["Y"]
    H, Y = {"batch": (H, Y), "last": (H, Y.transpose(1, 2, 0)), "one": (H[0], Y[0])}[layout]
    found = relaynb.receive(MODEL, ls, capture | {"Y": Y}, frames_last=layout == "last")
    assert_allclose(found["H"], H, strict=True)
    assert found.keys() == {"H", "dead"}


@pytest.mark.parametrize("index", [0, slice(1)], ids=["no frame axis", "a batch of one"])
def test_a_function_gets_one_frame_with_the_axes_that_compare_gives_it(index):
    def mine(Y_srd, G, C):
        return {"axes": np.array([[Y_srd.ndim, G.ndim, C.ndim]])}

    capture, _ = relaynb.simulate("two_hop", 2, 10)
    capture |= {name: capture[name][index] for name in ("Y_srd", "G")}
    model = replace(Model.load("two_hop"), methods={"mine": mine})
    assert relaynb.receive(model, "mine", capture)["axes"].ravel().tolist() == [4, 3, 2]


def test_an_alphabet_on_the_wrong_scale_is_corrected_without_the_checks_too():
    capture, truth = relaynb.simulate("multi_hop", 20, 40)
    capture["alphabet"] = capture["alphabet"] * np.sqrt(10)
    with pytest.warns(InputWarning, match="multiplied by 0.316"):
        found = relaynb.receive("multi_hop", "refined", capture, check=False)
    assert_allclose(found["S"], truth["S"], atol=0.1)


@pytest.mark.parametrize(
    ("receiver", "words"),
    [
        (lambda H: {"H": H}, "needs the array H"),
        (lambda Y: {"H": Y[0]}, "put the frames on the first axis"),
        (lambda Y: Y, "must return a dict"),
        (lambda X: {"H": X}, "must read a received signal"),
        (relaynb.genie(ls), "reads only the capture"),
        ("ls", "no method called 'ls'"),
    ],
)
def test_receive_explains_a_wrong_receiver_and_hides_the_truth(receiver, words):
    capture, truth = relaynb.simulate(MODEL, 4, 10)
    with pytest.raises(InputError, match=words):
        relaynb.receive(MODEL, receiver, capture | truth)


def test_without_the_checks_the_estimate_is_the_same_and_nothing_is_said():
    capture, _ = relaynb.simulate("two_hop", 20, 30)
    capture["G"] = capture["G"].conj()
    with pytest.warns(InputWarning, match="do not fit"):
        checked = relaynb.receive("two_hop", "cpp-als", capture)
    found = relaynb.receive("two_hop", "cpp-als", capture, check=False)
    assert checked.keys() - found.keys() == {"misfit"}
    for name in found:
        assert_array_equal(found[name], checked[name])
    with pytest.raises(InputError, match="NaN"):
        relaynb.receive("two_hop", "cpp-als", capture | {"C": [[np.nan]]}, check=False)


# Mistakes in a model


@dataclass
class WithChannels:
    channels: int = 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"system": System}, r"instance of a dataclass, as System\(\) is"),
        ({"system": {"K": 5}}, "instance of a dataclass"),
        ({"system": WithChannels()}, "cannot be called channels"),
        ({"simulate": lambda system, rng, frames, snr_db: 0}, r"snr_db, channels\), but"),
        ({"simulate": lambda rng, system, frames, snr_db, channels: 0}, "this one takes"),
        ({"scores": lambda estimate, truth: 0}, r"scores\(curve, estimate, truth, capture"),
        ({"scores": None}, "must be a function"),
        ({"methods": [ls]}, "dicts by name"),
        ({"roles": {"Y": "recieved"}}, "did you mean received"),
    ],
)
def test_a_wrong_definition_is_refused_at_once(change, words):
    with pytest.raises(InputError, match=words):
        replace(MODEL, **change)


def altered(change):
    return {"simulate": lambda *arguments: change(*simulate(*arguments))}


def first_frame(arrays):
    return {name: array[0] for name, array in arrays.items()}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (altered(lambda capture, truth: capture), "two dicts"),
        (altered(lambda c, t: (first_frame(c), first_frame(t))), "none of its arrays has"),
        (altered(lambda c, t: (c | {"Y": c["Y"].T}, t)), "frames on the first axis of Y"),
        (altered(lambda c, t: (c | {"Y": c["Y"][0]}, t)), r"should be \(7, 3, 2\)"),
        ({"axes": {"Y": "rx"}}, r"one frame of it has the shape \(3, 5\)"),
        ({"scores": lambda *_: {"mse": 0.1}}, "Rate, Mean or Median"),
        ({"scores": lambda c, *_: Mean(c, "mse", 0.1)}, "one real number per frame"),
        ({"scores": lambda *_: [Mean("x", "mse", np.ones(7))]}, "its argument curve"),
    ],
)
def test_a_wrong_result_is_explained_before_the_run(change, words):
    with pytest.raises(InputError, match=words):
        compare(model=replace(MODEL, **change))


@pytest.mark.parametrize(
    ("seed", "words"), [(1, "the same frames"), (None, "different frames")]
)
def test_a_generator_of_the_models_own_is_pointed_out(seed, words):
    def own(system, rng, *arguments):
        return simulate(system, np.random.default_rng(seed), *arguments)

    with pytest.warns(InputWarning, match=words):
        compare(model=replace(MODEL, simulate=own))


@pytest.mark.parametrize("name", ["K", "snr_db", "noise_var"])
def test_a_default_that_looks_like_a_setting_is_pointed_out(name):
    receiver = eval(f"lambda Y, X, {name}=1: ls(Y, X)")
    with pytest.warns(InputWarning, match=f"keeps its default of {name}"):
        compare(receiver)


def test_a_misnamed_estimate_is_explained_and_one_that_is_scored_is_not():
    def mine(Y, X):
        return {"H_hat": ls(Y, X)["H"]}

    def renamed(curve, estimate, truth, capture):
        return scores(curve, {"H": estimate["H_hat"]}, truth, capture)

    with pytest.raises(InputError, match="scores needs 'H', but mine returned H_hat"):
        compare(mine)
    assert compare(mine, model=replace(MODEL, scores=renamed))[0]


def test_receive_is_given_the_noise_variance_that_compare_is():
    def mine(Y, noise_var=1.0):
        return {"told": np.full(len(Y), noise_var)}

    model = replace(MODEL, noise_var=lambda system, snr_db: 10 ** (-snr_db / 10))
    capture, _ = relaynb.simulate(model, 2, 20)
    assert_allclose(relaynb.receive(model, mine, capture)["told"], 0.01)
    with pytest.warns(InputWarning, match="no noise_var"):
        relaynb.receive(model, mine, {"Y": capture["Y"]})


def test_an_array_keeps_its_type_and_no_frame_can_change_it_for_the_next():
    def one(Y, order):
        order += 1
        return {"first": Y[order[0]]}

    capture, _ = relaynb.simulate(MODEL, 4, 10)
    stored = capture | {"order": capture["order"].astype(float)}  # as MATLAB stores it
    for model in (MODEL, replace(MODEL, roles={"Y": "received"})):
        found = relaynb.receive(model, single_frame(one), stored)
        assert_array_equal(found["first"], capture["Y"][:, 1])


@dataclass
class Typed:
    flag: "bool | None" = None
    bits: "int | None" = 2
    gains: tuple = (1, 1)
    other: object = None
    label: "str" = "a"


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("flag", "false", False),
        ("bits", "none", None),
        ("bits", 3.0, 3),
        ("gains", "0.5,2", (0.5, 2)),
        ("other", "False", False),
        ("label", "7", "7"),
    ],
)
def test_text_becomes_a_value_of_the_settings_type(name, text, value):
    def told(system, rng, frames, snr_db, channels):
        return {"y": rng.random(frames)}, {"text": np.array(repr(getattr(system, name)))}

    _, truth = relaynb.simulate(Model(Typed(), told, scores), 1, 0, **{name: text})
    assert truth["text"] == repr(value)


def test_channels_that_the_model_ignores_are_pointed_out():
    def deaf(system, rng, frames, snr_db, channels):
        return simulate(system, rng, frames, snr_db, relaynb.channels.MODEL)

    with pytest.warns(InputWarning, match="rician:3 has no effect"):
        compare(model=replace(MODEL, simulate=deaf), channels="rician:3")


# The commands


def test_the_commands_take_a_file_that_defines_a_model(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")  # so that sys.path is restored
    for command in [
        "list FILE",
        "simulate FILE --frames 4 --snr-db inf -p K 7 --out a.mat",
        "receive FILE a.mat --receiver shrunk -p factor 2 --out b.npz",
        "compare FILE:model ls --snr-db 10 --trials 50 --out c.csv",
    ]:
        words = [word.replace("FILE", own_model.__file__) for word in command.split()]
        assert main(words) == 0, capsys.readouterr().err
    assert "ls, shrunk" in capsys.readouterr().out
    assert_allclose(np.load("b.npz")["H"], 2 * loadmat("a.mat")["H"])
    assert Results.read_csv("c.csv")["ls"].value == pytest.approx(compare()[0]["ls"].value)


@pytest.mark.parametrize(
    ("file", "words"),
    [("absent.py", "no file"), ("empty_model.py", "must set model"), ("json.py", "rename")],
)
def test_a_file_without_a_model_is_explained(file, words, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    for name in ("empty_model.py", "json.py"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=words):
        Model.load(str(tmp_path / file))


def test_no_check_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in [
        "simulate two_path --frames 3 --snr-db 20 --out a.npz",
        "receive two_path a.npz --receiver ls --no-check --out b.npz",
    ]:
        assert main(command.split()) == 0
    assert set(np.load("b.npz")) == {"h_odd", "h_even", "dead", "format_version"}


def test_the_name_of_an_array_may_hold_a_space():
    def simulate(system, rng, frames, snr_db, channels):
        capture, truth = own_model.simulate(system, rng, frames, snr_db, channels)
        return capture, truth | {"relay 1": truth["H"]}

    model = relaynb.Model(own_model.System(), simulate, own_model.scores)
    assert relaynb.simulate(model, 4, 10)[1]["relay 1"].shape == (4, 3, 2)
