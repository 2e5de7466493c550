"""A plant and the controller that runs it, on a clock that the caller moves."""

from collections.abc import Callable
from typing import NamedTuple

from drivers.config import DeviceConfig
from drivers.device import MANUAL, OTHER_MODE, Signal, Values
from firmware_sim.config import EmulatorConfig
from firmware_sim.faults import ONE_SIGNAL_KINDS, Fault, FaultSchedule
from firmware_sim.field.actuator import Actuator
from firmware_sim.field.disturbance import VaryingLoad
from firmware_sim.field.linearisation import with_instruments
from firmware_sim.field.sensor import Sensor
from firmware_sim.firmware import WriteRefused
from firmware_sim.forms import IdealGains
from firmware_sim.intake import Intake
from firmware_sim.start import Range, build_rig, first_tick, plant_value, power_up
from firmware_sim.ticks import TICKS_PER_SCAN, to_ticks
from firmware_sim.transfer import Transfer, Transfers
from firmware_sim.wiring import registers_of
from firmware_sim.write_faults import spoil

MAX_LOGGED_WRITES = 200_000  # then the older half is forgotten

Change = tuple[float, Signal, float]


class ReplyLost(Exception):
    """A write took effect, wholly or in part, but the client must hear nothing."""


class View(NamedTuple):
    """All that a client can learn of the signals at one moment."""

    values: Values  # where they are read
    written: Values  # the settings, where they are written
    sensor_good: bool


