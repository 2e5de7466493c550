"""Builds the plant and the firmware as they are at time 0."""

from drivers.config import DeviceConfig
from drivers.device import AUTO, MANUAL, Signal
from firmware_sim.config import EmulatorConfig
from firmware_sim.encoding import to_setting_digits
from firmware_sim.firmware import LARGEST_SETTING, Firmware
from firmware_sim.forms import gain_registers
from firmware_sim.rigs import new_rig
from firmware_sim.rigs.base import Rig
from firmware_sim.transfer import Transfer, Transfers
from firmware_sim.wiring import registers_of

Range = tuple[float, float]
Limits = tuple[Range, Range]  # of the measurement and of the output

DEFAULT_WATCHDOG = 10.0  # seconds, or samples where those are longer
MAX_OFFSET_SCANS = 1_000_000


def build_rig(
    config: EmulatorConfig, transfer: Transfer | Transfers | None, scan_time: float, limits: Limits
) -> Rig:
    pv_range, out_range = limits
    if config.rig is not None:
        rig = new_rig(config.rig)
    elif transfer is None:
        raise ValueError("emulator.plant: the expression must be parsed and given as `transfer`")
    else:
        # Imported here because it brings in numpy and scipy, which the shipped rigs do without.
        from firmware_sim.rigs.family import LinearFamily
        from firmware_sim.rigs.linear import LinearPlant
        from firmware_sim.rigs.scheduled import ScheduledPlants

        pv = sum(pv_range) / 2 if config.resting_pv is None else config.resting_pv
        drive = sum(out_range) / 2 if config.output is None else config.output
        try:
            if isinstance(transfer, Transfer):
                rig = LinearPlant(transfer, pv=pv, drive=drive, scan_time=scan_time)
            elif config.plant_pvs:
                rig = ScheduledPlants(transfer, config.plant_pvs, pv=pv, drive=drive, scan_time=scan_time)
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
    pv = None if config.output is None else rig.resting_pv(config.output)
    if pv is None:
        pv = rig.pv if config.resting_pv is None else config.resting_pv
    resting_drive = rig.rest_at(pv)
    output = resting_drive if config.output is None else config.output
    lowest, highest = config.controller.output_limits(rig.out_range)
    if not lowest <= output <= highest:
        raise ValueError(
            f"emulator: the start needs an output of {output:g}, outside {lowest:g} to {highest:g}"
        )
    if config.initial_offset:
        if config.initial_offset_time > MAX_OFFSET_SCANS * scan_time:
            raise ValueError(f"emulator.initial_offset_time: must be at most {MAX_OFFSET_SCANS} scans")
        rig.advance(output + config.initial_offset, config.initial_offset_time)
        if not abs(rig.pv) < LARGEST_SETTING:
            raise ValueError("emulator.initial_offset_time: the plant runs away in that time")

    mode = config.mode or ("auto" if config.rig else "manual")
    settings: dict[Signal, float] = {
        "mode": AUTO if mode == "auto" and device.has_pid else MANUAL,
        "sp": pv if config.setpoint is None else config.setpoint,
        "out": output,
        **_found_gains(rig, config, device),
    }
    firmware = Firmware(
        device,
        settings,
        pv=rig.pv,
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
