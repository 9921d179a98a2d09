"""Collects what one event leads to."""

from controller.control.events import Ack, Effect, Save
from controller.control.records.memory import Changes


class Outbox:
    def __init__(self) -> None:
        self.effects: list[Effect] = []
        self.changes = Changes()
        self.acks: list[Ack] = []

    def take(self) -> list[Effect]:
        effects, self.effects = self.effects, []
        if self.acks or self.changes:
            effects.append(Save(self.changes, self.acks))
            self.changes, self.acks = Changes(), []
        return effects
