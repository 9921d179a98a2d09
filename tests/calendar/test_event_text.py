import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.service.calendar.event_text import Need, need_in

DISTANCES = {
    120: ["120 km", "Oslo 120km", "(120 KM)", "120-km trip", "ca.120 Kilometer", "100-120 km"],
    1200: ["1.200 km", "1,200 km", "1 200 km", "1\u202f200\u00a0km", "1'200 km", "1.200,0 km"],
    160: ["2 x 80 km", "2x80km", "2\u00d780 km", "80 km x2", "80 km each way", "80km + home 80km"],
    12.5: ["12,5 km", "12.5 km", "12,50km", "\uff11\uff12.\uff15 km"],
    160.9: ["100 miles", "100mi", "a 100-mile drive", "100 miles (160 km)"],
    30: ["School run 30 km", "Day 1 30 km", "07:15 30 km", "10 km run, 30 km drive", "A7 30 km"],
    250: ["Day 2 250 km", "Day 1 250 km", "Flight 4711 250 km", "Coast - 250 km", "Coast...250km"],
}
NOTHING = [
    *("Dentist", "5k run", "10 km/h", "130 km / h", "60 miles per hour", "6 km/kWh", "50 kmh"),
    *("Run 10 km", "10 km race", "Service at 30.000 km", "30 000 km service", "0 km", "15 min"),
    *("14 Mi", "3 milestones", "https://maps.example/120km?q=a%2080%", "Room B12km"),
    *("20% off sale", "20% off", "Sale: 30 %", "Rabatt 15%", "shoes -30%", "rent +5%", "150 %"),
    *("100% Wolf", "80% of the report", "Thesis 90% done", "0 %", "Mortgage 4.5%", "1000%"),
]


@pytest.mark.parametrize(("title", "km"), [(t, km) for km, all in DISTANCES.items() for t in all])
def test_a_distance_is_found(title, km):
    assert need_in(title) == Need(km=km)


@pytest.mark.parametrize(
    ("title", "soc"),
    [
        *[(t, 90) for t in ("90%", "Car 90 %", "90 percent", "90% airport", "80-90 %", "A - 90%")],
        *[(t, 100) for t in ("100 % by noon", "100% battery", "Trip 100%", "Sale: charge to 100%")],
        ("Laden 87,5 Prozent", 87.5),
    ],
)
def test_a_percentage_is_found(title, soc):
    assert need_in(title) == Need(soc=soc)


@pytest.mark.parametrize("title", NOTHING)
def test_other_numbers_are_left_alone(title):
    assert not need_in(title)


@pytest.mark.parametrize(
    ("title", "description", "need"),
    [
        ("Coast 80 km", "300 km, charge to 90 %", Need(km=80)),
        ("Coast 80 km, 90 %", "", Need(80, 90)),
        ("Coast", "<p>About <b>120</b>&nbsp;km</p><p>90%</p>", Need(120, 90)),
        ("Coast", "Bring towels.\nCharge to 90 % first", Need(soc=90)),
        ("Review", 'Growth was 80%.\n<td width="100%">', Need()),
    ],
)
def test_the_description_counts_when_the_title_names_nothing(title, description, need):
    assert need_in(title, description) == need


PIECES = [*"0125.,' x+-%/<>&#;\n\u00a0\u0663\u00b2", "km", " mi", "200", "000", "charge", "run"]
texts = st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=25).map("".join)


@settings(max_examples=200)
@given(texts, texts)
def test_any_text_gives_a_usable_need_that_survives_being_written_down(title, description):
    need = need_in(title, description)
    assert (0 < (need.km or 1) <= 5000, 0 < (need.soc or 1) <= 100) == (True, True)
    assert need_in("", need.as_description()) == need


@pytest.mark.parametrize("piece", ["1", "1.000", "1 ", "<a", "&#1", "9 km +", "%"])
def test_a_huge_text_is_no_error(piece):
    assert need_in(piece * 10**5, "&#" + piece * 10**5).soc is None
