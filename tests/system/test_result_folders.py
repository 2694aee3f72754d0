"""A folder of results: what a later run keeps, and failures at each step of publishing."""

import errno
import json
import os
import shutil
from functools import partial
from itertools import count
from pathlib import Path

import pytest

from relaynb._cli import main
from relaynb._io import atomic
from relaynb._notebook.folders import ResultFolder


def publish(out, experiment, figure, trials=(7,)):
    with ResultFolder(out, "c") as folder:
        (folder.staging / f"{figure}.png").write_text(experiment)
        (folder.staging / f"{figure}.csv").write_text(
            "\n".join(map(str, ["trials", *trials]))
        )
        claims = f"claim,figure,verdict,evidence\nof {figure},{figure},holds,\n"
        (folder.staging / "claims.csv").write_text(claims)
        names = dict(experiment=experiment, fingerprint=f"{experiment} {trials}")
        return folder.publish(names | {"settings": {"figures": [figure]}})


def contents(folder):
    return {
        path.relative_to(folder): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def test_a_folder_never_mixes_experiments_and_keeps_the_users_files(tmp_path):
    results = tmp_path / "c"
    publish(tmp_path, "one", "fig03")
    (results / "mine").mkdir()
    (results / "mine" / "notes.txt").write_text("keep")
    (results / "fig03.csv").write_text("saved;again;by;a;spreadsheet\n1;2;3;4;5\n")
    assert publish(tmp_path, "one", "fig04") == []
    record = json.loads((results / "run.json").read_text())
    assert record["trials"] == {"fig03": 7, "fig04": 7}
    assert (results / "claims.csv").read_text().count("holds") == 2

    (message,) = publish(tmp_path, "two", "fig04")
    assert "earlier-1" in message and not (results / "fig03.png").exists()
    assert (results / "fig04.png").read_text() == "two"
    assert (results / "earlier-1" / "fig04.png").read_text() == "one"
    assert (results / "mine" / "notes.txt").read_text() == "keep"


def test_the_folder_and_the_users_subfolders_stay_where_they_are(tmp_path, monkeypatch):
    publish(tmp_path, "one", "fig03")
    sealed = tmp_path / "c" / "submitted"
    sealed.mkdir()
    (sealed / "paper.pdf").touch()
    sealed.chmod(0o555)
    before = sealed.stat()
    monkeypatch.chdir(tmp_path / "c")  # as a shell that is inside
    for experiment in ("two", "three"):
        assert publish(tmp_path, experiment, "fig03") == []
        assert Path("fig03.png").read_text() == experiment
    assert (
        os.path.samestat(sealed.stat(), before) and sealed.stat().st_mode == before.st_mode
    )
    sealed.chmod(0o755)


@pytest.mark.parametrize("experiment", ["one", "two"])
@pytest.mark.parametrize("shorter", [(99, 99, 99, 99), (100,)], ids=["trials", "points"])
def test_a_short_run_shelves_a_longer_one(experiment, shorter, tmp_path):
    publish(tmp_path, "one", "fig03", [100] * 4)
    before = contents(tmp_path / "c")
    (message,) = publish(tmp_path, experiment, "fig03", shorter)
    assert "more frames for fig03" in message
    assert contents(tmp_path / "c" / "earlier-1") == before
    assert publish(tmp_path, experiment, "fig03", [200] * 4) == []


@pytest.mark.parametrize("record", [None, b"\xff", b"[]", b'{"files": 3}'])
def test_a_file_that_is_not_ours_is_never_overwritten(record, tmp_path):
    (tmp_path / "c").mkdir()
    (tmp_path / "c" / "fig03.png").write_text("mine")
    if record:
        (tmp_path / "c" / "run.json").write_bytes(record)
    before = contents(tmp_path / "c")
    (message,) = publish(tmp_path, "one", "fig03")
    assert "fig03.png" in message and contents(tmp_path / "c" / "earlier-1") == before


@pytest.mark.parametrize("figure", ["fig03", "fig04"], ids=["replacing", "shelving"])
def test_a_failure_or_a_kill_at_any_step_is_undone(figure, tmp_path, monkeypatch):
    out, killed, replace = tmp_path / "out", tmp_path / "killed", os.replace
    publish(out, "one", "fig03")
    before = contents(out / "c")

    def full_disk(steps, failing, source, target):
        if next(steps) == failing:
            shutil.copytree(out, killed)  # all that a kill at this moment would leave
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    for failing in range(9):  # the journal, four files out, and four in
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(os, "replace", partial(full_disk, count(), failing))
            publish(out, "two", figure)
        assert contents(out / "c") == before
        if (killed / "c" / "run.json").exists():  # it never describes a mixture
            assert contents(killed / "c").items() >= before.items()
        with ResultFolder(killed, "c"):
            assert contents(killed / "c") == before
        shutil.rmtree(killed)


@pytest.fixture
def excel(monkeypatch):
    """As Windows does, refuses to rename or replace the files that are in this list."""
    held, replace = [], os.replace

    def windows(source, target):
        if any(path in held and path.exists() for path in (source, target)):
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = 32
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", windows)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: None)
    return held


def test_a_file_open_in_excel_is_named_and_nothing_is_harmed(excel, tmp_path, monkeypatch):
    publish(tmp_path, "one", "fig03")
    before = contents(tmp_path / "c")
    excel.append(tmp_path / "c" / "fig03.csv")
    with pytest.raises(OSError, match=r"c.fig03.csv is open in another program"):
        publish(tmp_path, "two", "fig03")
    assert contents(tmp_path / "c") == before
    # A virus scanner lets go by itself.
    monkeypatch.setattr(atomic.time, "sleep", lambda _: excel.clear())
    publish(tmp_path, "two", "fig03")
    assert (tmp_path / "c" / "fig03.png").read_text() == "two"


def test_an_output_that_is_open_elsewhere(excel, tmp_path, capsys):
    (tmp_path / "a.npz").write_text("earlier")
    excel.append(tmp_path / "a.npz")
    command = ["simulate", "two_hop", "--frames", "1", "--snr-db", "0", "--out"]
    assert main([*command, str(tmp_path / "a.npz")]) == 1
    assert "a.npz is open in another program" in capsys.readouterr().err
    assert contents(tmp_path) == {Path("a.npz"): b"earlier"}


def save_batch(out, experiment, name="0_0.0_0_10.json"):
    with ResultFolder(out, "c") as folder:
        batches = folder.batches({"experiment": experiment})
        batches.unpack()
        (batches.folder / "sweep").mkdir(parents=True, exist_ok=True)
        (batches.folder / "sweep" / name).write_text("[1, 2, 3]" * 99)
        found = sorted(os.listdir(batches.folder / "sweep"))
        batches.pack(folder.experiments())
        return found


def test_batches_are_kept_for_as_long_as_their_results(tmp_path):
    for experiment, trials in [("long", 99), ("short", 1), ("last", 1)]:
        publish(tmp_path, experiment, "fig03", [trials])
        save_batch(tmp_path, experiment)
    assert sorted(os.listdir(tmp_path / ".c.work")) == ["last.zip", "long.zip"]
    assert save_batch(tmp_path, "long", "new.json") == ["0_0.0_0_10.json", "new.json"]


def test_a_damaged_archive_gives_no_batch(tmp_path):
    save_batch(tmp_path, "one")
    archive = tmp_path / ".c.work" / "one.zip"
    sound = archive.read_bytes()
    method = sound.index(b"PK\1\2") + 10
    spoilt = [sound[:at] + b"\7\7" + sound[at + 2 :] for at in (55, method)]
    for damaged in (sound[:40], *spoilt):
        archive.write_bytes(damaged)
        assert save_batch(tmp_path, "one", "new.json") == ["new.json"]


def test_the_work_folder_of_an_earlier_release_is_respected(tmp_path):
    """It was killed while it swapped the folders, and has an unfinished run besides."""
    publish(tmp_path, "one", "fig03")
    batch = tmp_path / ".c.work" / ("0" * 24) / "fig03-1" / "0_0.0_0_10.json"
    batch.parent.mkdir(parents=True)
    batch.write_text("[]")
    (tmp_path / "c").rename(tmp_path / ".c.work" / "retired")
    publish(tmp_path, "one", "fig04")
    save_batch(tmp_path, "one")
    assert (tmp_path / "c" / "fig03.png").exists() and batch.read_text() == "[]"
