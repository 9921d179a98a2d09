import pytest

from controller.config import load_config
from controller.service.store import Store, exclusive
from tests.support.cli import chargetide
from tests.support.replaying import CAR_TOML, commutes, write_plug_log, write_trip_log


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "car.toml").write_text('state_dir = "state"\n' + CAR_TOML)
    write_plug_log(tmp_path / "plugs.csv", commutes(42))
    write_trip_log(tmp_path / "trips.csv", [(out, out + 0.5) for _, out, _ in commutes(42)])


def fit(arguments):
    return chargetide("fit", "--config", "car.toml", *arguments.split())


@pytest.mark.parametrize("log", ["plugs.csv", "--trips trips.csv"])
@pytest.mark.parametrize("model", ["outing", "paper"])
def test_it_finds_the_morning_departure_and_draws_it(model, log, tmp_path):
    learnt = fit(f"{log} --model {model} --plot fit.svg --json").json
    assert (learnt["model"], "paper" in learnt) == (model, model == "paper")
    assert "06:45" <= learnt["days"][1]["half_by"] <= "08:00"
    assert ("knots" in (tmp_path / "fit.svg").read_text()) == (model == "paper")
    assert not (tmp_path / "state").exists()


def test_it_shows_the_energy_that_absences_took_from_the_battery():
    most = 0.9 * max(kwh for _, _, kwh in commutes(42))
    assert fit("plugs.csv --json").json["used_kwh"]["most"] == pytest.approx(most, abs=0.02)
    assert f"{most:.1f}" in fit("plugs.csv").out


def test_the_option_that_names_the_log_says_what_kind_it_is(tmp_path):
    assert "pass it as --plug-log" in fit("--trips plugs.csv").err
    rows = (tmp_path / "plugs.csv").read_text().partition("\n")[2]
    (tmp_path / "unclear.csv").write_text(f"start,end,kwh\n{rows}")
    assert fit("unclear.csv").code == 2
    assert fit("--plug-log unclear.csv --json").json == fit("plugs.csv --json").json


def test_seeding_twice_stores_the_log_once(tmp_path):
    assert [fit("plugs.csv --seed --json").json["seeded"] for _ in range(2)] == [True, True]
    store = Store(load_config(tmp_path / "car.toml"))
    store.load()
    history = store.history()
    store.close()
    assert (len(history.sessions), len(history.uptimes)) == (42, 1)


def test_a_running_daemon_is_not_seeded(tmp_path):
    with exclusive(tmp_path / "state"):
        result = fit("plugs.csv --seed")
    assert (result.code, result.out) == (2, "")
    assert "running" in result.err


def test_one_trip_is_enough_to_print_and_draw(tmp_path):
    write_trip_log(tmp_path / "one.csv", [(8, 8.5)])
    result = fit("one.csv --model paper --plot fit.png")
    assert "Monday" in result.out and "Hidden states" in result.out
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("", "name one log"), ("plugs.csv --plot fit.txt", "must end in"), ("none.csv", "none.csv")],
)
def test_bad_input_is_named(arguments, cause):
    result = fit(arguments)
    assert result.code == 2
    assert cause in result.err
