"""`relaynb channels`, and channel files as other tools write them."""

import io
import json
import pickle
import re
import shutil
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import hdf5storage
import nbformat
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import relaynb
from relaynb._channels.reading import read
from relaynb._cli import main
from relaynb._io import files, nodes
from relaynb._notebook import catalog
from relaynb.channels import Channels, complex_normal
from relaynb.study import Study
from tests.helpers.fading import selective
from tests.system.running import Probe

MATLAB_WRITTEN = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
H = np.round(1000 * selective(np.random.default_rng(0), 7, 16, 3, 2))
MATLAB = {
    "v6": lambda arrays: scipy.io.savemat("a.mat", arrays),
    "v7": lambda arrays: scipy.io.savemat("a.mat", arrays, do_compression=True),
    "v7.3": lambda arrays: hdf5storage.savemat(
        "a.mat", arrays, store_python_metadata=False
    ),
}
every_version = pytest.mark.parametrize("save", MATLAB.values(), ids=MATLAB)
pytestmark = pytest.mark.filterwarnings("error::relaynb.InputWarning")


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=[5, 2**20], ids=["in blocks", "at once"])
def _blocks(request, monkeypatch):
    monkeypatch.setattr(nodes, "BLOCK_NUMBERS", request.param)


def cell(items):
    result = np.empty((1, len(items)), object)
    for i, item in enumerate(items):
        result[0, i] = item
    return result


def records(names, kind):
    result = np.empty(H.shape, [(name, kind) for name in names])
    result[names[0]], result[names[1]] = H.real, H.imag
    return result


def v5(order, matlab_class, stored, code, parts):
    """A complex H, byte by byte after the format's description."""

    def element(kind, data):
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    body = element(6, struct.pack(f"{order}II", 0x800 | matlab_class, 0))
    body += element(5, struct.pack(f"{order}4i", *H.shape)) + element(1, b"H")
    body += b"".join(element(code, p.astype(order + stored).tobytes("F")) for p in parts)
    marks = struct.pack(f"{order}HH", 0x100, 0x4D49)
    return b"MATLAB 5.0".ljust(124) + marks + element(14, body)


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(
    "array",
    [
        H,
        np.asfortranarray(H),
        H.astype(">c8"),
        records("ri", "i2"),
        records(["Re", "Im"], ">f4"),
    ],
)
def test_numpy_and_hdf5(array):
    np.save("a.npy", array)
    np.savez_compressed("a.npz", csi=array, fc=2.4e9, positions=np.ones((7, 3)))
    with h5py.File("a.h5", "w", userblock_size=1024) as file:
        file.create_dataset(
            "run/one/csi", data=array, chunks=(2, 5, 2, 2), compression="gzip"
        )
        file["run/loop"], file["note"] = h5py.SoftLink("/run"), "text"
        file["elsewhere"] = h5py.ExternalLink("none.h5", "/H")
    for name in ("a.npy", "a.npz", "a.h5"):
        assert_array_equal(read(name).H, H)
    assert_array_equal(read("a.h5", "/run/one/csi").H, H)


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("order", "<>")
def test_complex_integers_in_either_byte_order(order):
    for matlab_class in (10, 6):  # int16, and doubles that MATLAB has packed as int16
        Path("a.mat").write_bytes(v5(order, matlab_class, "i2", 3, [H.real, H.imag]))
        assert_array_equal(scipy.io.loadmat("a.mat")["H"], H)
        assert_array_equal(read("a.mat").H, H)
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        file["H"] = records(["real", "imag"], f"{order}i2").T
        file["H"].attrs["MATLAB_class"] = np.bytes_("int16")
    assert_array_equal(read("b.mat").H, H)


def test_version_4():
    scipy.io.savemat("a.mat", {"note": "text", "H": H[..., 0, 0]}, format="4")
    assert_array_equal(read("a.mat").H, H[..., :1, :1])


@every_version
def test_structs_cells_and_struct_arrays(save):
    packets = np.empty((1, 7), [("csi", object), ("rssi", object)])
    for i in range(7):
        packets[0, i] = H[i], np.array([[-40.0]])
    save(
        {
            "deep": {"er": {"gains": H, "note": "text"}},
            "trace": cell([*H, np.zeros((0, 0))]),
            "users": cell([{"channel": one} for one in H]),
            "packets": packets,
            "parts": {"real": H.real, "imag": H.imag},
            "grid": cell(H[:6]).reshape(2, 3),
            "mixed": cell([H[0], H[1, :, :2], H[2], H[3, :, :2]]),
        }
    )
    for path in ("deep.er.gains", "deep", "Users.channel", "packets.csi", "parts"):
        assert_array_equal(read("a.mat", path).H, H)
    assert_array_equal(read("a.mat", "trace").H, [*H, 0 * H[0]])
    assert_array_equal(read("a.mat", "grid", "snapshot,snapshot,subcarrier,rx,tx").H, H[:6])
    assert_array_equal(read("a.mat", "mixed.16x3x2").H, H[[0, 2]])
    with pytest.raises(ValueError, match=r"unequal.*mixed.16x2x2 \(2, 16, 2, 2\)"):
        read("a.mat", "mixed")
    with pytest.raises(ValueError, match=r"could be channels.*packets.csi \(7, 16, 3, 2\)"):
        read("a.mat")
    with pytest.raises(ValueError, match=r"no array csi; it holds.*deep.er.note \(text\)"):
        read("a.mat", "csi")


