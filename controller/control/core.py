"""The controller's state, and the one way to change it: `handle(event, now)` gives effects.

After every event the output is derived afresh from the state, never from what changed.
"""

import json
import math
from dataclasses import replace

from controller.config import Config
from controller.control import events
from controller.control.car.calibration import Calibrator
from controller.control.car.estimate import CarEstimator, Device
from controller.control.car.flow_check import FlowCheck
from controller.control.charger_output import NO_FEATURES, ChargerFeatures, ChargerOutput
from controller.control.commands.audit import EndedCommand, ObservedPower
from controller.control.commands.handler import CommandHandler
from controller.control.constraints import LATE_START_S, Constraints
from controller.control.decision import decide
from controller.control.events import Effect, Event, Now, Outbox, Release
from controller.control.history.autosave import Autosave
from controller.control.history.booking import book_energy
from controller.control.history.saved_state import SavedState, Snapshot
from controller.control.history.sessions import RESEAT_S
from controller.control.house.estimate import HouseEstimator
from controller.control.known_prices import KnownPrices
from controller.control.plan import PlanRequest
from controller.control.reasons import Reason
from controller.control.replanning import Replanner
from controller.control.switch import Switch
from controller.habits.history import History
from controller.habits.learning import learn
from controller.prices.series import PriceSeries
from controller.time import DAY_S, MINUTE_S
from hw.devices import Capabilities, Reading

