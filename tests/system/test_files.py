"""`relaynb simulate` and `relaynb receive`, on files as people save them."""

import errno
import io
import json
import os
import shutil
import struct
import subprocess
import zipfile
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import relaynb
from relaynb import Model
from relaynb._cli import main
from relaynb._io import mat_writer
from relaynb._io.files import read_arrays, write_arrays
from relaynb.channels import Channels
from relaynb.chapters import PAPERS
from relaynb.results import Results

VERSION_1 = Path(__file__).parents[1] / "data" / "format_1"
MATLAB_WRITTEN = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
CAPTURE, _ = relaynb.simulate("two_hop", 3, 20, M_S=3, M_D=4, P=5, N=6)
WRITERS = {
    "npz": lambda path, arrays: np.savez(path.open("wb"), **arrays),
    "zipped npz": lambda path, arrays: np.savez_compressed(path.open("wb"), **arrays),
    "v6": lambda path, arrays: scipy.io.savemat(path, arrays, appendmat=False),
    "v7": lambda path, arrays: scipy.io.savemat(
        path, arrays, appendmat=False, do_compression=True, oned_as="column"
    ),
    "v7.3": lambda path, arrays: hdf5storage.savemat(
        str(path), arrays, appendmat=False, store_python_metadata=False
    ),
    "v7.3 from Python": lambda path, arrays: hdf5storage.savemat(
        str(path), arrays, appendmat=False
    ),
}
every_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def receive(file, *more, chapter="two_hop", receiver="cpp-als", out="out.npz"):
    return main(
        ["receive", chapter, str(file), "--receiver", receiver, "--out", out, *more]
    )


def refusal(capsys, status):
    lines = capsys.readouterr().err.splitlines()
    assert status == 2 and 1 <= len(lines) <= 2
    return " ".join(lines)


def assert_holds(path, expected):
    with np.load(path) as found:
        assert set(found) == {*expected, "format_version"} and found["format_version"] == 1
        for name in expected:
            assert_array_equal(found[name], expected[name], strict=True)


@pytest.mark.parametrize("chapter", PAPERS)
def test_the_commands_give_what_the_functions_give(chapter):
    capture, truth = relaynb.simulate(chapter, 3, 25, seed=4)
    for file in ("a.npz", "a.mat"):
        command = f"simulate {chapter} --frames 3 --snr-db 25 --seed 4 --out {file}"
        assert main(command.split()) == 0
        for receiver in Model.load(chapter).receivers:
            assert receive(file, "--seed", "2", chapter=chapter, receiver=receiver) == 0
            assert_holds("out.npz", relaynb.receive(chapter, receiver, capture, seed=2))
    assert_holds("a.npz", capture | truth)


@every_format
def test_a_whole_workspace_under_any_name(write, rng):
    path = Path("mesures d'été", "Prise 1.MAT")
    path.parent.mkdir()
    clutter = dict(
        c=3e8,  # the exact name C wins
        notes="Tuesday",
        cells=np.array([1.0, "a"], object),
        large=rng.normal(size=100_000),
    )
    renamed = {n if n == "C" else n.upper(): a for n, a in CAPTURE.items()}
    write(path, clutter | renamed)
    assert receive(path, out="résultats/é 1.NPZ") == 0
    assert_holds("résultats/é 1.NPZ", relaynb.receive("two_hop", "cpp-als", CAPTURE))


@every_format
def test_channel_files_use_the_same_reader(write, rng):
    H = (rng.normal(size=(5, 4, 3, 2)) + 1j * rng.normal(size=(5, 4, 3, 2))).astype("c8")
    write(Path("H.dat"), {"h": H})
    assert_allclose(Channels.load("H.dat").measured, H / abs(H).max(), rtol=1e-6)


@pytest.mark.skipif(not MATLAB_WRITTEN.is_dir(), reason="scipy came without its test data")
def test_files_that_matlab_wrote():
    theta = np.pi / 4 * np.arange(9)[None]
    for file, name, expected in [
        ("testcomplex_7.4_GLNX86", "testcomplex", np.exp(1j * theta)),
        ("testcomplex_6.1_SOL2", "testcomplex", np.exp(1j * theta)),
        ("test3dmatrix_7.4_GLNX86", "test3dmatrix", np.arange(1, 25).reshape(4, 3, 2).T),
        ("testhdf5_7.4_GLNX86", "testdouble", theta),
        ("some_functions", "a", [[-3.9]]),
    ]:
        found = read_arrays(MATLAB_WRITTEN / f"{file}.mat", [name])[name]
        assert_allclose(found, expected, atol=1e-15)