@every_version
def test_a_capture_inside_a_struct(save):
    capture, _ = relaynb.simulate("two_hop", 3, 20, M_S=3, M_D=4, P=5, N=6)
    inner = {name: array for name, array in capture.items() if name != "pilots"}
    save({"lab": {"recording": inner}, "c": 3e8, "pilots": capture["pilots"]})
    found = files.read_arrays("a.mat", ["Y_sd", "C", "pilots", "absent"])
    assert set(found) == {"Y_sd", "C", "pilots"}
    for name, array in found.items():
        assert_array_equal(array.squeeze(), capture[name])
    command = ["receive", "two_hop", "a.mat", "--receiver", "cpp-als", "--out", "e.npz"]
    assert main(command) == 0
    Path("a.mat").unlink()
    save({"monday": capture, "tuesday": capture})
    with pytest.raises(ValueError, match="monday and tuesday each hold"):
        files.read_arrays("a.mat", ["Y_sd"])


@every_version
def test_the_size_limit_holds_inside_structs_and_cells(save, monkeypatch):
    save({"run": {"trace": cell(H)}})
    monkeypatch.setattr(files, "MOST_NUMBERS", H.size - 1)
    with pytest.raises(ValueError, match=r"run.trace, of shape \(7, 16, 3, 2\).*limit"):
        read("a.mat")


def test_matlab_may_have_dropped_the_last_axes():
    scipy.io.savemat("a.mat", {"H": H[..., 0], "S": scipy.sparse.eye(3)})
    assert_array_equal(read("a.mat", axes="snapshot,subcarrier,rx,tx").H, H[..., :1])
    with pytest.raises(ValueError, match="sparse matrix; save full"):
        read("a.mat", "S")


@pytest.mark.skipif(not MATLAB_WRITTEN.is_dir(), reason="scipy came without its test data")
def test_our_reader_agrees_with_scipy_on_files_that_matlab_wrote():
    def part(whole, key):
        if key.isdigit():
            return whole[int(key) - 1]
        return [item[key] for item in whole] if isinstance(whole, list) else whole[key]

    compared = 0
    for path in sorted(MATLAB_WRITTEN.glob("test*_[4-7].*.mat")):
        with files.opened(path) as variables:
            for name, item in files.everything(variables).items():
                if re.search(r"\.\d+x\d", name):  # scipy does not group items by size
                    continue
                if isinstance(item, nodes.Numbers) and "hdf5" not in path.name:
                    expected = scipy.io.loadmat(path, simplify_cells=True)
                    for key in name.split("."):
                        expected = part(expected, key)
                    if "emptycell" not in name:
                        assert_array_equal(item.read().squeeze(), expected)
                        compared += 1
    assert compared > 30


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_through_octave():
    np.savez("in.npz", H=H)
    assert main(["channels", "in.npz", "--out", "in.mat"]) == 0
    script = """load in.mat;
        for k = 1:7, s(k).csi = single(squeeze(H(k, :, :, :))); trace{k} = s(k); end
        one = H(:, :, 1, 1); save -v7 a.mat trace s; save -v4 b.mat one"""
    command = ["octave", "--no-gui", "--norc", "--no-history", "--eval", script]
    subprocess.run(command, check=True, capture_output=True)
    assert_array_equal(read("a.mat", "trace").H, H)
    assert_array_equal(read("a.mat", "s.csi").H, H)
    assert_array_equal(read("b.mat").H, H[..., :1, :1])


def test_a_file_that_another_program_has_open():
    MATLAB["v7.3"]({"H": H})
    script = "import h5py; f = h5py.File('a.mat', 'r+'); print(flush=True); input()"
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as writer:
        writer.stdout.readline()
        assert_array_equal(read("a.mat").H, H)
        writer.communicate(b"\n")


