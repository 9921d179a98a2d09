"""The ways in which OCPP wallboxes differ. With none set, it behaves like MicroOcpp."""

from hw.settings import Section


class OcppHabits(Section):
    # The link
    subprotocol: str | None = "ocpp1.6"
    password: str | None = None
    redial_s: float = 0  # FoxESS waits minutes
    boots_on_reconnect: bool = False
    never_boots: bool = False  # Wallbox Pulsar Pro
    unsupported: tuple[str, ...] = ()  # actions that it answers with an error
    unanswered: tuple[str, ...] = ()
    invalid_json: bool = False  # Grizzl-E: it garbles its configuration, and then restarts
    clock_error_s: float = 0  # even after it has been told the time
    empty_vendor: bool = False
    lower_case_keys: bool = False

    # Starting
    needs_remote_start: bool = False
    free_vend_key: bool = False  # MicroOcpp's key that makes it start by itself after all
    known_tag: str | None = None  # Alfen: the only tag that starts it
    stays_finishing: bool = False  # Autel: after a stop, until it restarts
    breaks_on_availability: bool = False  # EN+: ChangeAvailability restarts it
    fault: str | None = None

    # Profiles
    refused_purposes: tuple[str, ...] = ()
    ignored_purposes: tuple[str, ...] = ()  # accepted, to no effect
    no_smart_charging: bool = False  # Heidelberg
    only_level_zero: bool = False  # ABB: although it reports more
    watts_only: bool = False  # Huawei
    hides_unit: bool = False
    needs_relative: bool = False  # Wallbox Pulsar: it accepts and ignores the other kinds
    silent_on_absolute: bool = False  # Timxon
    max_periods: int = 24
    ignores_several_periods: bool = False  # go-e: the whole profile has no effect
    first_period_only: bool = False
    ignores_first_limit: bool = False  # go-e: the first after 0 A
    stuck_after_fault: bool = False  # BMW: its TxProfile stays until it restarts
    amp_steps: tuple[int, ...] = ()  # NEcharge: it refuses other limits
    old_profile_amps: float | None = None  # left by an earlier central system

    # The meter
    refused_measurands: tuple[str, ...] = ()
    most_measurands: int | None = None  # ABB: it accepts more, and then restarts in a loop
    min_sample_s: float = 0  # Easee samples every 30 s
    no_meter: bool = False
    no_idle_power: bool = False  # Mennekes
    power_by_phase: bool = False
    kilo_units: bool = False