def test_a_matlab_string_or_table_in_the_workspace_is_passed_over():
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    # Class 17 has no dimensions; its name, type system and class follow the flags.
    parts = [element(1, text) for text in (b"label", b"MCOS", b"string")]
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + b"".join(parts))
    scipy.io.savemat(plain := io.BytesIO(), {"x": [[1, 2j]]})
    Path("a.mat").write_bytes(plain.getvalue()[:128] + opaque + plain.getvalue()[128:])
    assert_array_equal(read_arrays("a.mat", ["x"])["x"], [[1, 2j]])


def test_an_array_too_large_for_version_5_is_written_as_7_3(monkeypatch):
    monkeypatch.setattr(mat_writer, "_V5_MOST_BYTES", 100)
    write_arrays(Path("a.MAT"), CAPTURE)
    assert h5py.is_hdf5("a.MAT") and receive("a.MAT") == 0
    assert_holds("out.npz", relaynb.receive("two_hop", "cpp-als", CAPTURE))


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_round_trip_through_octave(capsys):
    def octave(script):
        command = ["octave", "--no-gui", "--norc", "--no-history", "--eval", script]
        subprocess.run(command, check=True, capture_output=True)

    main(
        [
            "simulate",
            "two_hop",
            "--frames",
            "5",
            "--snr-db",
            "inf",
            "-p",
            "M_R",
            "1",
            "-p",
            "M_D",
            "3",
            "--out",
            "a.mat",
        ]
    )
    octave("""
        load a.mat; assert(isequal(size(G), [5 8])); assert(isequal(size(Y_sd), [5 3 4 8]));
        save text.mat; save -binary binary.mat; save -hdf5 hdf5.mat; save -v6 v6.mat;
        Y_sd = single(permute(Y_sd, [2 3 4 1])); Y_srd = permute(Y_srd, [2 3 4 1]);
        G = permute(G, [2 3 1]); C = real(C); pilots = pilots(:); save -v7 last.mat""")
    assert receive("v6.mat", out="first.mat") == 0
    assert receive("last.mat", "--frames-last", out="second.mat") == 0
    octave("""
        load a.mat; first = load('first.mat'); second = load('second.mat');
        assert(first.S, S, 1e-4); assert(second.S, S, 1e-4); assert(!any(first.dead))""")
    for file in ("text.mat", "binary.mat", "hdf5.mat"):
        assert "save('-v7'" in refusal(capsys, receive(file))


