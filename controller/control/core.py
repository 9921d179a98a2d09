"""The controller's state, and the one way to change it: `handle(event, now)` gives effects.

After every event the output is derived afresh from the state, never from what changed.
"""

import math
from dataclasses import replace

from controller.config import Config
from controller.control import events
from controller.control.adviser import Adviser
from controller.control.car.supervisor import Supervisor
from controller.control.car.tracker import Tracker
from controller.control.commands.clerk import Clerk
from controller.control.commands.desk import Desk
from controller.control.decision import decide
from controller.control.events import Effect, Event, Now, Release, SetPower
from controller.control.market import Market
from controller.control.outbox import Outbox
from controller.control.plan import PlanRequest
from controller.control.reasons import Reason
from controller.control.records.logbook import Logbook
from controller.control.records.memory import Memory, Snapshot
from controller.control.rules import Rules
from controller.control.switch import Switch
from controller.control.troubles import Troubles
from controller.habits.history import History
from controller.habits.learning import learn
from controller.instants import DAY_S, MINUTE_S
from controller.prices.series import PriceSeries
from hw.devices import Capabilities

FIRST_WORD_S = 1.5  # at start-up, the wait for a reading and for retained prices
PLAN_PATIENCE_S = 6
FIRST_REFIT_S = 10
HUNG_S = 30
SETTLED_S = 30  # by now a device that works has been heard
LONGEST_STEP_S = 5 * MINUTE_S  # a longer silence of the loop was not observed