class Emulator:
    """`read`, `view` and `write` are what a client sees; the other members are the truth, for tests.

    They work whatever the state of the link: their caller honours `link_up` and `reply_delay`.
    """

    def __init__(
        self,
        config: EmulatorConfig,
        device: DeviceConfig,
        *,
        sample_time: float,
        pv_range: Range,
        out_range: Range,
        transfer: Transfer | Transfers | None = None,
    ) -> None:
        """The ranges are the loop's limits. They place an expression plant; a rig has its own."""
        self._config, self.quirks = config, config.controller
        self.device = device = self.quirks.true_device(device)
        self.scan_time = scan_time = device.pid.scan_time or sample_time
        self.rig = build_rig(config, transfer, scan_time, (pv_range, out_range))
        self._firmware = power_up(self.rig, config, device, scan_time=scan_time, sample_time=sample_time)
        shows = self.quirks.shows_working_setpoint
        self._intake = Intake(self._firmware, device, shows_working_setpoint=shows)
        self.memory = self._firmware.memory
        poll = self.quirks.gateway_poll
        self._poll_ticks = max(to_ticks(poll, scan_time), 1) if poll else 0
        self._image: View | None = None  # the gateway's, from its last poll
        self._usual_noise = self.rig.noise if config.noise is None else config.noise
        self._noises = config.plant_noises or {}
        self._ticks = now = first_tick(config, scan_time)
        self._load = self._drift_rate = self._drifted = self._booted_at = 0.0
        self._to_pv = config.sensor.characteristic() if config.sensor.curve else None
        self._sensor = Sensor(
            config.sensor,
            self.true_pv,
            seed=config.seed,
            quantum=config.quantum,
            refresh=self.quirks.refresh,
            scan_time=scan_time,
        )
        self._actuator = Actuator(
            config.actuator, self.output, self.rig.out_range, now=now, scan_time=scan_time
        )
        self._varying_load: VaryingLoad | None = None
        if config.load.wander or config.load.cycles:
            self._varying_load = VaryingLoad(config.load, seed=config.seed, scan_time=scan_time)
        self._faults = FaultSchedule()
        self._before_fault: dict[Signal, float] = {}

        self.writes: list[Change] = []
        self.operator_changes: list[Change] = []
        self.link_watchers: list[Callable[[], None]] = []  # each is called when `link_closed` changes
        self.link_up = True  # whether requests get through
        self.link_closed = False  # whether connections are closed and refused as well
        self.reply_delay = 0.0  # real seconds
        self._lowest_pv = self._highest_pv = self.true_pv
        self._lowest_output = self._highest_output = self.output

        self._sensor.scan(now, self.true_pv, self.noise_in(self.rig.condition))
        self._warm_up()
        for fault in config.faults:
            self.inject(fault)
        if poll:
            self._image = self.true_view()

    @property
    def time(self) -> float:
        return self._ticks / TICKS_PER_SCAN * self.scan_time

    @property
    def true_pv(self) -> float:
        return (self._to_pv.at(self.rig.pv) if self._to_pv else self.rig.pv) + self._drifted

    @property
    def output(self) -> float:
        return self._firmware.output

    @property
    def setpoint(self) -> float:
        return self._firmware.setpoint

    @property
    def working_setpoint(self) -> float:
        """The one that the PID follows, which a ramp keeps behind `setpoint`."""
        return self._firmware.working_setpoint

    @property
    def manual(self) -> bool:
        return self._firmware.mode == MANUAL

    @property
    def sensor_good(self) -> bool:
        """As far as the firmware can tell."""
        return self._sensor.good

    @property
    def gains(self) -> IdealGains:
        return self._firmware.pid.gains.ideal()

    @property
    def pv_extremes(self) -> Range:
        return self._lowest_pv, self._highest_pv

    @property
    def output_extremes(self) -> Range:
        return min(self._lowest_output, self.output), max(self._highest_output, self.output)

    @property
    def conditions(self) -> tuple[str, ...]:
        return self.rig.conditions

    def noise_in(self, condition: str) -> float:
        return self._noises.get(condition, self._usual_noise)

    def set_condition(self, name: str) -> None:
        self.rig.set_condition(name)

    def resting_pv(self, output: float) -> float | None:
        """Where a constant output leads, or None for a plant that does not settle by itself."""
        value = self.rig.resting_pv(self._config.actuator.characteristic().at(output))
        return None if value is None else self._config.sensor.characteristic().at(value)

    def linearised(self, pv: float | None = None, condition: str | None = None) -> Transfer:
        """From the output to the reading, for small moves about rest at `pv`; by default where it is now."""
        actuator, sensor, rig = self._config.actuator, self._config.sensor, self.rig
        value = rig.pv if pv is None else plant_value(self._config, pv)
        gain = sensor.characteristic().slope_at(value)
        if actuator.curve:
            to_drive = actuator.characteristic()
            gain *= to_drive.slope_at(to_drive.inverse(rig.resting_drive(value), near=self.output))
        return with_instruments(rig.linearised(value, condition), gain, actuator, sensor)

    def advance_to(self, time: float) -> None:
        """Run every scan and fault up to `time`, those at it included. A time gone by changes nothing."""
        end = to_ticks(time, self.scan_time)
        if self._poll_ticks and (last_poll := end - end % self._poll_ticks) > self._ticks:
            self._advance_to(last_poll)
            self._image = self.true_view()
        self._advance_to(end)

    def read(self) -> dict[Signal, float]:
        return self.registers() if self._image is None else dict(self._image.values)

    def view(self) -> View:
        return self._image or self.true_view()

    def true_view(self) -> View:
        return View(self.registers(), self._intake.as_written(), self._sensor.good)

    def registers(self) -> dict[Signal, float]:
        """What `read` gives where there is no gateway in between."""
        firmware = self._firmware
        values = self._intake.as_read()
        values["pv"] = firmware.shown("pv", self._sensor.reading)
        if "fault" in firmware.signals:
            values["fault"] = float(self._sensor.reports_fault)
        if "uptime" in firmware.signals:
            uptime, cell = self.time - self._booted_at, firmware.cells.get("uptime")
            values["uptime"] = uptime if cell is None else cell.held(cell.wrapped(uptime))
        return values

    def write(self, values: Values) -> None:
        """One request from a client. Raises WriteRefused or ReplyLost."""
        time = self.time
        self.writes.extend((time, signal, value) for signal, value in values.items())
        if len(self.writes) > MAX_LOGGED_WRITES:
            del self.writes[: MAX_LOGGED_WRITES // 2]
        try:
            self._firmware.check(values)
        except WriteRefused:
            if self.quirks.bad_values == "dropped":
                return
            raise
        guards_output = self.quirks.output_in_auto == "refused"
        if guards_output and "out" in values and self._intake.as_written()["mode"] != MANUAL:
            raise WriteRefused("out can be written in manual only")
        answered = True
        if self._faults.active:
            values, answered = spoil(values, self._faults, self._before_fault, self._firmware)
        self._intake.write(values, at_scan=self._ticks % TICKS_PER_SCAN == 0)
        if not answered:
            raise ReplyLost

    def operate(self, values: Values) -> None:
        """A change at the panel, which no fault or lock stops. Raises WriteRefused."""
        self._firmware.check(values)
        self._at_panel(values)
        self.operator_changes.extend((self.time, signal, value) for signal, value in values.items())

    def retune(self, registers: Values) -> None:
        """New gains at the panel, with the integral set so that the output does not jump."""
        self.operate(registers)
        self._firmware.even_out()

    def inject(self, fault: Fault) -> None:
        """A fault whose time has come starts at once, and lasts its whole duration."""
        if fault.kind == "operator":
            self._check_operator(fault)
        elif fault.kind in ONE_SIGNAL_KINDS and fault.target not in self._firmware.signals:
            raise ValueError(f"emulator.faults: this device has no {fault.target}")
        start = max(to_ticks(fault.at, self.scan_time), self._ticks)
        duration = 0.0 if fault.kind == "operator" else fault.duration
        end = None if duration is None else start + to_ticks(duration, self.scan_time)
        self._faults.add(fault, start, end)
        self._advance_to(self._ticks)

    def _at_panel(self, values: Values) -> None:
        self._intake.override(values)
        self._firmware.apply(values)

    def _advance_to(self, end: int) -> None:
        while (change := self._faults.next_change) is not None and change <= end:
            self._run_until(change)
            self._change_fault(*self._faults.pop())
        self._run_until(end)

    def _run_until(self, end: int) -> None:
        rig, firmware, sensor, actuator = self.rig, self._firmware, self._sensor, self._actuator
        now, intake, noises = self._ticks, self._intake, self._noises
        switching, varying_load, to_pv = actuator.switching, self._varying_load, self._to_pv
        if now < end:
            intake.end_instant()
            self._note_output()  # not sooner, since a later write of the same instant could undo it
        while now < end:
            next_scan = now - now % TICKS_PER_SCAN + TICKS_PER_SCAN
            stop = next_scan if next_scan < end else end
            drive = actuator.drive(firmware.output, now) + self._load
            if varying_load:
                drive += varying_load.at(now)
            if switching:
                stop, rig.mean_drive = min(stop, switching.next_edge), switching.mean
            seconds = (stop - now) / TICKS_PER_SCAN * self.scan_time
            rig.advance(drive, seconds)
            self._drifted += self._drift_rate * seconds
            pv = (to_pv.at(rig.pv) if to_pv else rig.pv) + self._drifted
            if pv < self._lowest_pv:
                self._lowest_pv = pv
            elif pv > self._highest_pv:
                self._highest_pv = pv
            if stop == next_scan:
                sensor.scan(stop, pv, noises.get(rig.condition, self._usual_noise))
                if intake.waiting:
                    intake.deliver()
                firmware.scan(sensor.reading, sensor.good)
                self._note_output()
            self._ticks = now = stop

    def _warm_up(self) -> None:
        """The extremes count from time 0."""
        self._run_until(0)
        self._lowest_pv = self._highest_pv = self.true_pv
        self._lowest_output = self._highest_output = self.output

    def _note_output(self) -> None:
        output = self._firmware.output
        if output < self._lowest_output:
            self._lowest_output = output
        elif output > self._highest_output:
            self._highest_output = output

    def _change_fault(self, fault: Fault, starts: bool) -> None:
        faults, firmware = self._faults, self._firmware
        if fault.kind == "reboot":
            self._booted_at = self.time  # at its end too, so that uptime counts from the link's return
            if starts:
                self._intake.reboot()
        elif starts and fault.kind == "operator":
            panel: dict[Signal, float] = {"mode": MANUAL} if fault.target == "out" else {}
            self._at_panel({**panel, fault.target: fault.size})
            self.operator_changes.append((self.time, fault.target, fault.size))
        elif starts and fault.kind in ONE_SIGNAL_KINDS:
            setting = self._intake.as_written()[fault.target]
            self._before_fault[fault.target] = firmware.shown(fault.target, setting)
        self._sensor.follow(faults)
        self._actuator.follow(faults, firmware.output, self._ticks)
        self._load, self._drift_rate = faults.total("load"), faults.total("drift")
        self.reply_delay = late.size if (late := faults.latest("late_reply")) else 0.0
        closed = faults.latest("link_down", "reboot") is not None
        self.link_up = not closed and faults.latest("link_silent") is None
        if closed != self.link_closed:
            self.link_closed = closed
            for watcher in self.link_watchers:
                watcher()

    def _check_operator(self, fault: Fault) -> None:
        if fault.target == "mode" and fault.value == OTHER_MODE:
            if (mode := registers_of(self.device).get("mode")) and mode.table == "coil":
                raise ValueError("emulator.faults: a mode held in a coil has no third value")
            return
        try:
            self._firmware.check({fault.target: fault.size})
        except WriteRefused as error:
            raise ValueError(f"emulator.faults: {error}") from None
