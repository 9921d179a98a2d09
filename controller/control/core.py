"""The controller's state, and the one way to change it: `handle(event, now)` gives effects.

After every event the output is derived afresh from the state, never from what changed.
"""

import math
from dataclasses import replace

from controller.config import Config
from controller.control import events
from controller.control.car.estimate import CarEstimator
from controller.control.car.flow_check import FlowCheck
from controller.control.commands.handler import CommandHandler
from controller.control.constraints import Constraints
from controller.control.decision import decide
from controller.control.events import Effect, Event, Now, Outbox, Release, SetPower
from controller.control.history.autosave import Autosave
from controller.control.history.saved_state import SavedState, Snapshot
from controller.control.known_prices import KnownPrices
from controller.control.plan import PlanRequest
from controller.control.reasons import Reason
from controller.control.replanning import Replanner
from controller.control.switch import Switch
from controller.habits.history import History
from controller.habits.learning import learn
from controller.prices.series import PriceSeries
from controller.time import DAY_S, MINUTE_S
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
        saved: SavedState,
        now: Now,
        seed: int,
        speed: float = 1.0,
    ) -> None:
        """`speed` is the clock's, since the waits for real work do not shrink with it."""
        habits = saved.habits or learn(History(), now.wall, config)
        self.constraints = Constraints(config, capabilities.levels_kw, habits, seed=seed)
        self.constraints = self.constraints.following(saved.commands, now.wall)
        self.now = now
        self.switch = Switch(settled=now.wall)
        self.output: SetPower | Release | None = None
        self.alerts: dict[str, tuple[str, float]] = {}  # from outside: the text, and its end
        self.estimator = CarEstimator(
            capabilities.stationary, now.mono, max(LONGEST_STEP_S, HUNG_S * speed)
        )
        self.prices = KnownPrices(
            saved.prices, saved.snapshot.price_digests if saved.snapshot else ()
        )
        self.replanner = Replanner(PLAN_PATIENCE_S * speed)
        self.flow_check = FlowCheck()
        self.autosave = Autosave(saved)

        self._stationary = capabilities.stationary
        self._outbox = Outbox()
        self._handler = CommandHandler(saved, self._outbox)
        self._unresumed = saved.snapshot
        self._was_home = True if saved.snapshot and saved.snapshot.session else None
        self._started, self._speed = now.mono, speed
        self._refit_at = now.mono + FIRST_REFIT_S

    def handle(self, event: Event, now: Now) -> list[Effect]:
        self._pass_time(now)
        self._apply(event)
        self.estimator.update(now.mono)
        self._resume()
        self._follow_plug()
        self._review_commands()
        self._record_history()
        self._request_work()
        self._drive_charger()
        return self._outbox.take()

    def set_alert(self, alert: events.SetAlert) -> None:
        if alert.text is None:
            self.alerts.pop(alert.code, None)
        else:
            self.alerts[alert.code] = alert.text, self.now.mono + alert.lasts_s

    def stop(self) -> list[Effect]:
        self._save_history()
        return [self.give_up(), *self._outbox.take()]

    def give_up(self) -> Release:
        self.output = self._release()
        return self.output

    @property
    def set_kw(self) -> float:
        if isinstance(self.output, SetPower):
            return self.output.kw
        return self.constraints.top_kw if self.output and not self._stationary else 0.0

    def _pass_time(self, now: Now) -> None:
        since, elapsed_s = self.now.wall, min(now.mono - self.now.mono, LONGEST_STEP_S)
        car, grid_kw, plan = self.estimator.car, self.estimator.grid_kw, self.replanner.plan
        if elapsed_s > 0:
            self.estimator.advance(self.constraints, elapsed_s)
            self._handler.meter.add(
                self.constraints.commands, since, elapsed_s, grid_kw, car.power_kw is not None
            )
            if plan and car.soc is not None and (car.at_our_charger or grid_kw):
                self.autosave.book(self.constraints, car.soc, grid_kw, plan, since, elapsed_s)
        if bool(now.doubt) != bool(self.now.doubt):
            self._restart_timeline()
        self.now = now

    def _apply(self, event: Event) -> None:
        match event:
            case events.DeviceRead(device, reading):
                self.estimator.hear(device, reading, self.constraints, self.now.mono)
            case events.DeviceFailed(device, error):
                self.estimator.fail(device, error, self.now.mono)
            case events.SetpointTried(error):
                self.estimator.confirm_setpoint(error, self.now.mono)
            case events.NewHour():
                self.replanner.renew()
            case events.PlanMade():
                self.replanner.receive(event)
            case events.PricesArrived():
                self._take_prices(event.series, event.retained)
            case events.CommandArrived():
                self._take_command(event)
            case events.HabitsLearnt(habits):
                self.constraints, self._outbox.changes.habits = (
                    replace(self.constraints, habits=habits),
                    habits,
                )
                self.alerts.pop("learning", None)
                self.replanner.renew()
            case events.Reconfigured(config):
                self.constraints = replace(self.constraints, config=config)
                self.replanner.renew()
            case events.ClockJumped(wrong_since):
                self._outbox.changes.forget_since = wrong_since
                self._restart_timeline()
            case events.SetAlert():
                self.set_alert(event)

    def _restart_timeline(self) -> None:
        self.autosave.interrupt()
        self.replanner.renew(discard=True)

    def _take_prices(self, series: PriceSeries, retained: bool) -> None:
        self.alerts.pop("bad_prices", None)
        changed = self.prices.take(series, retained, self.constraints.config.currency, self.now)
        if changed is not None:
            self._outbox.changes.prices.append(changed)
            self._save_history()
            self.replanner.renew()

    def _take_command(self, message: events.CommandArrived) -> None:
        car, wall = self.estimator.car, self.now.wall
        verdict = self._handler.judge(message, self.constraints, car, self.switch, self.now)
        if verdict.proposal is not None and car.soc is not None:
            proposed = self.constraints.following(verdict.proposal, wall)
            self._outbox.effects.append(
                events.MakeQuote(self._request(car.soc), proposed, verdict.ack)
            )
            return
        self._handler.apply(verdict, wall)
        if verdict.prices is not None:
            self._take_prices(verdict.prices, message.retained)

    def _resume(self) -> None:
        """Once the time and the plug are known, carry on from where the last run stopped."""
        snapshot, car, now = self._unresumed, self.estimator.car, self.now
        unheard = car.at_our_charger is None and not self._up_for(SETTLED_S)
        if snapshot is None or now.doubt or unheard:
            return
        self._unresumed = None
        if snapshot.session:
            self.switch = replace(self.switch, settled=min(snapshot.settled, now.wall))
        if self.autosave.resume(snapshot, self.constraints, car, now.wall):
            self.switch = replace(self.switch, starts=self.switch.starts + snapshot.starts)
            if snapshot.soc is not None:
                self.estimator.soc_estimate.resume(snapshot.soc, now.mono)
                self.estimator.update(now.mono)

    def _follow_plug(self) -> None:
        home = self.estimator.car.at_our_charger
        if home is None and self.estimator.car.driving is None:
            return
        home = home is not False  # with no plug signal at all, a parked car may be plugged in
        if home and self._was_home is False:
            # The rest goes on, so that a bouncing plug cannot chatter the contactor.
            self.switch = Switch(held_until=self.switch.held_until, settled=self.now.wall)
            self.constraints = replace(
                self.constraints, seed=hash((self.constraints.seed, self.now.wall))
            )
            self.replanner.renew(discard=True)
        elif self._was_home and not home:
            self.switch = replace(self.switch, starts=0, full=False, settled=self.now.wall)
            self.flow_check = FlowCheck()
            self._handler.end_on_unplugging(self.now.wall)
            self.replanner.renew()
        self._was_home = home

    def _review_commands(self) -> None:
        car, wall = self.estimator.car, self.now.wall
        self._handler.end_expired(wall)
        self._follow_commands()
        if car.soc is not None or self._up_for(SETTLED_S):
            self._handler.end_obstructed(self.constraints, car, self.switch, wall)
            self._follow_commands()

    def _follow_commands(self) -> None:
        if self._handler.commands is not self.constraints.commands:
            self.constraints = self.constraints.following(self._handler.commands, self.now.wall)
            self.replanner.renew()

    def _request_work(self) -> None:
        car, now = self.estimator.car, self.now
        if now.doubt:
            return
        plugged = car.at_our_charger is not False
        if (
            car.soc is not None
            and self._priced
            and self.replanner.should_solve(car.soc, plugged, now)
        ):
            self.constraints = self.constraints.following(self.constraints.commands, now.wall)
            self._outbox.effects.append(events.Solve(self._request(car.soc)))
        if now.mono >= self._refit_at:
            self._refit_at = now.mono + DAY_S
            self.constraints = self.constraints.following(self.constraints.commands, now.wall)
            self._outbox.effects.append(events.Refit(self.constraints.config, now.wall))

    @property
    def _priced(self) -> bool:
        return len(self.prices.series) > 0 or not self.constraints.config.tariff.needs_feed

    def _request(self, soc: float) -> PlanRequest:
        since, (wall, mono, _) = self.autosave.plugged_since, self.now
        return PlanRequest(
            self.constraints, self.prices.series, soc, self.switch, since, wall, mono
        )

    def _drive_charger(self) -> None:
        car, constraints, now = self.estimator.car, self.constraints, self.now
        policy_kw = self.replanner.policy_kw(car.soc, self.switch.kw, self._priced, now)
        switch = decide(constraints, car, self.switch, policy_kw, now.wall, now.mono)
        if self.output is None and self._too_early(switch.reason):
            return  # the charger stays as it was, so a restart does not blip it
        self.switch = switch
        kw = 0.0 if self.flow_check.waking(now.mono) else switch.kw
        self.flow_check.watch(car, switch.kw, constraints.soc_per_s(switch.kw), now.mono)
        self.estimator.note_setpoint(constraints, kw, now.mono)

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
        car, max_kw = self.estimator.car, self.constraints.commands.at(self.now.wall).max_kw
        elsewhere = (car.away or car.dc) and not self._stationary
        return Release(None if elsewhere or math.isinf(max_kw) else max_kw)

    def _record_history(self) -> None:
        if self.now.doubt or self._unresumed:
            return
        if self.autosave.observe(self.constraints, self.estimator.car, self.set_kw, self.now):
            self._save_history()

    def _save_history(self) -> None:
        if self.now.doubt or self._unresumed:
            return
        snapshot = Snapshot(
            time=self.now.wall,
            # An old figure errs on the safe side only if the battery has not been emptied since.
            soc=self.estimator.car.soc if self.constraints.levels_kw[0] == 0 else None,
            starts=self.switch.starts - (self.switch.kw != 0),
            settled=self.switch.settled,
            price_digests=self.prices.digests,
            responses=dict(self._handler.meter.responses),
        )
        self.autosave.write(self._outbox.changes, snapshot, self.now.mono)
