"""Builds the plant and the firmware as they are at time 0."""

from drivers.config import DeviceConfig
from drivers.device import AUTO, MANUAL, Signal
from firmware_sim.config import EmulatorConfig
from firmware_sim.encoding import to_setting_digits
from firmware_sim.firmware import LARGEST_SETTING, Firmware
from firmware_sim.forms import gain_registers
from firmware_sim.rigs import new_rig
from firmware_sim.rigs.base import Rig
from firmware_sim.rigs.neighbour import NeighbourSettings, TwoLoopRig
from firmware_sim.ticks import TICKS_PER_SCAN
from firmware_sim.transfer import Transfer, Transfers
from firmware_sim.wiring import registers_of

Range = tuple[float, float]
Limits = tuple[Range, Range]  # of the measurement and of the output

DEFAULT_WATCHDOG = 10.0  # seconds, or samples where those are longer
MAX_SCANS_BEFORE_START = 1_000_000


def plant_value(config: EmulatorConfig, pv: float) -> float:
    """The rig's own value behind this PV."""
    return config.sensor.characteristic().inverse(pv, near=pv)


def first_tick(config: EmulatorConfig, scan_time: float) -> int:
    """The scan at which the warm-up begins."""
    if config.warm_up > MAX_SCANS_BEFORE_START * scan_time:
        raise ValueError(f"emulator.warm_up: must be at most {MAX_SCANS_BEFORE_START} scans")
    return -round(config.warm_up / scan_time) * TICKS_PER_SCAN


def build_rig(
    config: EmulatorConfig, transfer: Transfer | Transfers | None, scan_time: float, limits: Limits
) -> Rig:
    pv_range, out_range = limits
    if config.rig is not None:
        rig = new_rig(config.rig)
        if isinstance(rig, TwoLoopRig):
            noise = rig.noise if config.noise is None else config.noise
            rig.serve(config.loop, config.neighbour or NeighbourSettings(), seed=config.seed, noise=noise)
    elif transfer is None:
        raise ValueError("emulator.plant: the expression must be parsed and given as `transfer`")
    else:
        # Imported here because it brings in numpy and scipy, which the shipped rigs do without.
        from firmware_sim.rigs.family import LinearFamily
        from firmware_sim.rigs.linear import LinearPlant
        from firmware_sim.rigs.scheduled import ScheduledPlants

        pv = plant_value(config, sum(pv_range) / 2 if config.resting_pv is None else config.resting_pv)
        output = sum(out_range) / 2 if config.output is None else config.output
        drive = config.actuator.characteristic().at(output)
        places = {name: plant_value(config, place) for name, place in (config.plant_pvs or {}).items()}
        try:
            if isinstance(transfer, Transfer):
                rig = LinearPlant(transfer, pv=pv, drive=drive, scan_time=scan_time)
            elif places:
                rig = ScheduledPlants(transfer, places, pv=pv, drive=drive, scan_time=scan_time)
            else:
                rig = LinearFamily(transfer, pv=pv, drive=drive, scan_time=scan_time)
        except ValueError as error:
            raise ValueError(f"emulator.plant: {error}") from None
        rig.out_range = out_range
    if config.out_range is not None:
        rig.out_range = config.out_range
    if config.condition is not None:
        rig.set_condition(config.condition)
    return rig


def power_up(
    rig: Rig, config: EmulatorConfig, device: DeviceConfig, *, scan_time: float, sample_time: float
) -> Firmware:
    """Bring the rig to its starting state, and return the firmware that is found running it."""
    to_drive, to_pv = config.actuator.characteristic(), config.sensor.characteristic()
    value = None if config.output is None else rig.resting_pv(to_drive.at(config.output))
    if value is None:
        value = rig.pv if config.resting_pv is None else plant_value(config, config.resting_pv)
    drive, output = rig.rest_at(value), config.output
    lowest, highest = config.controller.output_limits(rig.out_range)
    if output is None:
        output = to_drive.inverse(drive, near=(lowest + highest) / 2)
    if not lowest <= output <= highest:
        raise ValueError(
            f"emulator: the start needs an output of {output:g}, outside {lowest:g} to {highest:g}"
        )
    if config.initial_offset:
        if config.initial_offset_time > MAX_SCANS_BEFORE_START * scan_time:
            raise ValueError(f"emulator.initial_offset_time: must be at most {MAX_SCANS_BEFORE_START} scans")
        rig.advance(to_drive.at(output) + config.initial_offset, config.initial_offset_time)
        if not abs(rig.pv) < LARGEST_SETTING:
            raise ValueError("emulator.initial_offset_time: the plant runs away in that time")

    mode = config.mode or ("auto" if config.rig else "manual")
    settings: dict[Signal, float] = {
        "mode": AUTO if mode == "auto" and device.has_pid else MANUAL,
        "sp": to_pv.at(value) if config.setpoint is None else config.setpoint,
        "out": output,
        **_found_gains(rig, config, device),
    }
    firmware = Firmware(
        device,
        settings,
        pv=to_pv.at(rig.pv),
        scan_time=scan_time,
        out_range=(lowest, highest),
        watchdog=config.watchdog or DEFAULT_WATCHDOG * max(1.0, sample_time),
        setpoint_tracking=config.setpoint_tracking,
        quirks=config.controller,
    )
    for signal, cell in firmware.cells.items():
        if signal in settings and not cell.fits(settings[signal]):
            raise ValueError(
                f"emulator: the starting {signal}, {settings[signal]:g}, does not fit its register"
            )
    return firmware


def _found_gains(rig: Rig, config: EmulatorConfig, device: DeviceConfig) -> dict[Signal, float]:
    kc, ti, td = (config.gains.kc, config.gains.ti, config.gains.td) if config.gains else rig.found_gains
    if td and "d" not in device.signals:
        raise ValueError("emulator.gains.td: the device has no d register")
    if not (kc or config.gains) and device.output_follows_gain:
        kc, ti = 0.01, 1000.0  # with no gain, such a block can have no output
    registers = gain_registers(device.pid, kc, ti, td)
    if config.gains and config.gains.b is not None:
        registers["b"] = config.gains.b
    if config.gains and config.gains.c is not None:
        registers["c"] = config.gains.c
    if not registers_of(device):
        return {signal: to_setting_digits(value) for signal, value in registers.items()}
    return registers
