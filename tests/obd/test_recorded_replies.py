"""Replies recorded from real cars (OBDb, CC-BY-SA-4.0), through the real driver on a pty."""

import json

import pytest

from hw.vehicles.obd.profile import load_profile

KM_PER_MILE = 1.609344
PROFILES = {
    "nissan_leaf_ze0_aze0": "nissan_leaf",
    "nissan_leaf_ze1": "nissan_leaf",
    "hyundai_kona_electric": "kona_niro",
    "kia_niro_ev": "kona_niro",
    "hyundai_ioniq_5": "ioniq5_ev6",
    "kia_ev6": "ioniq5_ev6",
    "vw_id4_meb": "vw_meb",
    "chevrolet_bolt": "chevrolet_bolt",
    "renault_zoe_ph2": "renault_zoe_ph2",
}


def meaning(vector):
    """The vector in our signals. None stands for a value that must not be given."""
    signal, value = vector["signal"], vector["expected"]
    match signal:
        case "soc_bms" if "leaf" in vector["car"]:  # to the dashboard's scale, as OBDb does
            return {"soc": value * 10000 / 8190 - 17}
        case "soc_bms" | "soc_display" | "soc_pid5b":
            return {"soc": value}
        case "speed":
            return {"speed_kmh": value * (KM_PER_MILE if vector["unit"] == "mph" else 1)}
        case "odometer_km" | "odometer_mi":
            return {"odometer_km": value * (KM_PER_MILE if signal == "odometer_mi" else 1)}
        case "voltage_12v":
            return {"supply_v": value}
        case "plug_state":
            return {"plugged": value == "PLUGGED"}
        case "gear":
            return {"parked": value == "PARK"}
        case "power_switch" | "drive_mode":
            return {"ready": value in (1, "DRIVING")}
        case "charge_mode" | "charge_level":
            return {"charging": value != "NOT_CHARGING", "dc": value == "CHARGING_L3"}
        case "charging" | "ac_charging" | "dc_charging":
            return {signal.removesuffix("_charging"): bool(value)}
    raise AssertionError(f"unknown signal {signal}")


def query_for(vector):
    """The car's own query, or else the standard one, listening to the unit that was recorded."""
    address = vector["header"], vector["response_id"], vector["request"]
    for query in load_profile(PROFILES[vector["car"]]).queries:
        if (query.header, query.reply, query.request) == address:
            return query
    standard = load_profile("standard" if len(vector["header"]) == 3 else "standard_29bit")
    (query,) = [query for query in standard.queries if query.request == vector["request"]]
    return query.model_copy(update={"header": address[0], "reply": address[1]})


@pytest.mark.parametrize("car", PROFILES)
def test_every_recorded_reply_decodes_and_every_placeholder_is_rejected(car, garage, real_data):
    vectors = json.loads((real_data / "obd_vectors.json").read_text())["vectors"]
    assert {vector["car"] for vector in vectors} == PROFILES.keys()
    rig = garage(PROFILES[car])
    for vector in (vector for vector in vectors if vector["car"] == car):
        query = query_for(vector)
        rig.adapter.recorded = {(vector["header"], vector["request"]): vector["frames"]}
        reply = rig.driver.request(query.header, query.reply, query.request)
        assert vector["response_id"] in reply.answers, vector
        values = query.decode(reply)
        values["ac"] = values.get("charging") and not values.get("dc")
        for signal, expected in meaning(vector).items():
            if "suspect" in vector:
                assert signal not in values, vector
            elif signal == "odometer_km" and expected == 0:  # the unit that this car does not use
                assert values[signal] > 0, vector
            else:
                assert values[signal] == pytest.approx(expected, abs=0.001), vector
