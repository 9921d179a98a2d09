from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.local_time import week_quarter, week_quarters


@pytest.mark.parametrize("name", ["Europe/Copenhagen", "Australia/Lord_Howe", "Asia/Kathmandu"])
@pytest.mark.parametrize("days", [0.1, 4, 400])
def test_the_quarter_of_the_week_is_that_of_the_wall_clock(name, days):
    zone, chance = ZoneInfo(name), np.random.default_rng(0)
    for start in (datetime(2026, 3, 28, tzinfo=zone), datetime(2026, 10, 3, tzinfo=zone)):
        instants = np.sort(start.timestamp() + chance.uniform(0, days * 86400, 300))
        clocks = (datetime.fromtimestamp(instant, zone) for instant in instants)
        expected = [96 * at.weekday() + 4 * at.hour + at.minute // 15 for at in clocks]
        assert week_quarter(instants, zone).tolist() == expected
        quarters = (instants // 900).astype(int)
        table = week_quarters(quarters[0], quarters[-1] + 1, zone)
        assert table[quarters - quarters[0]].tolist() == expected
