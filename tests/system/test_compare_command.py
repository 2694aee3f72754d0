"""`relaynb compare`, and what all commands share: letter case, `list` and `--version`."""

import ast
import json
import shlex
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import relaynb
from relaynb import Model
from relaynb._cli import comparing, main
from relaynb._io import locations
from relaynb._notebook.parameters import resolve
from relaynb.chapters import PAPERS
from relaynb.results import Results

SMALL = "--trials 12 --workers 1 --metrics ber"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    return main(shlex.split(line))


@pytest.fixture
def calls(monkeypatch):
    """What reaches `compare`, which does no work."""
    found = []

    def record(*arguments, **named):
        found.append((*arguments, named))
        return Results(), None

    monkeypatch.setattr(comparing, "compare", record)
    return found


def test_it_prints_and_saves_what_the_python_call_gives(capsys):
    outs = " ".join(f"--out out/a.{kind}" for kind in ("csv", "mat", "tex", "pdf", "PNG"))
    line = "compare Two_Hop CPP-ALS perfect-csi --snr-db -5:5:0 --over N 4,6 --seed 2"
    assert command(f"{line} -p channels rician:3 {SMALL} {outs}") == 0
    expected, _ = relaynb.compare(
        "two_hop",
        ["cpp-als", "perfect-csi"],
        [-5, 0],
        12,
        over={"N": [4, 6]},
        metrics=["ber"],
        seed=2,
        workers=1,
        channels=relaynb.channels.rician(3),
    )
    printed = capsys.readouterr()
    assert str(expected) in printed.out and not printed.err
    saved = Results.read_csv("out/a.csv")
    assert len(saved) == 8 and len(saved + expected) == 8
    assert saved.settings["channels"] == "rician:3" and saved.settings["seed"] == 2
    ber = loadmat("out/a.mat", simplify_cells=True)["results"]["ber"]
    assert np.array_equal(ber["value"][:, 1], expected["cpp-als, N = 6"].value)
    assert "addplot" in Path("out/a.tex").read_text()
    assert Path("out/a.pdf").read_bytes().startswith(b"%PDF")
    assert Path("out/a.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "line",
    [
        "a b --snr-db 5 --over N 4,8",
        "--snr-db 5 a,b --over N=4:4:8",
        "--over N 4 8 --receivers a,b -p snr_db 5",
        "a --receiver b --over N '4, 8' --snr-db 5",
        "--config a.yaml --snr-db 5",
    ],
)
def test_the_same_request_in_other_words(line, calls):
    Path("a.yaml").write_text("receivers: [a, b]\nsnr_db: 0:2:20\nover: N 4,8\n")
    assert command(f"compare two_hop {line}") == 0
    assert calls == [("two_hop", ["a", "b"], {"snr_db": "5", "over": {"N": ["4", "8"]}})]


@pytest.mark.parametrize(
    "words, values",
    [
        ("M_R 4,3 5,4", ["4,3", "5,4"]),
        ("channels model,rician:3", ["model", "rician:3"]),
        ("channels model kronecker:0.7,0.3", ["model", "kronecker:0.7,0.3"]),
    ],
)
def test_values_that_hold_commas_are_separated_by_spaces(words, values, calls):
    assert command(f"compare multi_hop a --snr-db 5 --over {words}") == 0
    assert calls[0][2]["over"] == {words.split()[0]: values}