FIRST_READING_S = 1.5  # at start-up, the wait for a reading and for retained prices
PLAN_PATIENCE_S = 6
FIRST_REFIT_S = 10
HUNG_S = 30
SETTLED_S = 30  # by now a device that works has been heard
DIALLING_S = 180  # but a wallbox that calls us may take this long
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
        features: ChargerFeatures = NO_FEATURES,
    ) -> None:
        """`speed` is the clock's, since the waits for real work do not shrink with it."""
        habits = saved.habits or learn(History(), now.wall, config)
        snapshot = saved.snapshot
        self.calibrator = Calibrator(
            snapshot.calibration if snapshot else None, capabilities, config.battery.capacity_kwh
        )
        self.constraints = Constraints(
            config,
            capabilities.levels_kw,
            habits,
            seed=seed,
            calibration=self.calibrator.calibration,
            stores_setpoint=capabilities.stores_setpoint,
        ).following(saved.commands, now.wall)
        self.now = now
        self.switch = Switch(settled=now.wall)
        self.output = ChargerOutput(capabilities.stationary, features)
        self.alerts: dict[str, tuple[str, float]] = {}  # from outside: the text, and its end
        self.estimator = CarEstimator(
            capabilities,
            now.mono,
            hung_s=max(LONGEST_STEP_S, HUNG_S * speed),
            was_out=bool(snapshot and not snapshot.session),
            left=bool(snapshot and snapshot.left),
        )
        self.estimator.soc_estimate.keep_doubting(snapshot.doubted_soc if snapshot else None)
        self._saved_findings = self._findings
        self.prices = KnownPrices(saved.prices, snapshot.price_digests if snapshot else ())
        self.replanner = Replanner(PLAN_PATIENCE_S * speed)
        self.autosave = Autosave(saved)
        self.house = HouseEstimator(saved.house, now.mono, speed) if config.house else None

        self._outbox = Outbox()
        self._handler = CommandHandler(saved, self._outbox, self.constraints.shares_flexibility)
        self._handler.follow_clock(0, config.zone, trusted=not now.doubt)
        self._unresumed = snapshot
        self._was_home = True if snapshot and snapshot.session else None
        self._had_guest = self._button_was_pressed = False
        self._unplugged_at: float | None = None  # while the plug may only be being reseated
        self._started, self._speed = now.mono, speed
        self._refit_at = now.mono + FIRST_REFIT_S

    def handle(self, event: Event, now: Now) -> list[Effect]:
        self._pass_time(now)
        self._apply(event)
        self.estimator.update(self.constraints, now.mono)
        self._resume()
        self._follow_plug()
        self._follow_button()
        self._review_commands()
        self._follow_calibration()
        self._follow_house()
        self._record_history()
        self._request_work()
        self._drive_charger()
        self._follow_calibration()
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
        return self.output.release(self.constraints, self.estimator.car, self.now.wall)

    @property
    def set_kw(self) -> float:
        return self.output.set_kw(self.constraints)

    @property
    def flow_check(self) -> FlowCheck:
        return self.output.flow_check

    @property
    def reports(self) -> tuple[EndedCommand, ...]:
        return self._handler.reports

    def _pass_time(self, now: Now) -> None:
        before, constraints, estimator = self.now, self.constraints, self.estimator
        elapsed_s = min(now.mono - before.mono, LONGEST_STEP_S)
        if elapsed_s > 0:
            estimator.advance(constraints, elapsed_s, now.mono)
            self.calibrator.advance(estimator, constraints, elapsed_s)
            car, kw = estimator.car, estimator.grid_kw + estimator.unconfirmed_kw
            absent = car.at_our_charger is False and not car.guest
            site_kw = self.house.grid_kw(before.mono) if self.house else None
            flow = ObservedPower(kw, car.power_kw is not None, absent, site_kw)
            self._handler.meter.add(constraints, before.wall, elapsed_s, flow)
            surplus_kw = self.house.surplus_kw(before.mono) if self.house else None
            accounts, prices = self.autosave.accounts, self.prices
            book_energy(accounts, estimator, constraints, prices, surplus_kw, before, elapsed_s)
            if self.house:
                self.house.advance(before, now, elapsed_s)
        step_s = now.wall - before.wall - (now.mono - before.mono)
        doubt_changed = bool(now.doubt) != bool(before.doubt)
        if doubt_changed or abs(step_s) > MINUTE_S * self._speed:
            self._handler.follow_clock(step_s, constraints.config.zone, trusted=not now.doubt)
        if doubt_changed:
            self._restart_timeline()
        self.now = now

    def _hear(self, device: Device, reading: Reading) -> None:
        estimate = self.estimator.soc_estimate
        before = estimate.last_reading
        self.estimator.hear(device, reading, self.constraints, self.now.mono)
        if before and (after := estimate.last_reading) and after[0] > before[0]:
            self.autosave.accounts.confirm(self.constraints, after[0], after[0] - before[0])

    def _apply(self, event: Event) -> None:
        match event:
            case events.DeviceRead(device, reading):
                self._hear(device, reading)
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
            case events.ReportsDelivered(reports):
                self._handler.forget_reports(reports)
            case events.CalendarRead(entries):
                self._handler.follow_calendar(entries, self.now.wall)
            case events.HouseRead(reading) if self.house:
                self.house.meter.hear(reading, self.constraints.least_kw, self.now.mono)
            case events.HouseFailed(error) if self.house:
                self.house.meter.error = error
            case events.WeatherArrived(kw_by_start) if self.house:
                self.house.record.take_forecast(kw_by_start, self.now.wall)
                self.replanner.renew()
            case events.HabitsLearnt(habits):
                self.constraints = replace(self.constraints, habits=habits)
                self._outbox.changes.habits = habits
                self.alerts.pop("learning", None)
                self.replanner.renew()
            case events.Reconfigured(config):
                self.constraints = replace(self.constraints, config=config)
                self._handler.follow_clock(0, config.zone, trusted=not self.now.doubt)
                self.constraints = self.constraints.following(self._handler.commands, self.now.wall)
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
        if message.source == "driver" and verdict.commands is not None:
            if car.at_our_charger is not False and self.estimator.error("charger", self.now.mono):
                reason = f"{verdict.ack.reason}; but the charger cannot be controlled now"
                verdict = replace(verdict, ack=replace(verdict.ack, reason=reason))
            self.switch, self._unplugged_at = replace(self.switch, early_starts=0), None
            self.calibrator.retry_own_limit()
        self._handler.apply(verdict, wall)
        if verdict.prices is not None:
            self._take_prices(verdict.prices, message.retained)

    def _resume(self) -> None:
        """Once the time and the plug are known, carry on from where the last run stopped."""
        snapshot, car, now = self._unresumed, self.estimator.car, self.now
        dialling = self.output.stationary and not self.estimator.error("charger", now.mono)
        patience_s = DIALLING_S if dialling else SETTLED_S
        unheard = car.at_our_charger is None and not self._up_for(patience_s)
        if snapshot is None or now.doubt or unheard:
            return
        self._unresumed = None
        same_session = self.autosave.resume(snapshot, car, now.wall)
        if snapshot.session:
            # After a long gap, the car has probably made the trip that an old target was for.
            settled = max(snapshot.settled, -math.inf if same_session else now.wall - LATE_START_S)
            self.switch = replace(self.switch, settled=min(settled, now.wall))
        if same_session:
            self.switch = replace(self.switch, starts=self.switch.starts + snapshot.starts)
            self.calibrator.resume(snapshot.stopped_at_soc)
            if snapshot.soc is not None:
                self.estimator.soc_estimate.resume(snapshot.soc, now.mono)
                self.estimator.update(self.constraints, now.mono)

    def _follow_plug(self) -> None:
        car, now = self.estimator.car, self.now
        if car.guest != self._had_guest:
            self._had_guest = car.guest
            self._new_cable_session()
        if car.driving:
            self.autosave.accounts.drop_unconfirmed()
        if car.at_our_charger is None and car.driving is None:
            return
        home = car.at_our_charger is not False  # with no plug signal, it may be plugged in
        if home and self._was_home is False:
            # The minimum off time goes on, so that a bouncing plug cannot chatter the contactor.
            held_until, early = self.switch.held_until, self.switch.early_starts
            settled = now.wall if self._unplugged_at is None else self.switch.settled
            self.switch = Switch(held_until=held_until, settled=settled, early_starts=early)
            seed = hash((self.constraints.seed, now.wall))
            self.constraints, self._unplugged_at = replace(self.constraints, seed=seed), None
            self.replanner.renew(discard=True)
        elif self._was_home and not home:
            self.switch = replace(self.switch, starts=0, full=False)
            self._unplugged_at = now.mono
            self._new_cable_session()
            self.replanner.renew()
        self._was_home = home

    def _new_cable_session(self) -> None:
        self.output.flow_check = FlowCheck()
        self.calibrator.new_session()

    def _follow_button(self) -> None:
        pressed = self.estimator.reading("charger", self.now.mono).button_pressed
        if pressed and not self._button_was_pressed and not self.estimator.car.guest:
            command = {"id": f"button-{self.now.wall:.0f}", "type": "charge_now"}
            self._take_command(events.CommandArrived("driver", json.dumps(command).encode()))
        self._button_was_pressed = pressed

    def _review_commands(self) -> None:
        car, now = self.estimator.car, self.now
        self._handler.end_expired(now.wall)
        if self._unplugged_at is not None and (
            car.driving or now.mono - self._unplugged_at >= RESEAT_S
        ):
            self.switch, self._unplugged_at = replace(self.switch, settled=now.wall), None
            self._handler.end_charge_now(now.wall)
        self._follow_commands()
        if car.soc is not None or self._up_for(SETTLED_S):
            self._handler.review_dispatch(self.constraints, car, self.switch, now.wall)
            self._follow_commands()

    def _follow_calibration(self) -> None:
        before, calibration = self.constraints, self.calibrator.calibration
        if (calibration, self.calibrator.session) == (before.calibration, before.session):
            return
        self.constraints = replace(before, calibration=calibration, session=self.calibrator.session)
        self.replanner.renew()
        if calibration.capacity_kwh and not before.calibration.capacity_kwh:
            text = (
                f"By the meter, the battery holds about {calibration.capacity_kwh:.0f} kWh, and "
                f"plans now use that. Check capacity_kwh = {before.config.battery.capacity_kwh:g}."
            )
            self.set_alert(events.SetAlert("capacity", text, events.NOTICE_S))

    def _follow_house(self) -> None:
        if (house := self.house) is None:
            return
        house.reversed = "meter_sign" in self.alerts
        house.observe(self.estimator, self.constraints, self.switch, self.set_kw, self.now.mono)
        if house.dead != (self.constraints.load_kw is None):
            self.constraints = replace(self.constraints, load_kw=house.load_kw(self.now.wall))
            self.replanner.renew()
        self.set_alert(events.SetAlert("meter", house.alert(self.constraints, self.now.wall)))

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
            current = replace(self.constraints, plugged_at=self.autosave.session_start)
            if self.house:
                current = replace(current, load_kw=self.house.load_kw(now.wall))
            self.constraints = current.following(current.commands, now.wall)
            self._outbox.effects.append(events.Solve(self._request(car.soc)))
        if now.mono >= self._refit_at:
            self._refit_at = now.mono + DAY_S
            self.constraints = self.constraints.following(self.constraints.commands, now.wall)
            measured = self.constraints.config.model_copy(
                update={"battery": self.constraints.battery}
            )
            self._outbox.effects.append(events.Refit(measured, now.wall))

    @property
    def _priced(self) -> bool:
        return len(self.prices.series) > 0 or not self.constraints.config.tariff.needs_feed

    def _request(self, soc: float) -> PlanRequest:
        since, (wall, mono, _) = self.autosave.plugged_since, self.now
        request = PlanRequest(
            self.constraints, self.prices.series, soc, self.switch, since, wall, mono
        )
        return self.house.added_to(request) if self.house else request

    def _drive_charger(self) -> None:
        car, constraints, now = self.estimator.car, self.constraints, self.now
        policy_kw = self.replanner.policy_kw(car.soc, self.switch.kw, self._priced, now)
        house = self.house.house(self.replanner.worth, now.mono) if self.house else None
        if self.flow_check.refusing and not isinstance(policy_kw, Reason):
            policy_kw = constraints.top_kw  # the plan counts on energy that the car does not take
        switch = decide(constraints, car, self.switch, policy_kw, now.wall, now.mono, house)
        if self.output.last is None and self._too_early(switch.reason):
            return  # the charger stays as it was, so a restart does not switch it
        self.switch = switch
        if self.output.check_flow(
            constraints, self.estimator, self.calibrator, switch.kw, now.mono
        ):
            self._outbox.effects.append(events.ResetCharger())
        kw = self.output.power_kw(switch.kw, now.mono)
        self.estimator.note_setpoint(constraints, kw, now.mono)
        load_kw = house.load_kw if house else 0.0
        limit_kw = constraints.within_house(constraints.commands.at(now.wall), load_kw).max_kw
        self.calibrator.observe(self.estimator, constraints, kw, limit_kw, now.mono)
        if changed := self.output.update(constraints, car, switch.kw, self.replanner.plan, now):
            self._outbox.effects.insert(0, changed)

    def _too_early(self, reason: Reason) -> bool:
        unmetered = self.house is not None and self.house.meter.reading is None
        if unmetered and not self._up_for(FIRST_READING_S):
            return True
        if reason in (Reason.NO_SOC, Reason.NO_PRICES, Reason.NO_CLOCK):
            return not self._up_for(FIRST_READING_S)
        return reason is Reason.PLANNING

    def _up_for(self, real_s: float) -> bool:
        return self.now.mono - self._started >= real_s * self._speed

    def _record_history(self) -> None:
        if self.now.doubt or self._unresumed:
            return
        due = self.autosave.observe(self.constraints, self.estimator.car, self.set_kw, self.now)
        if due or self._findings != self._saved_findings:
            self._save_history()

    @property
    def _findings(self) -> tuple[bool, ...]:
        """What a restart could not find out again, so that a change is saved at once."""
        doubted = self.estimator.soc_estimate.doubted_soc is not None
        return doubted, self.estimator.left, self.calibrator.session.stopped_at_soc is not None

    def _save_history(self) -> None:
        if self.now.doubt or self._unresumed:
            return
        self._saved_findings = self._findings
        snapshot = Snapshot(
            time=self.now.wall,
            doubted_soc=self.estimator.soc_estimate.doubted_soc,
            # Too low a figure is safe. After a discharge it could be too high.
            soc=self.estimator.car.soc if self.constraints.levels_kw[0] == 0 else None,
            starts=self.switch.starts - (self.switch.kw != 0),
            settled=self.switch.settled,
            price_digests=self.prices.digests,
            responses=dict(self._handler.meter.responses),
            calibration=self.calibrator.calibration,
            stopped_at_soc=self.calibrator.session.stopped_at_soc,
            left=self.estimator.left,
        )
        self._handler.save_reports()
        if self.house:
            self._outbox.changes.house += self.house.record.take_unsaved()
        self.autosave.write(self._outbox.changes, snapshot, self.now.mono)
