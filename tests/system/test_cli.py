"""`relaynb list`, and what `run` and `simulate` make of their arguments."""

import codecs
import errno
import io
import os
import socket
from math import inf
from pathlib import Path

import numpy as np
import pytest

import relaynb
from relaynb._cli import main
from relaynb._notebook.parameters import resolve
from relaynb.chapters import PAPERS

CONFIG = """\
# Étude
trials: 1e4
seed: 010
precision:
ber_snr_db: [-5, 2.5, .inf]
figures:
  - 3
  - fig04
modulation: "16-qam"
"""
MEANT = dict(
    trials=10_000,
    seed=10,
    precision=None,
    ber_snr_db=[-5, 2.5, inf],
    figures=[3, 4],
    modulation="16-qam",
)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def runs(monkeypatch):
    """The parameters that each chapter would have run with."""
    found = {}

    def record(chapter, out, scheduler, **given):
        found[chapter] = resolve(chapter, given)

    monkeypatch.setattr("relaynb._cli.running.run", record)
    return found


def test_list_names_chapters_figures_receivers_and_defaults(capsys):
    assert main(["list"]) == 0
    text = capsys.readouterr().out
    assert set(PAPERS) <= set(text.splitlines())
    for words in (
        "3: The effect of the code length",
        "spp-als, cpp-als",
        "M_D = 2",
        "ls-kr",
    ):
        assert words in text


@pytest.mark.parametrize(
    "data",
    [
        CONFIG.encode(),
        CONFIG.encode("utf-8-sig"),
        CONFIG.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + CONFIG.encode("utf-16-be"),
        CONFIG.encode("utf-16-le"),
        CONFIG.replace("\n", "\r\n").encode("cp1252"),
        CONFIG.replace("  - ", "\t- ").replace(": ", ":\N{NO-BREAK SPACE}").encode(),
    ],
    ids=["utf-8", "bom", "notepad", "big-endian", "no bom", "code page", "pasted"],
)
def test_a_config_file_as_editors_save_it(data, runs):
    Path("é.YML").write_bytes(data)
    assert main(["run", "two_hop", "--config", "é.YML"]) == 0
    assert {name: runs["two_hop"][name] for name in MEANT} == MEANT


def test_the_command_line_overrides_the_config_file(runs):
    Path("a.yaml").write_text(CONFIG, "utf-8")
    main(
        ["run", "two_hop", "-p", "ber_snr_db", "-4,0", "--seed", "3", "--config", "a.yaml"]
    )
    expected = MEANT | dict(ber_snr_db=[-4, 0], seed=3)
    assert {name: runs["two_hop"][name] for name in MEANT} == expected


def test_all_gives_each_parameter_to_the_chapters_that_have_it(runs):
    assert main(["run", "all", "-p", "trials", "7", "-p", "alpha", "3"]) == 0
    assert [(name, values["trials"]) for name, values in runs.items()] == [
        (name, 7) for name in PAPERS
    ]
    assert runs["two_hop"]["alpha"] == 3


def test_names_and_choices_may_come_in_any_letter_case(runs):
    command = "run Two_Hop --figures FIG03,Floor,3 --profile PAPER --trials 1e3"
    assert main([*command.split(), "-p", "modulation", "16-QAM"]) == 0
    meant = dict(figures=[3, "floor"], profile="paper", trials=1000, modulation="16-qam")
    assert {name: runs["two_hop"][name] for name in meant} == meant
    assert main(["run", "ALL", "--figures", "All"]) == 0 and len(runs) == len(PAPERS)


def test_a_name_beyond_the_terminals_code_page_is_no_error(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="")
    monkeypatch.setattr("sys.stdout", terminal)
    assert (
        main(["simulate", "two_hop", "--frames", "1", "--snr-db", "0", "--out", "é信.npz"])
        == 0
    )
    assert terminal.buffer.getvalue() == b"Wrote \xe9\\u4fe1.npz\n"
    assert os.listdir() == ["é信.npz"]


@pytest.mark.parametrize(
    ("error", "traceback", "resumes"),
    [
        (ValueError("shapes differ"), True, False),
        (RecursionError("too deep"), True, False),
        (OSError(errno.ENAMETOOLONG, "File name too long"), False, False),
        (OSError(errno.ENOSPC, "No space left on device"), False, True),
    ],
)
def test_our_faults_have_a_traceback_and_only_passing_ones_advise_another_try(
    error, traceback, resumes, monkeypatch, capsys
):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("relaynb._cli.running.run", fail)
    assert main(["run", "two_hop"]) == 1
    text = capsys.readouterr().err
    assert str(error) in text
    assert ("Traceback" in text, "same command" in text) == (traceback, resumes)


