"""The [device] section of a loop file."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictStr, field_validator, model_validator

from drivers.device import Signal
from drivers.pid_form import PidForm
from drivers.registers import Register, RegisterMap
from drivers.schemes import NETWORK_SCHEMES
from drivers.settings import Flag, Number, Settings, Text, WholeNumber
from drivers.steps import EnableStep, Precondition, RestoreStep
from drivers.url import Endpoint, parse_url

ExtraSignal = Literal["b", "c", "heartbeat", "fault", "uptime"]

_LINE_SIGNALS: tuple[Signal, ...] = ("pv", "sp", "out", "mode", "p", "i", "d")
_LONGEST_TIMEOUT = 60.0  # seconds
_TCLAB_COUNT = 0.322  # degrees


class AboutProfile(Settings):
    """What is kept of a profile, besides its tables, once it has filled in a loop file."""

    title: Text
    version: WholeNumber
    provisional: Flag = False
    cautions: tuple[Text, ...] = ()


class DeviceConfig(Settings):
    url: StrictStr
    unit: WholeNumber = 1
    timeout: Number = 1.0  # real seconds to wait for one reply
    registers: RegisterMap | None = None
    pid: PidForm = PidForm()
    extra_signals: tuple[ExtraSignal, ...] = ()
    profile: Text | None = None
    about: AboutProfile | None = None
    stated: dict[Text, Text | WholeNumber] = Field(default_factory=dict)  # answers to the profile's questions
    write_function: Literal[6, 16] | None = None  # None: 6 for one word, if the device has it
    max_read: Annotated[WholeNumber, Field(ge=1, le=125)] = 125  # words in one request
    max_write: Annotated[WholeNumber, Field(ge=1, le=123)] = 123
    gap: Annotated[Number, Field(ge=0, le=10)] = 0.0  # real seconds from a reply to the next request
    echo: Flag = False  # the adapter returns each request before its reply
    pulse: Annotated[Number, Field(ge=0, le=10)] = 0.25  # real seconds for which mode.activate is held
    # Where manual does not start from the present output, that is written just before or after the mode.
    manual_entry: Literal["bumpless", "write_before", "write_after"] = "bumpless"
    enable: Annotated[tuple[EnableStep, ...], Field(max_length=16)] = ()
    restore: Annotated[tuple[RestoreStep, ...], Field(max_length=16)] = ()
    require: dict[Text, Precondition] = Field(default_factory=dict, max_length=32)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parse_url(url)
        return url

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: int) -> int:
        if not 0 <= unit <= 255:
            raise ValueError(f"must be from 0 to 255, not {unit}")
        return unit

    @field_validator("timeout")
    @classmethod
    def _check_timeout(cls, timeout: float) -> float:
        if not 0 < timeout <= _LONGEST_TIMEOUT:
            raise ValueError(f"must be above 0 and at most {_LONGEST_TIMEOUT:g} seconds, not {timeout:g}")
        return timeout

    @model_validator(mode="after")
    def _check_against_scheme(self) -> Self:
        scheme = self.endpoint.scheme
        if scheme == "tclab":
            if self.registers is not None or self.extra_signals:
                raise ValueError("a TCLab has fixed signals: remove [device.registers] and extra_signals")
            if self.pid.scan_time is not None:
                raise ValueError("a TCLab's PID runs on this computer at sample_time: remove pid.scan_time")
            if self.pid.pv_filter:
                raise ValueError("a TCLab's PID runs on this computer, with no filter: remove pid.pv_filter")
            return self
        if scheme == "serial":
            if self.registers is not None:
                raise ValueError("a serial:// rig names its signals itself: remove [device.registers]")
            return self
        if self.registers is None:
            raise ValueError("a Modbus device needs the table [device.registers]")
        if self.extra_signals:
            raise ValueError("extra_signals is for serial:// rigs; list them in [device.registers] instead")
        if self.unit == 0 and scheme != "modbus-tcp":
            line = "the line behind the gateway" if scheme in NETWORK_SCHEMES else "the line"
            raise ValueError(f"unit 0 would address every device on {line}; give this device's own unit")
        return self

    @model_validator(mode="after")
    def _check_against_registers(self) -> Self:
        if self.stated and self.profile is None:
            raise ValueError("[device.stated] answers the questions of a profile, but none is named")
        if self.registers is None:
            for key in ("write_function", "gap", "echo", "enable", "restore", "require"):
                if getattr(self, key):
                    raise ValueError(f"{key} is for Modbus devices")
            return self
        for signal, register in self.registers.items():
            if register.width > self.max_read:
                raise ValueError(f"{signal} takes {register.width} words, which is more than max_read")
        widths = {name: point.width for name, point in self.registers.write_points()}
        widths |= {f"enable[{k}]": step.port.width for k, step in enumerate(self.enable)}
        widths |= {f"restore[{k}]": step.width for k, step in enumerate(self.restore)}
        if self.registers.output_follows_p:
            widths["out.write with p"] = self.registers.out.written.width + self.registers.p.written.width
        for name, width in widths.items():
            if width > self.longest_write:
                limit = "write_function = 6" if self.write_function == 6 else "max_write"
                raise ValueError(
                    f"{name} takes {width} words, which {limit} would split; the device could act on half"
                )
        return self

    @property
    def longest_write(self) -> int:
        return 1 if self.write_function == 6 else self.max_write

    def register_of(self, signal: Signal) -> Register | None:
        register: Register | None = getattr(self.registers, signal, None)
        return register

    def resolution_of(self, signal: Signal) -> float:
        """One count of a whole-number register; otherwise 0."""
        register = self.register_of(signal)
        points = (register, register.written) if register else ()
        return max((abs(each.scaled(1) - each.scaled(0)) for each in points if each.is_whole), default=0.0)

    @property
    def endpoint(self) -> Endpoint:
        return parse_url(self.url)

    @property
    def converter_step(self) -> float:
        """One count of the sensor's converter, where readings are averages that hide it; otherwise 0."""
        return _TCLAB_COUNT if self.endpoint.scheme == "tclab" else 0.0

    @property
    def has_pid(self) -> bool:
        """If not, it is always in manual, and gains are run from this computer."""
        return self.endpoint.scheme != "tclab"

    @property
    def signals(self) -> frozenset[Signal]:
        if not self.has_pid:
            return frozenset((*_LINE_SIGNALS, "b"))
        if self.registers is None:
            return frozenset((*_LINE_SIGNALS, *self.extra_signals))
        return frozenset(signal for signal, _ in self.registers.items())

    def is_volatile(self, signal: Signal) -> bool:
        """Whether writes to the signal are known not to wear the device's EEPROM."""
        if self.registers is None:
            return True
        return any(name == signal and register.volatile for name, register in self.registers.items())
