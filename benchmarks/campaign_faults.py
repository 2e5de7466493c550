"""What the campaign draws: a loop on a transport, and a fault at a moment."""

from dataclasses import dataclass

from drivers.device import AUTO, MANUAL
from hil.config.loop_file import Loop
from hil.workflows.live.emulation import build_emulator
from tests.support.stage import SAMPLE_TIMES, quick_loop

RIGS = tuple(SAMPLE_TIMES)
TRANSPORTS = (
    "modbus-tcp://127.0.0.1:0",
    "modbus-rtu-tcp://127.0.0.1:0",
    "modbus-rtu://",
    "modbus-ascii://",
    "serial://",
)
GAP_SAMPLES, RECONNECT_SAMPLES = 5, 30


@dataclass(frozen=True)
class Setting:
    rig: str
    url: str
    loop: Loop


def draw_setting(number, chance):
    """Each 25 numbers in a row cover every rig on every transport."""
    rig, url = RIGS[number % 5], TRANSPORTS[(number + number // 5) % 5]
    usual, sample, stable = quick_loop(rig), SAMPLE_TIMES[rig], rig != "reactor"
    plant = build_emulator(usual)
    noise = plant.rig.noise * chance.uniform(1, 3)
    emulator = {"seed": chance.randrange(2**31), "noise": noise, "quantum": chance.choice((0, 0, noise / 2))}
    # Narrower than the controller's own clamp, which would otherwise keep the limits for us.
    rest, step = round(plant.output), usual.limits.step
    limits = {"link_gap": GAP_SAMPLES * sample, "reconnect": RECONNECT_SAMPLES * sample}
    limits["out"] = [rest - step * chance.uniform(0.8, 1.2), rest + step * chance.uniform(0.8, 1.2)]
    limits |= {"duration": 3000 * sample, "safe_out": None}
    experiment, device = {}, {}
    if stable and chance.random() < 0.3:
        emulator["mode"] = "manual"
    elif stable and chance.random() < 0.15:
        experiment["excite"] = "setpoint"
    if stable and chance.random() < 0.15:
        experiment["setpoints"] = [50, 56]
        limits["out"][1] += step
    if chance.random() < 0.25:
        limits["safe_out"] = rest - 3
    if "excite" not in experiment and stable and chance.random() < 0.2:
        limits["out_rate"] = 0.4 * step / sample
    if url == "serial://":
        extra = chance.choice(([], ["heartbeat", "fault", "uptime"]))
        device = {"url": "serial:///unused", "registers": None, "extra_signals": extra}
    if "excite" not in experiment and stable:  # it throws the output unless each step waits for a scan
        emulator["controller"] = {"sums_error": chance.random() < 0.5}
    goal = {"output_noise": step / 8, "controller": "pi" if stable and chance.random() < 0.6 else "pid"}
    loop = quick_loop(rig, emulator=emulator, limits=limits, experiment=experiment, device=device, goal=goal)
    return Setting(rig, url, loop)


def _raise(stage, chance):
    raise RuntimeError("a fault in the program")


def _samples(stage, chance, fewest, most):
    return chance.randint(fewest, most) * stage.loop.sample_time


def _outage(fewest, most):
    def start(stage, chance):
        kind = chance.choice(("link_down", "link_silent"))
        stage.inject(kind, duration=_samples(stage, chance, fewest, most))

    return start


def _operate(stage, chance):
    now = stage.emulator.registers()
    signal = chance.choice(("mode", "sp", "out", "p", "i"))
    value = {"mode": AUTO if stage.emulator.manual else MANUAL, "sp": now["sp"] + 1.37}.get(signal)
    if signal == "out":
        value = sum(stage.loop.limits.out) / 2 + chance.uniform(-3, 3)
    stage.inject("operator", signal=signal, value=now[signal] * 0.9 if value is None else value)


def _spoil(*signals):
    def start(stage, chance):
        kind = chance.choice(("write_refused", "write_dropped", "write_clamped"))
        stage.inject(kind, signal=chance.choice(signals))

    return start


def _either(chance, low, high):
    return chance.choice((-1, 1)) * chance.uniform(low, high)


FAULTS = {
    "stop": lambda stage, chance: stage.bench.stop.set("interrupted"),
    "exception": _raise,
    "kill": lambda stage, chance: stage.kill(),
    "disk full": lambda stage, chance: stage.fill_the_disk(),
    "short gap": _outage(1, GAP_SAMPLES - 1),
    "long gap": _outage(GAP_SAMPLES + 3, RECONNECT_SAMPLES - 5),
    "link gone": _outage(3 * RECONNECT_SAMPLES, 4 * RECONNECT_SAMPLES),
    "stall": lambda stage, chance: stage.wait(_samples(stage, chance, GAP_SAMPLES + 2, 4 * GAP_SAMPLES)),
    "lost replies": lambda stage, chance: stage.inject("lost_reply", duration=_samples(stage, chance, 1, 12)),
    "late replies": lambda stage, chance: stage.inject(
        "late_reply", value=1.5 * stage.timeout, duration=_samples(stage, chance, 1, 2)
    ),
    "sensor frozen": lambda stage, chance: stage.inject("sensor_frozen"),
    "sensor NaN": lambda stage, chance: stage.inject("sensor_nan"),
    "sensor fault": lambda stage, chance: stage.inject("sensor_fault", value=chance.choice((None, 0.0))),
    "actuator dead": lambda stage, chance: stage.inject("actuator_dead"),
    "spikes": lambda stage, chance: stage.inject("spikes", value=chance.uniform(1, 4)),
    "load": lambda stage, chance: stage.inject(
        "load", value=_either(chance, 0.2, 3) * stage.loop.limits.step
    ),
    "gain change": lambda stage, chance: stage.inject("gain_change", value=chance.uniform(2, 5)),
    "reversed": lambda stage, chance: stage.inject("reversed"),
    "operator": _operate,
    "reboot": lambda stage, chance: stage.inject("reboot", duration=_samples(stage, chance, 1, 15)),
    "gain spoilt": _spoil("p", "i"),
    "gains torn": lambda stage, chance: stage.inject("write_torn"),
    "move spoilt": _spoil("out", "sp", "mode"),
}
# These make the driver wait for a reply in real time.
SILENT_FAULTS = ("short gap", "long gap", "link gone", "lost replies", "late replies", "reboot", "gains torn")