@every_format
def test_a_truncated_file_is_refused_wherever_it_was_cut(write, capsys):
    write(Path("a"), CAPTURE)
    whole = Path("a").read_bytes()
    for length in (0, 3, 130, 600, len(whole) // 2, len(whole) - 9, len(whole) - 1):
        Path("cut").write_bytes(whole[:length])
        assert "truncated" in refusal(capsys, receive("cut"))
    assert not Path("out.npz").exists()


def test_nothing_is_unpickled(capsys):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("unpickled",)

    np.savez("a.npz", **CAPTURE, other=np.array([Trap()]))
    assert receive("a.npz") == 0
    np.savez("a.npz", **CAPTURE | {"C": np.array([Trap()])})
    assert "C must be a plain numeric array" in refusal(capsys, receive("a.npz"))
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("value", ["text", {"field": 1.0}, scipy.sparse.eye(5, 3)])
def test_other_matlab_types_are_refused(value, capsys):
    scipy.io.savemat("a.mat", CAPTURE | {"C": value})
    assert "C must be a plain numeric array" in refusal(capsys, receive("a.mat"))


def test_names_that_differ_only_in_case_are_not_guessed_at():
    np.savez("a.npz", Pilots=1, PILOTS=2)
    with pytest.raises(ValueError, match="Pilots and PILOTS could each be pilots"):
        read_arrays("a.npz", ["pilots"])


def test_the_size_limit_is_applied_to_the_headers(capsys):
    shape = (1_000_000, 2_000_000)  # no file below holds the data
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("C.npy", "w") as file:
        header = dict(descr="<c16", fortran_order=False, shape=shape)
        np.lib.format.write_array_header_1_0(file, header)
    scipy.io.savemat(small := io.BytesIO(), {"C": np.ones((3, 7))})
    dimensions = struct.pack("<ii", 3, 7), struct.pack("<ii", *shape)
    Path("a.mat").write_bytes(small.getvalue().replace(*dimensions))
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        dataset = file.create_dataset("C", shape[::-1], float, chunks=(10, 10))
        dataset.attrs["MATLAB_class"] = np.bytes_("double")
    for name in ("a.npz", "a.mat", "b.mat"):
        message = refusal(capsys, receive(name))
        assert str(shape) in message and "limit of 250,000,000" in message


def test_a_dead_frame_is_reported(capsys):
    np.savez("a.npz", **CAPTURE | {"Y_sd": (CAPTURE["Y_sd"].T * [1, 0, 1]).T})
    assert receive("a.npz", out="out.mat") == 0
    assert "1 of 3 (1, counting from 0)" in capsys.readouterr().err
    assert scipy.io.loadmat("out.mat")["dead"].tolist() == [[0, 1, 0]]


def test_the_input_is_never_the_output(capsys):
    np.savez("a.npz", **CAPTURE)
    Path("link.npz").symlink_to("a.npz")
    before = Path("a.npz").read_bytes()
    for out in ("./a.npz", "link.npz", "new/../a.npz"):
        assert "also the input" in refusal(capsys, receive("a.npz", out=out))
    assert Path("a.npz").read_bytes() == before


def test_a_failure_leaves_the_earlier_output(capsys, monkeypatch):
    def full_disk(file, **_):
        file.write(b"PK half")
        raise OSError(errno.ENOSPC, "No space left on device")

    np.savez("good.npz", **CAPTURE)
    np.savez("bad.npz", **CAPTURE | {"pilots": [0, 1, 1]})
    Path("out.npz").write_text("earlier")
    assert "zero pilot" in refusal(capsys, receive("bad.npz"))
    monkeypatch.setattr(np, "savez", full_disk)
    assert receive("good.npz") == 1 and "No space left" in capsys.readouterr().err
    assert Path("out.npz").read_text() == "earlier"
    assert sorted(os.listdir()) == ["bad.npz", "good.npz", "out.npz"]


def test_a_later_format_is_refused(capsys):
    np.savez("a.npz", **CAPTURE, format_version=2)
    assert "upgrade relaynb" in refusal(capsys, receive("a.npz"))


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_files_of_format_1_still_open(suffix):
    """The capture has no noise, so its truth is what any release must find."""
    capture, estimate = (VERSION_1 / f"{stem}.{suffix}" for stem in ("capture", "estimate"))
    assert receive(capture, receiver="parafac-svd") == 0
    truth = read_arrays(capture, ["S", "H_sd"])
    for path in ("out.npz", estimate):
        found = read_arrays(path, ["S", "H_sd", "dead"])
        assert not found["dead"].any()
        assert_allclose(found["S"], truth["S"], atol=1e-12)
        assert_allclose(found["H_sd"], truth["H_sd"], atol=1e-12)


def test_results_of_format_1_still_open():
    from relaynb._notebook.folders import ResultFolder

    shutil.copytree(VERSION_1 / "two_hop", "two_hop")
    record = json.loads(Path("two_hop/run.json").read_text())
    results = Results.read_csv("two_hop/fig03.csv")
    assert results["CPP-ALS, P = 2", "ber"].x.tolist() == record["settings"]["ber_snr_db"]
    assert {point.trials for point in results} == {record["trials"]["fig03"]}
    with ResultFolder(Path(), "two_hop") as folder:  # a later run sets them aside
        folder.publish({"fingerprint": "another", "settings": {"figures": []}})
    assert Results.read_csv("two_hop/earlier-1/fig03.csv").points == results.points


@pytest.mark.parametrize("vectors", ["row", "column"])
@pytest.mark.parametrize(
    ("chapter", "receiver", "result"),
    [("cross_relation", "semi-blind", "h1"), ("multi_relay", "c-svd", "S")],
)
def test_frames_as_a_struct_array(chapter, receiver, result, vectors):
    capture, _ = relaynb.simulate(chapter, 7, 20)
    framed = [name for name, array in capture.items() if np.shape(array)[:1] == (7,)]
    frames = np.empty(7, [(name, object) for name in framed])
    for name in framed:
        frames[name] = list(capture[name])
    shared = {name: array for name, array in capture.items() if name not in framed}
    scipy.io.savemat("frames.mat", shared | {"frame": frames}, oned_as=vectors)
    assert receive("frames.mat", chapter=chapter, receiver=receiver) == 0
    expected = relaynb.receive(chapter, receiver, capture)[result]
    assert_array_equal(np.load("out.npz")[result], expected)
