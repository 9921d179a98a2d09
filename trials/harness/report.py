"""A trial's figures, and whether its criteria hold."""

import json
import sys
from dataclasses import dataclass, field
from typing import NoReturn

MAX_SHOWN = 10

Figure = float | str


@dataclass
class Report:
    figures: dict[str, Figure] = field(default_factory=dict)
    failures: dict[str, list[str]] = field(default_factory=dict)

    def note(self, name: str, figure: Figure) -> None:
        self.figures[name] = round(figure, 3) if isinstance(figure, float) else figure

    def below(self, name: str, figure: float, limit: float) -> None:
        self.note(name, figure)
        if not figure < limit:
            self.failures[name] = [f"{figure:.3f} is not below {limit:g}"]

    def none(self, name: str, cases: list[str]) -> None:
        self.note(name, len(cases))
        if cases:
            self.failures[name] = cases[:MAX_SHOWN]

    def require(self, name: str, holds: bool, otherwise: str) -> None:
        self.note(name, "yes" if holds else "no")
        if not holds:
            self.failures[name] = [otherwise]

    def finish(self, as_json: bool) -> NoReturn:
        if as_json:
            print(json.dumps(vars(self), indent=2))
        else:
            width = max(map(len, self.figures))
            for name, figure in self.figures.items():
                print(f"{name:{width}}  {figure}")
                for case in self.failures.get(name, []):
                    print(f"  FAILED: {case}")
        sys.exit(1 if self.failures else 0)


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