def assert_refused(arguments, words, capsys):
    assert main(arguments) == 2
    lines = capsys.readouterr().err.splitlines()
    assert 1 <= len(lines) <= 2 and words in " ".join(lines)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "--help"),
        ("run twohop", "did you mean two_hop?"),
        ("run two_hop -p MD 4", "did you mean M_D?"),
        ("run two_hop -p out x", "unknown two_hop parameter 'out'"),
        ("run two_hop -p M_D", "expected 2 arguments"),
        ("run two_hop -p M_D 2.5", "M_D must be a whole number"),
        ("run two_hop -p ber_snr_db ,", "needs at least one value"),
        ("run two_hop -p trials 0", "trials must be at least 1"),
        ("run two_hop -p precision 10", "between 0 and 1"),
        ("run two_hop -p P 1", "needs P >= M_S"),
        ("run two_hop -p channels none.mat", "cannot read none.mat"),
        ("run two_hop --figures 9", "choose from 2, 3"),
        ("run two_hop --profile fast", "choose from book, paper"),
        ("run two_hop --config none.yaml", "cannot read none.yaml"),
        ("run all -p P 0", "P must be at least 1"),
        ("simulate two_hop --frames 1e12 --snr-db 0 --out a.npz", "over the limit"),
        ("simulate two_hop --frames 0 --snr-db 0 --out a.npz", "frames must be at least"),
        ("simulate two_hop --frames 1 --snr-db nan --out a.npz", "must be a number"),
        ("simulate two_hop --frames 1 --snr-db 0 --out a.csv", ".npz or .mat"),
        ("simulate two_hop --frames 1 --snr-db 0 -p seed 1 --out a.npz", "not set with -p"),
        ("simulate two_hop --frames 1 --snr-db 0 -p Q 1 --out a.npz", "choose from M_S"),
        ("receive two_hop a.npz --receiver cpp --out b.npz", "did you mean cpp-als?"),
        ("receive two_hop a.npz --receiver cpp-als --out b.npz", "cannot read a.npz"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(command, words, capsys):
    assert_refused(command.split(), words, capsys)
    assert not os.listdir()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed: 1\nseed: 2", "line 2: seed is set twice"),
        ("seed: 1\nP: [4", "line 2"),
        ("seed = 1", "lines such as 'seed: 3'"),
        ("two_hop:\n  seed: 1", "line 1: a parameter takes a value or a list"),
        ("seed: !!python/object/apply:os.mkdir [made]", "seed must be a number"),
        ("channels: été.mat", "save the file as UTF-8"),
        (r'channels: "data\0ld\new.mat"', "use single ones"),
        (r'channels: "\U99999999"', "not plain text"),
        ("M_D: yes", "M_D must be a number"),
    ],
)
def test_a_bad_config_file_is_refused(text, words, capsys):
    Path("a.yaml").write_text(text, "cp1252")
    assert_refused(["run", "two_hop", "--config", "a.yaml"], words, capsys)
    assert os.listdir() == ["a.yaml"]


def test_a_capture_that_overflows_a_library_is_bad_input(capsys):
    capture, _ = relaynb.simulate("two_hop", 2, 30)
    np.savez("a.npz", **capture | {"C": 1e200 * capture["C"]})
    arguments = ["receive", "two_hop", "a.npz", "--receiver", "refined", "--out", "b.npz"]
    assert_refused(arguments, "C has values near", capsys)


def test_a_receivers_bug_is_not_taken_for_a_bad_capture(monkeypatch):
    def fail(*_):
        raise ValueError("shapes differ")

    capture, _ = relaynb.simulate("two_hop", 2, 30)
    monkeypatch.setattr("relaynb._capture.captures.estimate", fail)
    with pytest.raises(ValueError, match="^shapes differ$") as caught:
        relaynb.receive("two_hop", "cpp-als", capture)
    assert not isinstance(caught.value, relaynb.InputError)


def test_results_cannot_go_inside_a_file(capsys):
    Path("taken").touch()
    assert_refused(["run", "two_hop", "--out", "taken"], "choose another folder", capsys)


def test_a_scheduler_that_does_not_answer(capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("relaynb._sweep.workers._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # bound, so that nobody else has the port
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert_refused(
            ["run", "two_hop", "--scheduler", address], "no Dask scheduler", capsys
        )