class Core:
    def __init__(
        self,
        config: Config,
        capabilities: Capabilities,
        memory: Memory,
        now: Now,
        seed: int,
        speed: float = 1.0,
    ) -> None:
        """`speed` is the clock's, since the waits for real work do not shrink with it."""
        habits = memory.habits or learn(History(), now.wall, config)
        self.rules = Rules(config, capabilities.levels_kw, habits, seed=seed)
        self.rules = self.rules.following(memory.agenda, now.wall)
        self.now = now
        self.switch = Switch(settled=now.wall)
        self.output: SetPower | Release | None = None
        self.troubles = Troubles()
        self.tracker = Tracker(
            capabilities.stationary, now.mono, max(LONGEST_STEP_S, HUNG_S * speed)
        )
        self.market = Market(
            memory.prices, memory.snapshot.price_digests if memory.snapshot else ()
        )
        self.adviser = Adviser(PLAN_PATIENCE_S * speed)
        self.supervisor = Supervisor()
        self.logbook = Logbook(memory)

        self._stationary = capabilities.stationary
        self._desk = Desk(memory.accepted)
        self._outbox = Outbox()
        self._clerk = Clerk(memory, self._outbox)
        self._unresumed = memory.snapshot
        self._was_home = True if memory.snapshot and memory.snapshot.stay else None
        self._started, self._speed = now.mono, speed
        self._refit_at = now.mono + FIRST_REFIT_S

    def handle(self, event: Event, now: Now) -> list[Effect]:
        self._pass_time(now)
        self._apply(event)
        self.tracker.update(now.mono)
        self._resume()
        self._follow_plug()
        self._review_orders()
        self._keep_logbook()
        self._request_work()
        self._drive_charger()
        return self._outbox.take()

    def stop(self) -> list[Effect]:
        self._write_logbook()
        return [self.give_up(), *self._outbox.take()]

    def give_up(self) -> Release:
        self.output = self._release()
        return self.output

    @property
    def set_kw(self) -> float:
        if isinstance(self.output, SetPower):
            return self.output.kw
        return self.rules.top_kw if self.output and not self._stationary else 0.0

    def _pass_time(self, now: Now) -> None:
        since, elapsed_s = self.now.wall, min(now.mono - self.now.mono, LONGEST_STEP_S)
        car, grid_kw, plan = self.tracker.car, self.tracker.grid_kw, self.adviser.plan
        if elapsed_s > 0:
            self.tracker.advance(self.rules, elapsed_s)
            self._clerk.meter.add(
                self.rules.agenda, since, elapsed_s, grid_kw, car.power_kw is not None
            )
            if plan and car.soc is not None and (car.at_our_charger or grid_kw):
                self.logbook.book(self.rules, car.soc, grid_kw, plan, since, elapsed_s)
        if bool(now.doubt) != bool(self.now.doubt):
            self._restart_timeline()
        self.now = now

    def _apply(self, event: Event) -> None:
        match event:
            case events.DeviceRead(device, reading):
                self.tracker.hear(device, reading, self.rules, self.now.mono)
            case events.DeviceFailed(device, error):
                self.tracker.fail(device, error, self.now.mono)
            case events.SetpointTried(error):
                self.tracker.confirm_setpoint(error, self.now.mono)
            case events.HourStruck():
                self.adviser.renew()
            case events.PlanMade():
                self.adviser.receive(event)
            case events.PricesArrived():
                self._take_prices(event.series, event.retained)
            case events.CommandArrived():
                self._take_command(event)
            case events.HabitsLearnt(habits):
                self.rules, self._outbox.changes.habits = replace(self.rules, habits=habits), habits
                self.troubles.end("learning")
                self.adviser.renew()
            case events.Reconfigured(config):
                self.rules = replace(self.rules, config=config)
                self.adviser.renew()
            case events.ClockJumped(wrong_since):
                self._outbox.changes.forget_since = wrong_since
                self._restart_timeline()
            case events.Trouble():
                self.troubles.note(event, self.now.mono)

    def _restart_timeline(self) -> None:
        self.logbook.interrupt()
        self.adviser.renew(discard=True)

    def _take_prices(self, series: PriceSeries, retained: bool) -> None:
        self.troubles.end("bad_prices")
        changed = self.market.take(series, retained, self.rules.config.currency, self.now)
        if changed is not None:
            self._outbox.changes.prices.append(changed)
            self._write_logbook()
            self.adviser.renew()

    def _take_command(self, message: events.CommandArrived) -> None:
        car, wall = self.tracker.car, self.now.wall
        verdict = self._desk.receive(message, self.rules, car, self.switch, self.now)
        if verdict.proposal is not None and car.soc is not None:
            proposed = self.rules.following(verdict.proposal, wall)
            self._outbox.effects.append(
                events.MakeQuote(self._request(car.soc), proposed, verdict.ack)
            )
            return
        self._clerk.enter(verdict, wall)
        if verdict.prices is not None:
            self._take_prices(verdict.prices, message.retained)

    def _resume(self) -> None:
        """Once the time and the plug are known, carry on from where the last run stopped."""
        snapshot, car, now = self._unresumed, self.tracker.car, self.now
        unheard = car.at_our_charger is None and not self._up_for(SETTLED_S)
        if snapshot is None or now.doubt or unheard:
            return
        self._unresumed = None
        if snapshot.stay:
            self.switch = replace(self.switch, settled=min(snapshot.settled, now.wall))
        if self.logbook.resume(snapshot, self.rules, car, now.wall):
            self.switch = replace(self.switch, starts=self.switch.starts + snapshot.starts)
            if snapshot.soc is not None:
                self.tracker.gauge.resume(snapshot.soc, now.mono)
                self.tracker.update(now.mono)

    def _follow_plug(self) -> None:
        home = self.tracker.car.at_our_charger
        if home is None and self.tracker.car.driving is None:
            return
        home = home is not False  # with no plug signal at all, a parked car may be plugged in
        if home and self._was_home is False:
            # The rest goes on, so that a bouncing plug cannot chatter the contactor.
            self.switch = Switch(held_until=self.switch.held_until, settled=self.now.wall)
            self.rules = replace(self.rules, seed=hash((self.rules.seed, self.now.wall)))
            self.adviser.renew(discard=True)
        elif self._was_home and not home:
            self.switch = replace(self.switch, starts=0, full=False, settled=self.now.wall)
            self.supervisor = Supervisor()
            self._clerk.strike_on_unplugging(self.now.wall)
            self.adviser.renew()
        self._was_home = home

    def _review_orders(self) -> None:
        car, wall = self.tracker.car, self.now.wall
        self._clerk.strike_expired(wall)
        self._follow_agenda()
        if car.soc is not None or self._up_for(SETTLED_S):
            self._clerk.strike_obstructed(self.rules, car, self.switch, wall)
            self._follow_agenda()

    def _follow_agenda(self) -> None:
        if self._clerk.agenda is not self.rules.agenda:
            self.rules = self.rules.following(self._clerk.agenda, self.now.wall)
            self.adviser.renew()

    def _request_work(self) -> None:
        car, now = self.tracker.car, self.now
        if now.doubt:
            return
        plugged = car.at_our_charger is not False
        if (
            car.soc is not None
            and self._priced
            and self.adviser.should_solve(car.soc, plugged, now)
        ):
            self.rules = self.rules.following(self.rules.agenda, now.wall)
            self._outbox.effects.append(events.Solve(self._request(car.soc)))
        if now.mono >= self._refit_at:
            self._refit_at = now.mono + DAY_S
            self.rules = self.rules.following(self.rules.agenda, now.wall)
            self._outbox.effects.append(events.Refit(self.rules.config, now.wall))

    @property
    def _priced(self) -> bool:
        return len(self.market.known) > 0 or not self.rules.config.tariff.needs_feed

    def _request(self, soc: float) -> PlanRequest:
        since, (wall, mono, _) = self.logbook.plugged_since, self.now
        return PlanRequest(self.rules, self.market.known, soc, self.switch, since, wall, mono)

    def _drive_charger(self) -> None:
        car, rules, now = self.tracker.car, self.rules, self.now
        advice = self.adviser.advice(car.soc, self.switch.kw, self._priced, now)
        switch = decide(rules, car, self.switch, advice, now.wall, now.mono)
        if self.output is None and self._too_early(switch.reason):
            return  # the charger stays as it was, so a restart does not blip it
        self.switch = switch
        kw = 0.0 if self.supervisor.waking(now.mono) else switch.kw
        self.supervisor.watch(car, switch.kw, rules.soc_per_s(switch.kw), now.mono)
        self.tracker.note_setpoint(rules, kw, now.mono)

        # A wallbox is left on while the car is out, in case the car comes home to a dead computer.
        hands_off = car.away or car.dc or (self._stationary and car.at_our_charger is False)
        output = self._release() if hands_off else SetPower(kw)
        if output != self.output:
            self.output = output
            self._outbox.effects.insert(0, output)

    def _too_early(self, reason: Reason) -> bool:
        if reason in (Reason.NO_SOC, Reason.NO_PRICES, Reason.NO_CLOCK):
            return not self._up_for(FIRST_WORD_S)
        return reason is Reason.PLANNING

    def _up_for(self, real_s: float) -> bool:
        return self.now.mono - self._started >= real_s * self._speed

    def _release(self) -> Release:
        car, max_kw = self.tracker.car, self.rules.agenda.at(self.now.wall).max_kw
        elsewhere = (car.away or car.dc) and not self._stationary
        return Release(None if elsewhere or math.isinf(max_kw) else max_kw)

    def _keep_logbook(self) -> None:
        if self.now.doubt or self._unresumed:
            return
        if self.logbook.observe(self.rules, self.tracker.car, self.set_kw, self.now):
            self._write_logbook()

    def _write_logbook(self) -> None:
        if self.now.doubt or self._unresumed:
            return
        snapshot = Snapshot(
            time=self.now.wall,
            # An old figure errs on the safe side only if the battery has not been emptied since.
            soc=self.tracker.car.soc if self.rules.levels_kw[0] == 0 else None,
            starts=self.switch.starts - (self.switch.kw != 0),
            settled=self.switch.settled,
            price_digests=self.market.digests,
            responses=dict(self._clerk.meter.responses),
        )
        self.logbook.write(self._outbox.changes, snapshot, self.now.mono)
