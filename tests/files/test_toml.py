import pytest

from controller.errors import InputError
from hw.toml import read_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_editors_file_reads_the_same(tmp_path, encoding, line_end):
    path = tmp_path / "config.toml"
    path.write_bytes(line_end.join(["[prices]", 'unit = "øre/kWh"', ""]).encode(encoding))
    assert read_toml(path) == {"prices": {"unit": "øre/kWh"}}


def refusal(tmp_path, line):
    path = tmp_path / "config.toml"
    path.write_text(f"[battery]\nmax_soc = 90\n{line}", encoding="utf-8")
    with pytest.raises(InputError) as caught:
        read_toml(path)
    return str(caught.value).removeprefix(str(path))


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("charge_kw = 7,4  # wallbox", "charge_kw = 7.4"),
        ("charge_efficiency = .9", "charge_efficiency = 0.9"),
        ("charge_kw = 7.4 kW", "charge_kw = 7.4"),
        ("charge_kw = 7,4 kW", "charge_kw = 7.4"),
        ("reserve_soc = 20%", "reserve_soc = 20"),
        ("charge_kw: 11", "charge_kw = 11"),
        ("enabled = True", "enabled = true"),
        ("timezone = Europe/Oslo", 'timezone = "Europe/Oslo"'),
        ("area = \u201cDK1\u201d", 'area = "DK1"'),
        ("area =\u00a0'DK1'", "type the line again"),
        ('file = "C:\\prices.csv"', "'single quotes'"),
        ("charge_kw =", "remove the line"),
        ("max_soc = 80", "keep one"),
        ("; a note", "with #"),
    ],
)
def test_a_line_that_is_not_toml_is_named_with_its_fix(tmp_path, line, fix):
    message = refusal(tmp_path, line)
    assert message.startswith(": line 3: ") and message.endswith(fix)


def test_a_password_is_not_repeated_in_the_message(tmp_path):
    message = refusal(tmp_path, "password = hunter2")
    assert "line 3" in message and "hunter2" not in message


@pytest.mark.parametrize(
    ("line", "cause"),
    [("a = " + "[" * 5000, "nested too deeply"), ("#" * 300_000, "0.25 MiB")],
    ids=["deep", "large"],
)
def test_input_past_a_limit_is_refused(tmp_path, line, cause):
    assert cause in refusal(tmp_path, line)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.toml: cannot be read: No such file"):
        read_toml(tmp_path / "none.toml")
