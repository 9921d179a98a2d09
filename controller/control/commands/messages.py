"""The commands of the grid operator and of the driver, as they travel on the wire."""

import json
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from controller.config.sections import AnyCase, Caution
from controller.errors import InputError
from controller.time import Weekday
from hw.settings import Section, explain

MAX_COMMAND_BYTES = 64 * 1024
MAX_ID_LENGTH = 128
MAX_STEPS = 300

Source = Literal["grid", "driver"]


def _near_our_time(instant: datetime) -> datetime:
    if not 1971 <= instant.year <= 2200:
        raise ValueError(f"the year {instant.year} is out of range")
    return instant


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it must hold printable characters only")
    return text


def _either_form(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    """One message, where pydantic gives one for each form."""
    try:
        return validate(value)
    except ValidationError as error:
        own = [each["ctx"]["error"] for each in error.errors() if each["type"] == "value_error"]
        forms = "give HH:MM, or a date and time with a timezone, like 2027-02-03T07:00+01:00"
        raise ValueError(own[0] if own else f"{forms}, not {value!r:.40}") from None


Id = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
    Field(min_length=1, max_length=MAX_ID_LENGTH),
    AfterValidator(_printable),
]
Instant = Annotated[AwareDatetime, AfterValidator(_near_our_time)]
TimeOfDay = Annotated[str, Field(pattern=r"^([01]?[0-9]|2[0-3]):[0-5][0-9]$")]
TimeOrInstant = Annotated[TimeOfDay | Instant, WrapValidator(_either_form)]
Number = Annotated[float, Field(strict=True, ge=-1e6, le=1e6)]
Cap = Annotated[float, Field(strict=True, ge=0, le=1e6)]
Minutes = Annotated[int, Field(strict=True, ge=1, le=10**6)]


class Addressed(Section):
    id: Id = Field(description="Unique for each command. A repeat changes nothing.")


class Timed(Addressed):
    start: Instant | None = Field(None, description="At once if left out.")
    end: Instant


class Limit(Timed):
    """A cap on power for a window. Overlapping limits give the lowest."""

    type: Literal["limit"]
    max_kw: Cap | None = Field(None, description="The most that may be drawn from the grid.")
    max_export_kw: Cap | None = Field(None, description="The most that may be fed to the grid.")

    @model_validator(mode="after")
    def _caps_something(self) -> Self:
        if self.max_kw is None and self.max_export_kw is None:
            raise ValueError("a limit needs max_kw or max_export_kw")
        return self


class Schedule(Addressed):
    """Caps on import, one after another. It replaces the schedule of the same name at once."""

    type: Literal["schedule"]
    name: Id
    serial: int = Field(
        strict=True, ge=0, lt=2**53, description="It must be above that of the schedule held."
    )
    start: Instant = Field(description="Of the first step. It must not be in the future.")
    steps: tuple[tuple[Minutes, Cap], ...] = Field(
        min_length=1, max_length=MAX_STEPS, description="Pairs of minutes and max_kw."
    )
    firm_minutes: int | None = Field(
        None,
        strict=True,
        ge=0,
        le=10**6,
        description="From start. Later limits are provisional: they are obeyed, but for 24 hours "
        "the car plans as if they will be lifted. Null means that all are firm.",
    )


class Dispatch(Timed):
    """A power for a window."""

    type: Literal["dispatch"]
    kw: Number = Field(description="Positive charges the car, negative discharges it.")


class PriceOffset(Timed):
    """An amount added to the import and the export price for a window."""

    type: Literal["price_offset"]
    per_kwh: Number = Field(description="In the car's currency. Negative invites charging.")


class Cancel(Addressed):
    """Ends a command of the same sender."""

    type: Literal["cancel"]
    target: Id | None = Field(
        None,
        description="Its id, or a schedule's name. "
        "A driver who names none ends all one-off commands.",
    )


