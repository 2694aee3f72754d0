from math import inf

import pytest

from relaynb import settings
from relaynb._cli.config import read_config


@pytest.mark.parametrize(
    ("typed", "kind", "value"),
    [
        ("1e4", int, 10_000),
        (4.0, int, 4),
        (str(2**63 + 1), int, 2**63 + 1),
        ("None", int | None, None),
        ("[0, 5,10]", list[float], [0.0, 5.0, 10.0]),
        ("-5,inf", list[float], [-5.0, inf]),
        (7, list[float], [7.0]),
        ("2 3", tuple[int, ...], (2, 3)),
        ("False", bool, False),
    ],
)
def test_values_as_people_type_them(typed, kind, value):
    assert repr(settings.coerce("it", typed, kind)) == repr(value)


@pytest.mark.parametrize(
    ("typed", "kind"),
    [
        ("2.5", int),
        ("inf", int),
        (True, int),
        ("nan", float),
        ("0,x", list[float]),
        ([1], str),
    ],
)
def test_bad_values_are_refused_by_name(typed, kind):
    with pytest.raises(ValueError, match="^size must be"):
        settings.coerce("size", typed, kind)


def test_the_nearest_name_is_suggested():
    with pytest.raises(ValueError, match="did you mean M_D"):
        settings.choice("parameter", "md", ["M_S", "M_D", "seed"])


def test_a_choice_ignores_case_unless_case_tells_options_apart():
    assert settings.choice("receiver", "CPP-als", ["cpp-als", "BALS"]) == "cpp-als"
    assert settings.choice("receiver", "bals", ["cpp-als", "BALS"]) == "BALS"
    assert settings.choice("size", "m_R", ["M_R", "m_R"]) == "m_R"
    with pytest.raises(ValueError, match="unknown size 'm_r'"):
        settings.choice("size", "m_r", ["M_R", "m_R"])
    with pytest.raises(ValueError, match="did you mean N"):
        settings.choice("size", "n", ["N", "P"], exact=True)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("0:2:6", [0, 2, 4, 6]),
        ("0:3:10", [0, 3, 6, 9]),
        ("-1:2", [-1, 0, 1, 2]),
        ("5:-5:-5", [5, 0, -5]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("0.7:-.2:0", [0.7, 0.5, 0.3, 0.1]),
        ("3:5:3", [3]),
        ("[0 : 5 : 10, inf]", [0, 5, 10, float("inf")]),
        (["0:1e1:20", 25], [0, 10, 20, 25]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_ranges_are_matlabs(text, expected):
    assert settings.coerce("snr_db", text, list[float]) == expected
    assert settings.grid("snr_db", text) == sorted(expected)


@pytest.mark.parametrize(
    "text, message",
    [
        ("0:20:2", "passes its end; a range is start:step:stop"),
        ("0:0:5", "never reaches its end"),
        ("20:0", "never reaches its end"),
        ("0:1e-9:1", "over 10,000 values"),
        ("0:2:inf", "must be finite"),
        ("0:1:2:3", "too many parts"),
        ("0:2:", "must be a number"),
    ],
)
def test_bad_ranges(text, message):
    with pytest.raises(ValueError, match=message):
        settings.grid("snr_db", text)


def test_a_range_that_reads_better_in_pythons_order_is_doubted():
    with pytest.warns(UserWarning, match="steps of 10"):
        assert settings.grid("snr_db", "-10:10:2") == [-10, 0]


def test_other_text_with_a_colon_is_no_range():
    assert settings.items("rician:3,model") == ["rician:3", "model"]


def test_yaml_does_not_read_a_range_in_base_60(tmp_path):
    (path := tmp_path / "a.yaml").write_text("a: 1:2:5\nb: [1:3, 7]\nc: 1:2:5.5\n")
    found = {name: settings.counts(name, v) for name, v in read_config(path).items()}
    assert found == {"a": [1, 3, 5], "b": [1, 2, 3, 7], "c": [1, 3, 5]}


def test_a_choice_does_not_print_the_arrays_that_it_was_given_by_mistake():
    with pytest.raises(ValueError, match="^receiver must be a name, not a dict: a, b$"):
        settings.choice("receiver", {"Y": list(range(9999))}, ["a", "b"])
