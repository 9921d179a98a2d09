"""The [tariff] section: from the market's price to what the driver pays."""

from hw.settings import Section


class Tariff(Section):
    pass
