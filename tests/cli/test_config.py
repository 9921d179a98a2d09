import re
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel

from controller.config import Config, load_config
from controller.errors import InputError
from tests.support.cli import chargetide

EXAMPLE = Path(__file__).parents[2] / "config.example.toml"


def uncommented(examples_too):
    lines = EXAMPLE.read_text().splitlines()
    if not examples_too:
        lines = [line for line in lines if "e.g." not in line and "[[" not in line]
    return tomllib.loads(re.sub(r"^# (?=\w+ = |\[)", "", "\n".join(lines), flags=re.MULTILINE))


def unset_keys(section):
    yield from type(section).model_fields.keys() - section.model_fields_set
    for _, value in section:
        for item in value if isinstance(value, tuple) else [value]:
            if isinstance(item, BaseModel):
                yield from unset_keys(item)


def test_the_example_shows_every_key():
    assert list(unset_keys(Config.model_validate(uncommented(examples_too=True)))) == []


def test_the_example_shows_the_true_defaults():
    spelt_out = Config.model_validate(uncommented(examples_too=False))
    assert spelt_out.model_dump() == load_config(EXAMPLE).model_dump()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "set capacity_kwh"),
        ("[battery]\ncapacity_kwh = -1", "battery.capacity_kwh: Input should be greater"),
        ("[battery]\ncapacity_kwh = nan", "battery.capacity_kwh"),
        ("[batery]", "did you mean battery?"),
        ("[battery]\nmin_on_s = 3", "did you mean charger.min_on_s?"),
        ("[mqtt]\nhots = 'a'", "did you mean mqtt.host?"),
        ("[battery]\nreserve_soc = 90\nmax_soc = 80", "reserve_soc 90 is above max_soc 80"),
        ("currency = 'euro'", "use three letters"),
        ("[prices]\nunit = 'furlongs'", "prices.unit"),
        ("[mqtt]\nhost = 'mqtt://broker'", "not a URL"),
        ("timezone = 'Mars/Olympus'", "not a time zone"),
        ("[driver]\ncaution = 'bold'", "'thrifty', 'balanced' or 'careful'"),
        ("[mqtt]\nprefix = 'cars/#'", "must not"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(cause)):
        load_config(tmp_path / "config.toml")


def test_a_password_in_the_wrong_place_is_not_repeated(tmp_path):
    (tmp_path / "config.toml").write_text("[mqtt]\npassword = 'hunter2'")
    result = chargetide("run", "--config", tmp_path / "config.toml")
    assert (result.code, "did you mean mqtt.password_file?" in result.err) == (2, True)
    assert "hunter2" not in result.err


@pytest.mark.parametrize(
    ("host", "address"), [("127.0.0.1:2883", ("127.0.0.1", 2883)), ("::1", ("::1", 1883))]
)
def test_the_brokers_host_may_name_its_port(host, address):
    assert Config.model_validate({"mqtt": {"host": host}}).mqtt.address == address


def test_paths_count_from_the_files_folder(tmp_path):
    (tmp_path / "config.toml").write_text("state_dir = 'here'\n[prices]\nfile = 'a/p.csv'")
    config = load_config(tmp_path / "config.toml", needs_battery=False)
    assert (config.state_dir, config.prices.file) == (tmp_path / "here", tmp_path / "a/p.csv")


def test_the_configurations_of_the_measured_data_load_as_they_are(real_data):
    files = [real_data / "trips" / "paper.toml", *real_data.glob("households/*.toml")]
    assert len([load_config(file) for file in files]) == 24