class RollCall(Addressed):
    """Asks only for an answer, which shows who is in a group."""

    type: Literal["roll_call"]


class ChargeNow(Addressed):
    """Charge at full power until the car is unplugged."""

    type: Literal["charge_now"]
    end: Instant | None = Field(None, description="A day from now if left out.")


class ReadyBy(Addressed):
    """Reach a state of charge by a time, once or every week."""

    type: Literal["ready_by"]
    soc: float = Field(strict=True, gt=0, le=100)
    time: TimeOrInstant = Field(description="Local HH:MM, or ISO 8601 with an offset.")
    days: tuple[Annotated[Weekday, AnyCase], ...] = Field((), description="Repeat on these days.")
    above_max_soc: bool = Field(
        False, description="Allow it this once. A weekly target always may."
    )

    @model_validator(mode="after")
    def _weekly_needs_a_time_of_day(self) -> Self:
        if self.days and not isinstance(self.time, str):
            raise ValueError("with days, give the time as HH:MM")
        return self


class Journey(Addressed):
    """Be ready to drive a distance at a time, and expect that energy to be used."""

    type: Literal["journey"]
    time: TimeOrInstant = Field(description="Local HH:MM, or ISO 8601 with an offset.")
    km: float = Field(strict=True, gt=0, le=5000, description="Until the car is next charged.")
    above_max_soc: bool = Field(False, description="Go above max_soc if the distance needs it.")


class Pause(Addressed):
    """Neither charge nor discharge until a time, except to keep the reserve."""

    type: Literal["pause"]
    end: TimeOrInstant = Field(description="Local HH:MM, or ISO 8601 with an offset.")


class SetCaution(Addressed):
    """Use this caution in place of the configured one."""

    type: Literal["caution"]
    level: Caution


class GridQuote(Addressed):
    """Asks what a command would cost the driver, without giving it."""

    type: Literal["quote"]
    command: Annotated[Limit | Dispatch, Field(discriminator="type")]


class DriverQuote(Addressed):
    """Asks what a command would cost, without giving it."""

    type: Literal["quote"]
    command: Annotated[
        ChargeNow | ReadyBy | Journey | Pause | SetCaution, Field(discriminator="type")
    ]


GridCommand = Limit | Schedule | Dispatch | PriceOffset | Cancel | GridQuote | RollCall
DriverCommand = ChargeNow | ReadyBy | Journey | Pause | SetCaution | Cancel | DriverQuote
Command = GridCommand | DriverCommand

MODELS: dict[Source, dict[str, type[Command]]] = {
    "grid": {
        "limit": Limit,
        "schedule": Schedule,
        "dispatch": Dispatch,
        "price_offset": PriceOffset,
        "cancel": Cancel,
        "quote": GridQuote,
        "roll_call": RollCall,
    },
    "driver": {
        "charge_now": ChargeNow,
        "ready_by": ReadyBy,
        "journey": Journey,
        "pause": Pause,
        "caution": SetCaution,
        "cancel": Cancel,
        "quote": DriverQuote,
    },
}
_ID: TypeAdapter[str] = TypeAdapter(Id)


def decode(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"a command may be {MAX_COMMAND_BYTES} bytes at most")
    try:
        document = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the command is not JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError("a command is a JSON object with an id and a type")
    return document


def id_of(document: dict[str, Any]) -> str | None:
    """The id to answer to, even where the rest of the command is wrong."""
    try:
        return _ID.validate_python(document.get("id"))
    except ValidationError:
        return None


def parse(source: Source, document: dict[str, Any]) -> Command:
    kind = document.get("type")
    model = MODELS[source].get(kind) if isinstance(kind, str) else None
    if model is None:
        raise InputError(f"type must be one of {', '.join(MODELS[source])}, not {kind!r:.40}")
    if kind == "quote" and isinstance(document.get("command"), dict):
        document = document | {"command": {"id": document.get("id")} | document["command"]}
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error, model)) from None
