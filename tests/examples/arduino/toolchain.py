"""Compiles the example sketch for an Uno, and the harness that runs it, with Debian's packages."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support.broker import require_program
from tests.support.places import ROOT

HERE = Path(__file__).resolve().parent
SKETCH = ROOT / "examples" / "arduino" / "hil_rig" / "hil_rig.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores" / "arduino"
PACKAGES = {
    "arduino-core-avr": CORE / "Arduino.h",
    "avr-libc": Path("/usr/lib/avr/include/avr/io.h"),
    "libsimavr-dev": Path("/usr/include/simavr/sim_avr.h"),
    "libelf-dev": Path("/usr/include/libelf.h"),
}

# As in the core's platform.txt and boards.txt.
UNO = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO_AVR_UNO", "-DARDUINO_ARCH_AVR"]
UNO += ["-Os", "-flto", "-ffunction-sections", "-fdata-sections"]
UNO += [f"-I{CORE}", f"-I{ARDUINO / 'variants' / 'standard'}"]
CPP = ["-x", "c++", "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]
CORE_C = ["hooks.c", "wiring.c", "wiring_analog.c", "wiring_digital.c"]
CORE_CPP = ["abi.cpp", "main.cpp", "Print.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp"]


def require_tools():
    """Without them the test is skipped, or under CI fails."""
    require_program("avr-gcc")
    require_program("gcc")
    for package, header in PACKAGES.items():
        if not header.exists():
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{package} is not installed")


def _run(folder, *command):
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def build_firmware(folder):
    _run(folder, "avr-gcc", "-c", *UNO, "-std=gnu11", *(CORE / name for name in CORE_C))
    _run(folder, "avr-gcc", "-c", *UNO, *CPP, *(CORE / name for name in CORE_CPP))
    _run(folder, "avr-gcc", "-c", *UNO, *CPP, "-Wall", "-Wextra", "-Werror", SKETCH)
    _run(folder, "avr-gcc", *UNO, "-Wl,--gc-sections", *sorted(folder.glob("*.o")), "-lm", "-o", "rig.elf")
    return folder / "rig.elf"


def build_harness(folder):
    _run(folder, "gcc", "-O2", "-Wall", HERE / "harness.c", "-lsimavr", "-lm", "-o", "harness")
    return folder / "harness"
