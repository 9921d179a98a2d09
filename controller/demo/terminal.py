"""Shows each simulated day in the terminal."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import groupby
from statistics import fmean

from rich.console import Console
from rich.text import Text

from controller.config import Config
from controller.control.status.summary import PHRASES
from controller.demo.simulation import Minute
from controller.time import HOUR_S

BARS = "▁▂▃▄▅▆▇█"
CELL_MINUTES = 30
LEGEND = "█ charging   ▼ feeding the grid   ─ plugged in   » driving   · parked elsewhere"


def comparison(cost: float, base: float, least_base: float, currency: str) -> str:
    """In money where a percentage would mislead: of a tiny or negative base, or above 100."""
    difference = round(cost, 2) - round(base, 2)
    if not difference:
        return "the same"
    direction = "less" if difference < 0 else "more"
    if base > least_base and abs(cost - base) <= base:
        return f"{abs(cost - base) / base:.0%} {direction}"
    return f"{abs(difference):.2f} {currency} {direction}"


class DayPrinter:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._console = Console(markup=False, highlight=False, soft_wrap=True)

    def say(self, text: str, style: str = "") -> None:
        self._console.print(text, style=style)

    def following(self, minutes: Iterable[Minute]) -> Iterator[Minute]:
        """Passes the minutes on, with a line each hour and whenever the reason changes."""
        said = None
        for minute in minutes:
            yield minute  # first, so that the line for midnight follows the day before
            if said != (news := (minute.time // HOUR_S, minute.reason)):
                said, price = news, f"{minute.price_per_kwh:6.3f} {self._config.currency}/kWh"
                state = f"{minute.soc:3.0f} %  {price}  {PHRASES[minute.reason]}"
                self.say(f"{self._clock(minute.time)}  {state}", "dim")

    def print_day(self, day: list[Minute]) -> None:
        cells = [day[first : first + CELL_MINUTES] for first in range(0, len(day), CELL_MINUTES)]
        prices = [fmean(minute.price_per_kwh for minute in cell) for cell in cells]
        low, high = min(prices), max(prices)
        bars = "".join(BARS[int(7.99 * (price - low) / (high - low or 1))] for price in prices)
        hours = "".join(f"{self._clock(cell[0].time)[:2]:<6}" for cell in cells[::6])
        date = datetime.fromtimestamp(day[0].time, self._config.zone).strftime("%a %d %b")

        self.say(f"\n{date:<13}{hours}", "bold")
        span = f"  {low:.2f} to {high:.2f} {self._config.currency}"
        self._row("price", Text(bars, "yellow"), span)
        self._row(
            "chargetide", _strip(cells, twin=False), f"  {day[0].soc:.0f} → {day[-1].soc:.0f} %"
        )
        self._row("on arrival", _strip(cells, twin=True), "")
        for line in self._events(day):
            self.say(f"    {line}")

    def _row(self, label: str, strip: Text, note: str) -> None:
        self._console.print(Text.assemble(f"  {label:<11}", strip, note))

    def _events(self, day: list[Minute]) -> Iterator[str]:
        for (driving, reason), group in groupby(
            day, lambda m: (m.driving, m.kwh != 0 and m.reason)
        ):
            run = list(group)
            span = f"{self._clock(run[0].time)}-{self._clock(run[-1].time + 60)}"
            kwh = sum(minute.kwh for minute in run)
            if driving:
                yield f"{span}  trip, {run[0].soc:.0f} → {run[-1].soc:.0f} %"
            elif reason and abs(kwh) >= 0.05:
                price = sum(minute.kwh * minute.price_per_kwh for minute in run) / kwh
                yield f"{span}  {kwh:.1f} kWh at {price:.3f}. {PHRASES[reason]}"

    def _clock(self, instant: float) -> str:
        return datetime.fromtimestamp(instant, self._config.zone).strftime("%H:%M")


def _strip(cells: list[list[Minute]], twin: bool) -> Text:
    strip = Text()
    for cell in cells:
        kwh = sum(minute.twin_kwh if twin else minute.kwh for minute in cell)
        if abs(kwh) >= 0.05:
            strip.append("█" if kwh > 0 else "▼", "red" if twin else "green")
        elif any(minute.driving for minute in cell):
            strip.append("»", "cyan")
        else:
            strip.append("─" if cell[0].plugged else "·", "dim")
    return strip