@pytest.mark.parametrize("compressed", [False, True])
def test_damage_gives_a_refusal_and_never_a_crash(compressed):
    good = H[:2, 0]
    scipy.io.savemat(
        data := io.BytesIO(), {"s": {"c": cell(good)}}, do_compression=compressed
    )
    refused = 0
    for position in range(128, data.tell()):
        damaged = bytearray(data.getvalue())
        damaged[position] ^= 0x5A
        Path("a.mat").write_bytes(damaged)
        try:
            with np.errstate(all="ignore"):
                found = read("a.mat").H
        except ValueError:
            refused += 1
        else:  # only a compressed variable has a checksum
            assert not compressed or np.array_equal(found[:, 0], good)
    assert refused > 50


def zipped(member):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(member, "")
    return data.getvalue()


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.cfile", (H / 999).astype("c8").tobytes(), "raw samples.*fromfile"),
        ("a.csv", b"# two antennas\n(1+2j),(3-1j)\n", "is text.*loadtxt"),
        ("a.json", b'{"H": [[1, 2]]}', "JSON"),
        ("a.s2p", b"! network\n# GHz S RI R 50\n", "Touchstone"),
        ("a.mat", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.mat", b"<!DOCTYPE html><html>", "web page"),
        ("a.pkl", pickle.dumps(H), "pickle"),
        ("a.pt", zipped("archive/data.pkl"), "PyTorch"),
        ("a.zip", zipped("a.mat"), "unpack"),
        ("a.pcap", b"\xd4\xc3\xb2\xa1" + bytes(40), "csiread.Nexmon"),
        ("a.dat", b"\x01\x89\xbb" + bytes(392), "csiread.Intel"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(name, data, words):
    Path(name).write_bytes(data)
    with pytest.raises(ValueError, match=words) as error:
        Channels.load(name)
    assert "truncated" not in str(error.value)


def test_the_command_reports_converts_and_draws(capsys):
    scipy.io.savemat("a.mat", {"sim": {"h": H.transpose(2, 3, 1, 0), "fc": 3.5e9}})
    assert main(["channels", "a.mat"]) == 0
    out, err = capsys.readouterr()
    assert "sim.h (3, 2, 16, 7), sim.fc (1, 1)" in out
    assert err.startswith("warning: ") and err.count("\n") == 1

    advice = err.partition("try relaynb ")[2].split()
    for name in ("NEW.npz", "b.mat", "b.png", "b.pdf"):
        assert main([*advice[:-1], name]) == 0
        out, err = capsys.readouterr()
        assert "7 snapshots, 16 subcarriers, 3 rx x 2 tx" in out and not err
        assert all(word in out for word in ("Fading", "Correlation", "Delay spread"))
    assert_array_equal(np.load("NEW.npz")["H"], H)
    assert_array_equal(scipy.io.loadmat("b.mat")["H"], H)
    assert Path("b.png").read_bytes()[1:4] == b"PNG"
    assert Path("b.pdf").read_bytes()[1:4] == b"PDF"
    assert main(["channels", "a.mat", "--out", "a.mat"]) == 2
    assert main(["channels", "a.mat", "--out", "a.csv"]) == 2


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (1, 8, 1, 1), (9, 1, 1, 3), (2, 3, 2, 1)])
def test_the_smallest_files_have_a_picture(shape):
    np.save("a.npy", np.full(shape, 1j))
    assert main(["channels", "a.npy", "--out", "a.svg"]) == 0


@pytest.mark.parametrize("out", ["b.npz", "b.mat"])
def test_axes_that_were_named_once_are_not_questioned_again(out, rng):
    np.save("a.npy", complex_normal(rng, (2, 4, 100)))
    assert main(["channels", "a.npy", "--out", out]) == 0
    assert read(out).warnings
    assert main(["channels", "a.npy", "--axes", "snapshot,rx,tx", "--out", out]) == 0
    assert not read(out).warnings


def test_a_file_an_array_and_an_object_give_the_same(capsys):
    np.savez("a.npz", H=H)
    command = "simulate two_hop --frames 4 --snr-db 9 -p channels a.npz --out o.npz"
    assert main(command.split()) == 0
    out, err = capsys.readouterr()
    assert out.count("7 snapshots, 16 subcarriers, 3 rx x 2 tx") == 1 and not err
    points = []
    for source in (Path("a.npz"), H, Channels.load(H)):
        _, truth = relaynb.simulate("two_hop", 4, 9, channels=source)
        assert_array_equal(truth["H_rd"], np.load("o.npz")["H_rd"])
        assert_allclose(Study("a", {}, channels=source).channels.measured, H / abs(H).max())
        results, _ = relaynb.compare(
            "two_hop", "parafac-svd", [9], 20, workers=1, channels=source
        )
        points.append(results.points)
    assert points[0] == points[1] == points[2]


