"""Weighs what the car, the charger and our own orders say into one `Car`."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from controller.control.car.flow_check import AT_LIMIT_POINTS
from controller.control.car.identity import SURELY_MOVING_KMH, CarIdentity
from controller.control.car.meter_check import FLOWING_KW, MeterCheck
from controller.control.car.soc_estimate import PLACEHOLDER_SOC, UNWATCHED_S, SocEstimate
from controller.control.car.state import Car
from controller.control.car.swaps import EnergySinceTrip, SwapCheck
from controller.control.constraints import Constraints
from controller.time import HOUR_S, MINUTE_S
from hw.devices import Capabilities, Reading

Device = Literal["vehicle", "charger"]

MOVING_KMH = 1.0
ARRIVING_S = 5  # the car's report and the charger's come in either order
STANDBY_KW = 0.5  # less than this is used by the car's own electronics
LIVE_S = 90  # how long a speed or a power stays current
STALE_S = 15 * MINUTE_S  # and all else; a parked car may report only every ten minutes
GRACE_S = 20  # a device may fail for this long before its last reading is dropped
LEAVING_S = 5 * MINUTE_S  # from unplugging until the car is seen to drive
FULL_SOC = 95  # from here a car may take no more
LONGEST_TRIP_KM = 2000  # a larger step of the odometer is a misreading


@dataclass
class _Source:
    reading: Reading = field(default_factory=Reading)
    taken: float = 0.0
    error: str | None = None
    failing_since: float | None = None

    def fail(self, error: str, mono: float) -> None:
        self.error = error
        if self.failing_since is None:
            self.failing_since = mono

    def failed(self, mono: float) -> bool:
        return self.failing_since is not None and mono - self.failing_since >= GRACE_S

    def current(self, mono: float) -> Reading:
        age_s = mono - self.taken
        if self.failed(mono) or age_s > STALE_S:
            return Reading()
        if age_s > LIVE_S:
            return replace(self.reading, speed_kmh=None, power_kw=None, charging=None)
        return self.reading


class CarEstimator:
    def __init__(
        self, capabilities: Capabilities, mono: float, hung_s: float, was_out: bool, left: bool
    ) -> None:
        """`was_out` and `left` say where the car was when the last run ended."""
        self.car = Car()
        self.soc_estimate = SocEstimate()
        self.grid_kw = 0.0  # metered, or estimated for a car that says it is charging
        self.unconfirmed_kw = 0.0  # offered, with nothing to tell whether it flows
        self.metered_at = -math.inf
        self.unasked = False  # power is metered in a pause
        self._meter = MeterCheck()
        self.started, self.arrived = mono, -math.inf
        self.parked = -math.inf  # the last sign of a trip
        self.ran_unseen = -math.inf  # when the 12 V supply last began to suggest one
        self.charger_heard = False  # since the start
        self.unplugged = mono  # the last time at which it may have been on our charger
        self.points_since_arrival = 0.0
        self.since_trip, self.swap_check = EnergySinceTrip(), SwapCheck()
        self.left = left  # it has driven since the charger last answered
        self.sees_plug = not capabilities.pause_hides_plug  # or the car has reported its own
        self._stationary = capabilities.stationary
        self._identity = CarIdentity(capabilities, was_out)
        self._sources: dict[Device, _Source] = {"vehicle": _Source(), "charger": _Source()}
        self._setpoint = _Source()
        self._heard: dict[Device, float] = {"vehicle": mono, "charger": mono}
        self._hung_s = hung_s
        self._was_out = self._offering = False
        self._agreed = mono
        self._odometer_km: float | None = None
        self._unseen_points = 0.0  # the most that a silent charger has put in since the reading
        self._odometer_moves = self._said_unplugged = False
        self._travels = self._last_unplugged = False
        self._seen_driving = -math.inf

    def reading(self, device: Device, mono: float) -> Reading:
        return self._sources[device].current(mono)

    def hear(self, device: Device, reading: Reading, constraints: Constraints, mono: float) -> None:
        self._sources[device] = _Source(reading, mono - reading.age_s)
        self._heard[device] = mono
        if device == "vehicle":
            self._follow_odometer(reading.odometer_km or None, constraints)
            self._follow_own_plug(reading)
            self.sees_plug = self.sees_plug or reading.plugged is False
            self._travels = self._travels or reading.driving is not None
        elif reading.plugged is not None and reading.age_s <= GRACE_S:
            self.left, self._last_unplugged = False, not reading.plugged
            self.charger_heard = True
        if reading.soc is not None and (device == "vehicle" or self._is_our_soc(reading.soc, mono)):
            self._note_whose_soc(device, reading.soc, mono)
            taken = mono - (reading.age_s if reading.soc_age_s is None else reading.soc_age_s)
            self.soc_estimate.offer(
                reading.soc, taken, mono, self._pace(reading, constraints, mono)
            )

    def fail(self, device: Device, error: str, mono: float) -> None:
        self._sources[device].fail(error, mono)
        self._heard[device] = mono

    def confirm_setpoint(self, error: str | None, mono: float) -> None:
        if error is None:
            self._setpoint = _Source()
        else:
            self._setpoint.fail(error, mono)

    def error(self, device: Device, mono: float) -> str | None:
        if self._sources[device].failed(mono):
            return self._sources[device].error
        if device == "charger" and self._setpoint.failed(mono):
            return self._setpoint.error
        return "it has stopped answering" if mono - self._heard[device] > self._hung_s else None

    @property
    def meters_our_car(self) -> bool:
        """The energy goes into the car whose state of charge is read."""
        return self.since_trip.ours or self.swap_check.anonymous or not self.grid_kw

    def may_have_filled_unseen(self, constraints: Constraints) -> bool:
        """A charger that is out of reach may go on charging."""
        most_soc = (self.car.soc or 0) + self._unseen_points
        return self._unseen_points > 0 and most_soc >= _full_soc(constraints)

    def may_be_out(self, mono: float) -> bool:
        """It is known to be away, or nothing shows that it is at home."""
        car = self.car
        if car.driving or car.away or car.out_of_range:
            return True
        vehicle = self.reading("vehicle", mono)
        if vehicle.at_home:
            return False
        if self._sources["charger"].error:  # its last reading may be of a guest
            return not (vehicle.charging or (vehicle.plugged and self.sees_plug))
        if car.charging:
            return False
        return not self.sees_plug or (self.left and not car.at_our_charger)

    def may_be_leaving(self, mono: float) -> bool:
        """The wallbox has just gone silent with no car on it. A car may show its trip later."""
        since = self._sources["charger"].failing_since
        return self._last_unplugged and since is not None and mono - since < LEAVING_S

    def advance(self, constraints: Constraints, elapsed_s: float, mono: float) -> None:
        """Account for the time since the last event."""
        car, estimate = self.car, self.soc_estimate
        # Too low an estimate is safe, so power that was not asked for is left out.
        grid_kw = (
            0.0 if car.guest or self.unasked or 0 < self.grid_kw < STANDBY_KW else self.grid_kw
        )
        # With no sign of a plug, counting offered energy in could strand the car.
        assumed_kw = grid_kw + self.unconfirmed_kw * bool(car.plugged)
        estimate.add_energy(
            constraints.soc_per_s(assumed_kw) * elapsed_s,
            constraints.soc_per_s(self.unconfirmed_kw) * elapsed_s,
            metered=car.power_kw is not None,
        )
        points = constraints.soc_per_s(grid_kw + self.unconfirmed_kw) * elapsed_s
        self.points_since_arrival += points
        if not car.soc_estimated:
            self._unseen_points = 0.0
        elif car.at_our_charger is not False and self.error("charger", mono) and not grid_kw:
            self._unseen_points += constraints.soc_per_s(constraints.top_kw) * elapsed_s
        if car.driving and car.odometer_km is None:
            km = (self.reading("vehicle", mono).speed_kmh or 0) * elapsed_s / HOUR_S
            estimate.add_driving(constraints.points_for_km(km))
        out = not car.at_our_charger or bool(self.error("charger", mono))
        left_unseen = car.out_of_range and self._seen_driving < self.unplugged
        unsure = left_unseen or (car.at_our_charger is False and car.driving is None)
        unwatched = unsure or self._uses_energy_unseen(mono)
        estimate.add_time(elapsed_s, mono, out, unwatched)
        if car.at_our_charger:
            self.since_trip.note_on_cable(points, self._identity.confirmed or not self._stationary)
            self.swap_check.note_offer(elapsed_s * self._offering)
        else:
            self.since_trip.note_off_cable(elapsed_s, bool(car.driving), unwatched, mono)

    def update(self, constraints: Constraints, mono: float) -> Car:
        vehicle, charger = self.reading("vehicle", mono), self.reading("charger", mono)
        identity = self._identity
        gap_s = mono - self.unplugged
        if charger.plugged is False or (charger.plugged is None and gap_s > UNWATCHED_S):
            self.swap_check.note_gap(gap_s)
        identity.update(vehicle, self._sources["vehicle"].taken, charger, self._our_soc, mono)
        car = _merge(vehicle, charger, ours=not (identity.guest or identity.undecided))
        on_obd = constraints.config.vehicle.backend == "obd"
        if self._stationary:
            # A car with an alarm may never be asked, but the computer is in it all the same.
            self._travels = self._travels or on_obd
            car = self._locate(car, vehicle, charger, mono)
        if car.power_kw is not None:
            meter: Device = "vehicle" if charger.power_kw is None else "charger"
            self.metered_at = self._sources[meter].taken
        if car.driving:
            self._seen_driving = mono
        # Of a car that is not asked, the 12 V supply shows only when it may be running.
        supply_changed = on_obd and (car.driving is None) != (self.car.driving is None)
        if supply_changed and car.driving is None:
            self.ran_unseen = mono
        if car.driving or supply_changed or car.out_of_range != self.car.out_of_range:
            self.parked = mono
        if car.at_our_charger and self._was_out:
            self.arrived, self.points_since_arrival = mono, 0.0
            self.soc_estimate.note_plug_in(last_was_ours=self.since_trip.ours)
            self.since_trip.note_plug_in(mono)
        if self.car.at_our_charger:
            self.unplugged = mono
        if car.at_our_charger is not None:
            self._was_out = not car.at_our_charger

        self.car = car._replace(guest=identity.guest)
        if self.car.at_our_charger or self._uses_energy_unseen(mono):
            self.soc_estimate.drop_if_it_may_have_run()
        if self._may_be_another_car(constraints):
            self.soc_estimate.drop_as_another_cars()
        soc, estimated = self.soc_estimate.read(mono)
        checking = self.swap_check.wants_power and bool(self.car.at_our_charger)
        swapped = self.swap_check.displaced is not None and not identity.confirmed
        needs_charge = vehicle.needs_first_charge or constraints.calibration.needs_first_charge
        self.car = self.car._replace(
            soc=soc,
            soc_estimated=estimated,
            identified=identity.identified(mono) and not (checking or swapped),
            wants_first_charge=checking or identity.wants_first_charge(needs_charge, mono),
        )
        self.car = self._meter.checked(self.car, mono)
        return self.car

    def note_setpoint(self, constraints: Constraints, set_kw: float, mono: float) -> None:
        car = self.car
        self._meter.note_setpoint(set_kw, mono)
        self._offering = set_kw > 0 and not self.error("charger", mono)
        paused = self._meter.paused(mono) and not self.error("charger", mono)
        self.unasked = paused and (car.power_kw or 0) > FLOWING_KW
        self.grid_kw = self.unconfirmed_kw = 0.0
        if car.at_our_charger is False and not car.guest:
            return
        expected_kw = constraints.flowing_kw(set_kw, car.soc or 0.0)
        if car.power_kw is not None:
            self.grid_kw = car.power_kw
        elif set_kw < 0 or car.charging:
            self.grid_kw = expected_kw
        elif car.charging is None and not car.guest and not self.error("charger", mono):
            self.unconfirmed_kw = expected_kw

    @property
    def _sure_soc(self) -> float | None:
        return None if self.soc_estimate.may_have_run else self.car.soc

    @property
    def _our_soc(self) -> float | None:
        """What the car on the cable is compared with."""
        return None if self.swap_check.anonymous else self._sure_soc

    def _note_whose_soc(self, device: Device, soc: float, mono: float) -> None:
        check = self.swap_check
        if soc <= PLACEHOLDER_SOC:
            return
        expected = self._sure_soc
        if check.due:
            self.soc_estimate.forget()
        seen_to_arrive = self._travels and self.since_trip.just_back and not check.due
        if device == "vehicle" or self._identity.confirmed or seen_to_arrive:
            check.note_own_reading()
        else:
            check.note_anonymous_reading(soc, expected, mono)

    def _may_be_another_car(self, constraints: Constraints) -> bool:
        """It takes no power and so cannot be read, although the last car had room."""
        check, soc = self.swap_check, self.soc_estimate.carried()
        return check.due and not check.wants_power and (soc or 0) < _full_soc(constraints)

    def _is_our_soc(self, charger_soc: float, mono: float) -> bool:
        """A charger's figure stands in for a silent car's, unless it seems to be a guest's."""
        identity = self._identity
        if self.reading("vehicle", mono).soc is not None or identity.guest:
            return False
        return identity.soc_fits(charger_soc, self._our_soc)

    def _pace(self, reading: Reading, constraints: Constraints, mono: float) -> float | None:
        """The most points a second by which the state of charge can have moved, if known."""
        if (self._was_out and reading.plugged) or mono - self.arrived < ARRIVING_S:
            return math.inf  # a whole trip may have gone by unseen
        swing_kw = max(constraints.top_kw, -constraints.levels_kw[0])
        return 2 * constraints.soc_per_s(swing_kw) if self.car.at_our_charger else None

    def _follow_odometer(self, km: float | None, constraints: Constraints) -> None:
        if km is not None and self._odometer_km and 0 < km - self._odometer_km < LONGEST_TRIP_KM:
            self.soc_estimate.add_driving(constraints.points_for_km(km - self._odometer_km))
            self._odometer_moves = True
        self._odometer_km = km or self._odometer_km

    def _follow_own_plug(self, vehicle: Reading) -> None:
        """A car that reports a new plug-in is in touch, so its odometer is up to date."""
        if vehicle.plugged is False:
            self._said_unplugged = True
        elif vehicle.plugged and self._said_unplugged and self.car.at_our_charger:
            self._said_unplugged = False
            reading = self.soc_estimate.last_reading
            driven_unread = not reading or self._seen_driving - reading[1] > UNWATCHED_S
            if vehicle.odometer_km and self._odometer_moves and not driven_unread:
                self.soc_estimate.note_current_odometer()

    def _uses_energy_unseen(self, mono: float) -> bool:
        car = self.car
        if car.at_our_charger:
            return False
        on_another_charger = car.dc or (car.at_our_charger is False and car.plugged)
        return bool(car.driving or on_another_charger or self.error("vehicle", mono))

    def _locate(self, car: Car, vehicle: Reading, wallbox: Reading, mono: float) -> Car:
        """A wallbox stays at home, so what it sees, or that it cannot be heard, places the car."""
        drawing = vehicle.plugged or vehicle.charging or (vehicle.power_kw or 0) > FLOWING_KW
        if not (drawing and wallbox.plugged is False):
            self._agreed = mono
        elif mono - self._agreed > LIVE_S:
            car = car._replace(away=True)
        self.left = self.left or bool(car.driving) or self._may_have_left(car)
        silent = wallbox.plugged is None and self.error("charger", mono)
        return car._replace(out_of_range=bool(self.left and silent and not vehicle.at_home))

    def _may_have_left(self, car: Car) -> bool:
        """It was off the cable, and then it may have run, or the wallbox soon fell silent."""
        if not (self._travels and (self._last_unplugged or self._identity.guest)):
            return False
        lost_at = self._sources["charger"].failing_since
        return car.driving is None or (lost_at is not None and lost_at - self.unplugged < LEAVING_S)


def _full_soc(constraints: Constraints) -> float:
    return min(FULL_SOC, (constraints.calibration.own_limit_soc or 100) - AT_LIMIT_POINTS)


def _merge(vehicle: Reading, charger: Reading, ours: bool) -> Car:
    plugged = vehicle.plugged if charger.plugged is None else charger.plugged and ours
    driving = vehicle.driving
    if plugged and (driving or vehicle.speed_kmh is not None):
        # Neither a wandering satellite fix nor a stuck flag may keep a plugged-in car uncharged.
        driving = (vehicle.speed_kmh or 0) >= SURELY_MOVING_KMH
    elif vehicle.speed_kmh is not None:
        driving = vehicle.speed_kmh >= MOVING_KMH or bool(driving)
    return Car(
        plugged=plugged,
        driving=driving,
        away=vehicle.at_home is False or charger.at_home is False,
        # The car calls our own bidirectional charger DC too, so the charger's report counts.
        dc=bool(vehicle.dc if charger.dc is None else charger.dc),
        fault=charger.fault,
        power_kw=vehicle.power_kw if charger.power_kw is None else charger.power_kw,
        charging=vehicle.charging if charger.charging is None else charger.charging,
        odometer_km=vehicle.odometer_km or None,
    )
