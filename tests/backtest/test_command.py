import csv
import re
from datetime import datetime
from html.parser import HTMLParser

import pytest

from tests.support.cli import chargetide
from tests.support.replaying import (
    CAR_TOML,
    at,
    commutes,
    hourly,
    wavy_prices,
    write_plug_log,
    write_prices,
    write_trip_log,
)

CHARGING = {"optimal", "naive", "night", "low_price", "deadline", "hindsight"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CHARGETIDE_CONFIG", raising=False)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    (tmp_path / "car.toml").write_text(CAR_TOML)
    (tmp_path / "v2g.toml").write_text(
        CAR_TOML + 'discharge_kw = 4\n[driver]\nmodel = "paper"\npenalty_per_hour = 1\n'
    )
    write_prices(tmp_path / "prices.csv", hourly(wavy_prices(8)))
    write_plug_log(tmp_path / "log.csv", commutes(4))
    write_trip_log(tmp_path / "trips.csv", [(8, 9), (17, 18), (32, 33), (41, 41.5)])
    (tmp_path / "homes").mkdir()
    for seed, name in enumerate(["a", "<b>&"]):
        write_plug_log(tmp_path / "homes" / f"{name}.csv", commutes(3, seed))
    (tmp_path / "homes" / "a.toml").write_text(CAR_TOML.replace("charge_kw = 4", "charge_kw = 2"))


def backtest(arguments):
    given = arguments.split()
    defaults = {"--config": "car.toml", "--prices": "prices.csv", "--jobs": "1"}
    rest = [word for pair in defaults.items() if pair[0] not in given for word in pair]
    return chargetide("backtest", *given, *rest)


def test_json_names_every_policy_that_applies():
    policies = backtest("--plug-log log.csv --json").json["policies"]
    assert set(policies) == CHARGING
    assert (policies["naive"]["saving_captured"], policies["hindsight"]["saving_captured"]) == (
        0,
        1,
    )
    with_v2g = backtest("--trips trips.csv --config v2g.toml --forecast perfect --json").json
    assert set(with_v2g["policies"]) == CHARGING | {"v2g_bounded", "v2g_unbounded"}
    assert with_v2g["policies"]["optimal"]["exported_kwh"] > 0


def test_the_table_shows_the_chosen_policies_and_notes_go_to_standard_error():
    result = backtest("--plug-log log.csv --policy naive,low-price")
    assert re.search(r"naive +\d+\.\d\d +1\.00", result.out)
    assert "low_price" in result.out and "optimal" not in result.out
    assert "too short for 56 days" in result.err


def test_the_trace_covers_the_plugged_in_time_and_adds_up_to_the_score(tmp_path):
    score = backtest("--plug-log log.csv --policy optimal --trace t.csv --json").json["policies"]
    headings, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert headings == ["start", "end", "grid_kw"]
    instants = [datetime.fromisoformat(cell).timestamp() for row in rows for cell in row[:2]]
    assert instants == sorted(instants)
    assert instants[0] == pytest.approx(at(commutes(4)[0][0]), abs=1)
    hours = [(end - start) / 3600 for start, end in zip(instants[::2], instants[1::2], strict=True)]
    assert sum(hours) == pytest.approx(sum(end - start for start, end, _ in commutes(4)), abs=0.01)
    kwh = sum(length * float(row[2]) for length, row in zip(hours, rows, strict=True))
    assert kwh == pytest.approx(score["optimal"]["imported_kwh"], abs=0.02)
    assert kwh > 5


def test_a_folder_is_summed_and_comes_out_the_same_on_several_cores():
    together = backtest("--plug-log homes --jobs 2 --json").json
    homes = together["households"]
    assert homes["a"] == backtest("--plug-log homes --only a --json").json["households"]["a"]
    assert together["policies"]["optimal"]["cost"] == pytest.approx(
        sum(home["policies"]["optimal"]["cost"] for home in homes.values()), abs=1e-5
    )


def test_in_a_folder_a_log_has_its_own_configuration_and_alone_the_given_one():
    def naive(*arguments):
        run = chargetide(
            "backtest", "--prices", "prices.csv", "--policy", "naive", "--json", *arguments
        )
        return run.json["households"]["a"]["policies"]["naive"]["cost"]

    own = naive("--plug-log", "homes/a.csv")
    assert own == naive("--plug-log", "homes", "--jobs", "1", "-c", "car.toml")
    assert own != naive("--plug-log", "homes/a.csv", "-c", "car.toml")


def test_a_sweep_gives_the_papers_table():
    sweep = backtest("--trips trips.csv --policy naive --penalty 0,1000 --json").json["sweep"]
    rows = {(row["policy"], row["penalty_per_hour"], row["v2g"]): row for row in sweep}
    assert rows["optimal", 0, True]["cost"] < rows["optimal", 1000, True]["cost"]
    assert (
        rows["optimal", 1000, False]["exported_kwh"] == 0 < rows["optimal", 0, True]["exported_kwh"]
    )
    assert {("night", None, False), ("v2g_bounded", None, True)} <= set(rows)


def test_a_sweep_of_the_default_model_goes_through_the_cautions():
    document = backtest("--trips trips.csv --caution careful --sweep --json").json
    rows = {(row["caution"], row["v2g"]): row["cost"] for row in document["sweep"]}
    assert rows["careful", False] == document["policies"]["optimal"]["cost"]
    assert rows["thrifty", True] < rows["careful", True]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_file_with_every_chart_and_names_stay_text(tmp_path):
    document = backtest("--plug-log homes --policy optimal,naive --report r.html --json").json
    page = Page((tmp_path / "r.html").read_text())
    assert page.tags.count("svg") == 1 + 2 * 4
    assert "script" not in page.tags
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert f"{document['policies']['optimal']['cost']:.2f} EUR" in page.text
    for words in (
        "<b>&",
        "Cost against shortfalls",
        "The learnt week",
        "policy over time and charge",
    ):
        assert words in page.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "give one of --trips and --plug-log"),
        ("--trips trips.csv --plug-log log.csv", "give one of"),
        ("--plug-log nowhere.csv", "no such file"),
        ("--plug-log log.csv --from 8.1.2024", "write a date like"),
        ("--plug-log log.csv --from 0001-01-01", "the year must be"),
        ("--plug-log log.csv --from 2024-01-10 --to 2024-01-09", "--from must be earlier"),
        ("--plug-log log.csv --from 2025-01-01", "the log runs from 2024-01-08 to 2024-01-12"),
        ("--plug-log log.csv --from 2024-01-11", "nothing to replay"),
        ("--plug-log log.csv --shift-weeks 52", "the prices run from 2024-01-08"),
        ("--plug-log log.csv --policy nihgt", "did you mean night"),
        ("--plug-log log.csv --policy v2g_bounded", "needs discharge_kw"),
        ("--plug-log log.csv --penalty nan", "write numbers from 0 up"),
        ("--plug-log log.csv --trace log.csv", "would overwrite"),
        ("--plug-log log.csv --report no/r.html", "there is no folder"),
        ("--plug-log homes --trace t.csv", "one log"),
        ("--plug-log homes --only c", "matches no log"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    result = backtest(arguments + " --json")
    assert (result.code, result.out) == (2, "")
    assert cause in result.err


def test_households_in_different_currencies_are_not_added_up(tmp_path):
    (tmp_path / "homes" / "a.toml").write_text('currency = "DKK"\n' + CAR_TOML)
    assert "DKK and EUR cannot be added up" in backtest("--plug-log homes").err


def test_a_real_car_pays_less_than_by_the_low_price_rule(real_data):
    policies = chargetide(
        "backtest",
        *("--config", real_data / "trips/paper.toml", "--trips", real_data / "trips/ved531.csv"),
        *("--prices", real_data / "prices/dk1_2011.csv", "--forecast", "perfect", "--json"),
        *("--from", "2011-01-01", "--to", "2011-01-08"),
    ).json["policies"]
    costs = [policies[name]["cost"] for name in ("hindsight", "optimal", "low_price", "naive")]
    assert costs == sorted(set(costs))
    assert policies["optimal"]["shortfalls"] == 0
