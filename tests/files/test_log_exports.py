"""Synthetic rows under the headings of wallboxes and car apps, and under translations of them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.habits.logs.reading import load_log
from tests.support.cli import chargetide
from tests.support.prices import ZONE, at

IN, OUT = at("2026-01-13T18:00+01:00"), at("2026-01-14T07:30+01:00")
NIGHT = "2026-01-13 18:00:00;2026-01-14 07:30:00"
NIGHT_UTC = "2026-01-13 17:00:00;2026-01-14 06:30:00"
CHARGING = "2026-01-14 01:00:00;2026-01-14 03:00:00"
LEFT, ARRIVED = at("2026-01-13T07:30+01:00"), at("2026-01-13T08:00+01:00")
DRIVE = "2026-01-13 07:30;2026-01-13 08:00"

# Each is a session from IN to OUT that took 12.5 kWh.
PLUG_LOGS = {
    "easee": (
        "firstEnergyTransferPeriodStarted;lastEnergyTransferPeriodEnd;carConnected;"
        "carDisconnected;kiloWattHours;pricePerKwhExcludingVat",
        f"{CHARGING};2026-01-13T17:00:00Z;2026-01-14T06:30:00Z;12.5;0.3",
    ),
    "zaptec": (
        "ChargerId;StartDateTime;EndDateTime;Energy;CommitEndDateTime;ExternallyEnded",
        f"a1;{NIGHT_UTC};12.5;2026-01-14 06:31:00;False",
    ),
    "tesla": (
        "VIN;Charge Start Time (UTC);Charge End Time (UTC);Charge Duration (s);Energy Added (kWh)",
        f"X;{NIGHT_UTC};48600;12.5",
    ),
    "teslamate": (
        "start_date;end_date;charge_energy_added;start_ideal_range_km;start_battery_level;"
        "duration_min;charge_energy_used",
        f"{NIGHT_UTC};11.2;200.1;45;810;12.5",
    ),
    "openwb": (
        "Beginn;Ende;Zeitstempel Beginn;Zeitstempel Ende;Dauer;Energieanteil Netz;SoC Beginn;"
        "Reichweite Beginn;Ladepunkt;Geladene Energie;Entladene Energie;Reichweite;"
        "Zählerstand Beginn;Zählerstand Ende;Energie seit Anstecken",
        f"13.01.2026, 18:00:00;14.01.2026, 07:30:00;{IN:.0f};{OUT:.0f};2:10;97,7;40;200;Hof;"
        "12,5;0;70;100,5;113,0;20,1",
    ),
    "warp": (
        "Startzeit;Anzeigename;Geladene Energie in kWh;Ladedauer in s;;Zählerstand Start;"
        "Zählerstand Ende",
        "13.01.2026 18:00;A;12,500;48600;;100,500;113,000",
    ),
    "only meter readings": ("Start;Stop;Meter start (Wh);Meter stop (Wh)", f"{NIGHT};45000;57500"),
    "solar and grid shares": (
        "Session start;Session end;Green (kWh);Grid (kWh);Total (kWh)",
        f"{NIGHT};2.5;10;12.5",
    ),
    "charging time beside the whole time": (
        "Date;Charging time;Connected time;Energy",
        "2026-01-13 18:00;02:00:00;13:30:00;12.5 kWh",
    ),
    "connected time as a duration": (
        "Start;End;Connected time;Usage",
        f"{NIGHT};13:30;12.5 kWh",
    ),
    "zone in a column": ("Plugged in;Unplugged;kWh;Time zone", f"{NIGHT_UTC};12.5;UTC"),
    "zone in front": ("UTCTransactionStart;UTCTransactionStop;TotalEnergy", f"{NIGHT_UTC};12.5"),
    "start and cable in one word": (
        "Start_plugin;Start_plugin_hour;End_plugout;End_plugout_hour;El_kWh;Duration_hours",
        "13.01.2026 18:00;18;14.01.2026 07:30;7;12,5;13,5",
    ),
    "an estimate": ("Plugged in;Plugged out;Charge", f"{NIGHT};~ 12.5 kWh"),
    "months in words": (
        "Branché;Débranché;Énergie",
        "13 janv. 2026 18h00;14 janv. 2026 à 7h30;12,5",
    ),
    "norwegian": ("Tilkoblet;Frakoblet;Varighet;Forbruk (kWh)", f"{NIGHT};13:30;12,5"),
    "swedish": ("Ansluten;Frånkopplad;Laddad energi", f"{NIGHT};12,5"),
    "french": ("Début de la session;Fin de la session;Énergie consommée (Wh)", f"{NIGHT};12500"),
    "dutch": ("Starttijd laadsessie;Eindtijd laadsessie;Verbruik", f"{NIGHT};12,5"),
} | {
    f"evcc {headings[:12]}": (headings, f"{NIGHT};Carport;45000;100,5;113,0;12,5")
    for headings in [
        "Oprettet;Færdig;Ladepunkt;Kilometertal (km);Målerstart (kWh);Målerstop (kWh);Energi (kWh)",
        "Créé;Terminé;Point de charge;Kilométrage (km);Début de Compteur (kWh);"
        "Fin de Compteur (kWh);Énergie (kWh)",
        "Aangemaakt;Beëindigd;Oplaadpunt;Kilometerstand (km);Beginwaarde meter (kWh);"
        "Eindwaarde meter (kWh);Energie (kWh)",
        "Starttid;Färdig;Laddplats;Mätarställning (km);Mätare start (kWh);Mätare slut (kWh);"
        "Energi (kWh)",
        "Luotu;Päättynyt;Latauspiste;Ajokilometrit (km);Mittarin alku (kWh);Mittarin loppu (kWh);"
        "Energia (kWh)",
        "Creato;Finito;Punto di ricarica;Chilometraggio (km);Inizio contatore (kWh);"
        "Ferma contatore (kWh);Energia (kWh)",
        "Hora de inicio;Terminado;Punto de carga;Kilometraje (km);Inicio de metro (kWh);"
        "Parón de metro (kWh);Energía (kWh)",
        "Utworzenie;Zakończenie;Punkt obciążenia;Przebieg (km);Licznik początek (kWh);"
        "Licznik zakończenie (kWh);Energia (kWh)",
        "Vytvořeno;Ukončeno;Nabíjecí bod;Tachometr (km);Počáteční stav měřiče (kWh);"
        "Konečný stav měřiče (kWh);Energie (kWh)",
    ]
}

# Each is a trip from LEFT to ARRIVED of ten miles, with the energy that follows it.
TRIP_LOGS = {
    "tessie": (
        "Started At (CET);Ended At (CET);Duration (Minutes);Starting Odometer (mi);"
        "Ending Odometer (mi);Autopilot Distance (mi);Distance (mi);Average Energy Used (Wh/mi);"
        "Total Energy Used (kWh)",
        f"{DRIVE};30;45000;45010;4;10;300;3",
        3,
    ),
    "teslamate": (
        "start_date;end_date;start_ideal_range_km;start_km;end_km;distance;start_address_id",
        "2026-01-13 06:30:00.000;2026-01-13 07:00:00.000;300;45000;45016;16.09344;1",
        None,
    ),
    "journal with fuel and regeneration": (
        "Started;Start odometer (km);Stopped;Distance in Mile;Fuel consumption (litres);"
        "Battery regeneration (kWh);Battery consumption (kWh);State of charge start",
        "2026-01-13 07:30;45000;2026-01-13 08:00;10;0,0;0,4;3,0;80",
        3,
    ),
    "only odometers": (
        "Start;End;Odometer start (mi);Odometer end (mi)",
        f"{DRIVE};45000;45010",
        None,
    ),
    "german logbook": (
        "Datum;Fahrtbeginn;Fahrtende;Startort;Zielort;km-Stand Beginn;km-Stand Ende",
        "13.01.2026;07:30;08:00;A;B;45000;45016,09344",
        None,
    ),
    "french": (
        "Départ;Arrivée;Distance parcourue (m);Consommation (Wh)",
        f"{DRIVE};16093,44;3000",
        3,
    ),
    "swedish": ("Starttid;Sluttid;Sträcka (km);Förbrukning (kWh)", f"{DRIVE};16,09344;3", 3),
    "only the end": (
        "Fahrtende;Fahrzeit in min;Fahrstrecke in km",
        "13.01.26-08:00;30;16,09344",
        None,
    ),
    "unit in a column": ("Start;End;Distance;Distance unit", f"{DRIVE};10;mi", None),
    "mileage of the trip": ("Start;End;Mileage (mi)", f"{DRIVE};10", None),
    "dutch logbook": (
        "Vertrek;Aankomst;Rit;Beginstand;Eindstand",
        f"{DRIVE};1;45000;45016,09344",
        None,
    ),
    "italian": ("Partenza;Arrivo;Km percorsi", f"{DRIVE};16,09344", None),
    "travel time": (
        "Trip start;Travel time in minutes;Kilometres driven;Average speed in km/h",
        "2026-01-13 07:30;30;16.09344;32",
        None,
    ),
}


@pytest.fixture
def read(tmp_path):
    def load(header, row, kind):
        (tmp_path / "log.csv").write_text(f"{header}\n{row}\n", encoding="utf-8")
        return load_log(tmp_path / "log.csv", ZONE, kind)

    return load


@pytest.mark.parametrize("name", PLUG_LOGS)
def test_a_plug_log_is_read_and_never_taken_for_trips(read, name):
    assert list(read(*PLUG_LOGS[name], "plug-log")) == [(IN, OUT, None, 12.5)]
    assert read(*PLUG_LOGS[name], None).kind == "plug-log"
    with pytest.raises(InputError, match="pass it as --plug-log"):
        read(*PLUG_LOGS[name], "trips")


@pytest.mark.parametrize("name", TRIP_LOGS)
def test_a_trip_log_is_read_and_never_taken_for_charging(read, name):
    header, row, kwh = TRIP_LOGS[name]
    log = read(header, row, None)
    assert (list(log), log.warnings) == ([(LEFT, ARRIVED, 16.09344, kwh)], [])
    with pytest.raises(InputError, match="pass it as --trips"):
        read(header, row, "plug-log")


def test_times_of_charging_are_not_passed_off_as_the_cables(read):
    assert "may be when charging began" in read(*PLUG_LOGS["tesla"], "plug-log").warnings[0]
    assert read(*PLUG_LOGS["easee"], "plug-log").warnings == []


@pytest.fixture
def log_command(tmp_path):
    def run(option, *lines, flags=()):
        (tmp_path / "log.csv").write_text("\n".join(lines), encoding="utf-8")
        (tmp_path / "car.toml").write_text('timezone = "Europe/Copenhagen"')
        return chargetide("log", option, tmp_path / "log.csv", "-c", tmp_path / "car.toml", *flags)

    return run


def test_the_command_shows_columns_units_and_what_was_left_out(log_command):
    lines = *PLUG_LOGS["teslamate"], "2026-01-15 17:00:00;;1;1;1;1;1"
    shown = log_command("--plug-log", *lines).out
    for text in ("UTC, as TeslaMate writes it", "Tue 2026-01-13 18:00", "Lines left out: 3."):
        assert text in shown
    document = log_command("--plug-log", *lines, flags=["--json"]).json
    assert document["stays"] == [
        {
            "plug_in": "2026-01-13T18:00:00+01:00",
            "plug_out": "2026-01-14T07:30:00+01:00",
            "grid_kwh": 12.5,
        }
    ]
    assert document["columns"][2]["heading"] == "charge_energy_used"
    assert "charge_energy_added" in document["unused_columns"]
    assert document["left_out_lines"] == [3]


def test_the_command_gives_trips_in_kilometres(log_command):
    document = log_command("--trips", *TRIP_LOGS["tessie"][:2], flags=["--json"]).json
    assert document["trips"] == [
        {
            "start": "2026-01-13T07:30:00+01:00",
            "end": "2026-01-13T08:00:00+01:00",
            "km": 16.09344,
            "kwh": 3,
        }
    ]
    assert document["columns"][2] == {
        "meaning": "distance",
        "heading": "Distance (mi)",
        "unit": "mi",
    }


def test_a_damaged_log_gives_ordered_rows_or_an_input_error(read):
    @settings(max_examples=150)
    @given(st.sampled_from([*PLUG_LOGS.values(), *TRIP_LOGS.values()]), st.data())
    def check(sample, data):
        text = "\n".join([sample[0], sample[1], sample[1].replace("2026", "2027")])
        start = data.draw(st.integers(0, len(text)))
        patch = data.draw(st.sampled_from(["", "9", "e999", "-", '"', "NA", "\n", ";", ":", "²"]))
        damaged = text[:start] + patch + text[start + data.draw(st.integers(0, 25)) :]
        try:
            rows = list(read(damaged, "", data.draw(st.sampled_from(["trips", "plug-log", None]))))
        except InputError as error:
            assert "\n" not in str(error)
        else:
            times = [time for row in rows for time in row[:2]]
            assert times and times == sorted(times)

    check()