@pytest.mark.parametrize(
    "line, message",
    [
        ("--snr-db 5", "relaynb list two_hop"),
        ("a", "--snr-db 0:2:20"),
        ("a --snr-db 5 --out a.csv --out b.xlsx", "ending in .csv, .mat, .tex"),
        ("a --snr-db 5 --out H.mat/a.csv", "cannot make the folder"),
        ("a --snr-db 5 -p Channels H.mat --out H.mat", "also the input"),
        ("a --snr-db 5 --over channels model H.mat --out H.mat", "also the input"),
        ("a --snr-db 5 --over N", "a name and values"),
        ("a --snr-db 5 --over N 4 --over P 4", "one parameter"),
        ("a --snr-db 5 -p chapter multi_hop", "not a parameter"),
    ],
)
def test_bad_requests_are_refused_before_the_work(line, message, calls, capsys):
    Path("H.mat").write_text("mine")
    assert command(f"compare two_hop {line}") == 2
    assert message in capsys.readouterr().err and not calls


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        command("--version")
    assert capsys.readouterr().out == f"relaynb {version('relaynb')}\n"
    assert relaynb.__version__ == version("relaynb") and not hasattr(relaynb, "nothing")


@pytest.mark.parametrize("chapter", PAPERS)
def test_list_shows_one_chapter_with_every_name(chapter, capsys):
    assert command(f"list {chapter.upper()}") == 0
    text = capsys.readouterr().out
    assert [line for line in text.splitlines() if line[:1].isalpha()] == [chapter]
    assert set(list(Model.load(chapter).methods)) <= set(text.replace(",", " ").split())
    assert "simulate and compare" in text and "seed = 0" in text


def test_simulate_and_receive_ignore_case():
    line = "simulate MULTI_HOP --frames 3 --snr-db 9 --out a.npz"
    assert command(f"{line} -p Pilot Corner -p n 7 -p CHANNELS Rician:3") == 0
    capture, _ = relaynb.simulate(
        "multi_hop", 3, 9, pilot="corner", N=7, channels="rician:3"
    )
    assert np.array_equal(np.load("a.npz")["Y"], capture["Y"])
    line = "receive Multi_Hop a.npz --receiver LS-KR --implementation Plain --out b.npz"
    assert command(line) == 0
    for names in (("multi_hop", "ls-kr"), ("Multi_Hop", "LS-KR")):
        assert np.allclose(np.load("b.npz")["S"], relaynb.receive(*names, capture)["S"])


def test_run_hands_the_notebook_its_own_spelling():
    given = dict(
        profile="paper", implementation="plain", pilot="corner", M_D=4, figures="all"
    )
    other = {name.swapcase(): str(value).upper() for name, value in given.items()}
    assert resolve("Multi_Hop", other) == resolve("multi_hop", given)
    with pytest.raises(ValueError, match="M_D is set twice"):
        resolve("multi_hop", {"M_D": 4, "m_d": 5})


def sources():
    package = Path(relaynb.__file__).parent
    yield from ((path.name, path.read_text("utf-8")) for path in package.rglob("*.py"))
    for path in locations.BOOK.glob("*.ipynb"):
        for cell in json.loads(path.read_bytes())["cells"]:
            if cell["cell_type"] == "code" and ".choice(" in "".join(cell["source"]):
                yield path.name, "".join(cell["source"])


def test_no_code_goes_on_with_a_spelling_that_choice_only_forgave():
    """A System's fields are safe, since `coerce_fields` has put them in lower case."""
    faults = []
    for name, source in sources():
        tree = ast.parse(source)
        for parent in ast.walk(tree) if "choice(" in source else ():
            for call in ast.iter_child_nodes(parent):
                if not isinstance(call, ast.Call) or len(call.args) != 3 or call.keywords:
                    continue
                if ast.unparse(call.func) not in ("choice", "settings.choice"):
                    continue
                tested = isinstance(parent, ast.Expr | ast.Compare | ast.Attribute)
                if tested and isinstance(call.args[1], ast.Name):
                    faults.append(f"{name}: {ast.unparse(call)}")
    assert faults == [], "keep the returned value, or say exact=True"


def test_run_all_refuses_a_mimo_model_before_any_chapter_runs(capsys, tmp_path):
    assert (
        main(["run", "all", "-p", "channels", "rician:3", "--out", str(tmp_path / "o")])
        == 2
    )
    assert "cross_relation: this link needs impulse responses" in capsys.readouterr().err
    assert not (tmp_path / "o").exists()