def test_a_run_says_once_how_it_read_and_keeps_its_warnings(tmp_path, rng):
    np.savez("H.npz", H=complex_normal(rng, (2, 4, 500)))
    probe = Probe(tmp_path)
    try:
        arguments = ("-m", "relaynb", "run", "probe", "-p", "channels", "H.npz")
        out, err = probe.python(*arguments, stdout=subprocess.PIPE).communicate()
        assert out.count("2 snapshots, 1 subcarrier, 4 rx x 500 tx") == 1
        assert err.splitlines() == [f"warning: {w}" for w in probe.record()["warnings"]]
        assert "--axes rx,tx,snapshot" in err
        notebook = nbformat.read(probe.results / "probe.ipynb", as_version=4)
        assert '"stderr"' not in json.dumps(notebook.cells)

        from_file = probe.numbers()
        script = (
            "import numpy, relaynb; relaynb.run('probe', channels=numpy.load('H.npz')['H'])"
        )
        assert probe.finish(probe.python("-c", script))[0] == 0
        rates = [
            [r for r in t.splitlines() if ",outage," in r]
            for t in (from_file, probe.numbers())
        ]
        assert rates[0] and rates[0] == rates[1]
        assert len(probe.record()["warnings"]) == 1
        assert (probe.results / probe.record()["settings"]["channels"]).exists()
    finally:
        probe.close()


@pytest.mark.parametrize("tool", ["sionna", "deepmimo", "quadriga", "intel", "nexmon"])
def test_the_books_line_for_each_tool(tool, rng, capsys):
    """The arrays have the axes that each tool's source gives."""
    sizes = {"intel": (30, 3, 2), "nexmon": (256, 1, 1)}.get(tool, (24, 4, 7))
    expected = selective(rng, 180, *sizes)
    if tool == "sionna":  # batch, receiver, antenna, transmitter, antenna, symbol, tone
        array = np.einsum("buvskrt->burvtsk", expected.reshape(6, 2, 3, 5, *sizes))
    elif tool == "nexmon":  # 802.11ac uses the tones 2 to 122 on either side
        null = ~np.isin(abs(np.arange(256) - 128), range(2, 123))
        array = np.where(null, 1e3 * complex_normal(rng, (180, 256)), expected[..., 0, 0])
        expected[:, null] = 0
    else:
        order = {"deepmimo": "nrtk", "quadriga": "rtkn", "intel": "nkrt"}[tool]
        array = np.einsum(f"nkrt->{order}", expected)
    np.save(f"{tool}.npy", array)
    scipy.io.savemat(f"{tool}.mat", {"H": array})

    cells = nbformat.read(catalog.notebook_path("own_work"), as_version=4).cells
    text = "\n".join(cell.source for cell in cells).replace("\\\n", "")
    (line,) = re.findall(rf"(?m)^relaynb (channels {tool}\..*)", text)
    assert main(line.split()) == 0 and not capsys.readouterr().err
    assert_array_equal(np.load("H.npz")["H"], expected)
    assert not read("H.npz").warnings


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_short_texts_whose_length_octave_overstates():
    script = """H = reshape(1:60, 10, 3, 2) + 1i; a = ['ab'; 'cd']; z = ['x'; 'y'; 'z'];
        s.a = {a, z}; s.H = H; s.z = z;
        save -v6 top.mat a H z; save -v6 s6.mat s a; save -v7 s7.mat s a"""
    subprocess.run(["octave", "-q", "--eval", script], capture_output=True, check=False)
    expected = np.arange(1, 61).reshape(10, 1, 3, 2, order="F") + 1j
    for name in ("top.mat", "s6.mat", "s7.mat"):
        assert_array_equal(read(name).H, expected)
        assert "z (text)" in files.contents(name)
    Path("cut.mat").write_bytes(Path("s6.mat").read_bytes()[:600])
    with pytest.raises(ValueError, match="truncated"):
        read("cut.mat")


@pytest.mark.parametrize(
    "names", [("H_real", "H_imag"), ("csiRe", "csiIm"), ("x_I", "x_Q"), ("real", "imag")]
)
def test_parts_under_two_names_are_one_array(names, rng):
    H = selective(rng, 20, 16, 3, 2)
    parts = dict(zip(names, (H.real, H.imag))) | {"fc": 2e9}
    np.savez("top.npz", **parts)
    scipy.io.savemat("inside.mat", {"run": parts})
    for name in ("top.npz", "inside.mat"):
        assert_array_equal(read(name).H, H)


def test_parts_never_replace_an_array_of_that_name(rng):
    H = selective(rng, 20, 16, 3, 2)
    np.savez("both.npz", h=H, H_re=H.imag, H_im=H.real)
    assert_array_equal(read("both.npz").H, H)


def test_channels_in_a_cell_among_other_things(rng):
    H = selective(rng, 20, 16, 3, 2)
    scipy.io.savemat("mixed.mat", {"result": cell(["office", H, 3.0])})
    for array in (None, "result.2"):
        assert_array_equal(read("mixed.mat", array).H, H)
