"""The house's record in the store."""

import contextlib
import json

from controller.control.history.saved_state import Changes
from controller.control.history.savings import Day
from controller.habits.surplus import PAST_QUARTERS, HouseQuarter
from controller.service.store import Store
from controller.service.store.history_export import erase_history, export_history, import_history
from tests.store.filled import opened
from tests.support.house import MeteredHouse
from tests.support.rig import HOUR, MONDAY_EVENING, make_config


def quarters(count):
    starts = (MONDAY_EVENING + 900 * n for n in range(count))
    return [HouseQuarter(start, start + 900, -0.4, 2.0) for start in starts]


def saved_after(folder, *changes):
    config = make_config(state_dir=folder)
    with contextlib.closing(Store(config)) as store:
        assert all(map(store.save, changes))
    return opened(config)[1]


def test_what_the_meter_showed_outlasts_a_restart(rig):
    car = rig(soc=100, house={}).prices()
    MeteredHouse(car, load=0.5, sun=3).run(HOUR + 60, step_s=30)
    car.stop()
    house = opened(car.config)[1].house
    assert [(q.start - MONDAY_EVENING, q.surplus_kw) for q in house] == [
        (900 * n, 2.5) for n in range(4)
    ]


def test_a_little_over_two_weeks_are_kept(tmp_path):
    weeks = quarters(20 * 96)
    house = saved_after(tmp_path, Changes(house=weeks[:960]), Changes(house=weeks[960:])).house
    assert PAST_QUARTERS < len(house) < 16 * 96
    assert house == weeks[-len(house) :]


def test_what_a_wrong_clock_stamped_is_forgotten(tmp_path):
    forget = Changes(forget_since=MONDAY_EVENING + 1800)
    assert saved_after(tmp_path, Changes(house=quarters(6)), forget).house == quarters(2)


def test_it_is_salvaged_and_erased(tmp_path):
    saved_after(tmp_path, Changes(house=quarters(500)))
    file = tmp_path / "chargetide.db"
    file.write_bytes(bytes(100) + file.read_bytes()[100:])
    assert saved_after(tmp_path).house == quarters(500)
    erase_history(tmp_path)
    assert saved_after(tmp_path).house == []


def test_without_a_house_the_export_stays_version_1(tmp_path):
    day = {"date": "2026-01-05", "kwh": 9, "cost": 1, "twin_kwh": 9, "twin_cost": 3, "saved": 2}
    saved_after(tmp_path / "old", Changes(days=[Day(**day)]))
    document = export_history(tmp_path / "old").model_dump(mode="json")
    assert (document["version"], document["days"], "house" in document) == (1, [day], False)
    (tmp_path / "history.json").write_text(json.dumps(document))
    import_history(tmp_path / "new", tmp_path / "history.json")
    assert saved_after(tmp_path / "new").days == [Day(**day)]

    saved_after(tmp_path / "old", Changes(days=[Day(**day, solar_kwh=4)]))
    document = export_history(tmp_path / "old").model_dump(mode="json")
    assert (document["version"], document["days"][0]["solar_kwh"]) == (2, 4)
