"""The simulated Uno of harness.c, as the clock of a bench and as the witness of what its pin did."""

import asyncio
import os
import subprocess
from contextlib import ExitStack, contextmanager

GAIN, LAG, DEAD_TIME = 1.5, 4.0, 1.0  # percent for each percent of duty, seconds, seconds
NOISE = 0.08  # standard deviation in percent, a little under one count of the ADC
BOOT_TIME = 0.05  # seconds


class Uno:
    def __init__(self, harness, port):
        self._harness, self.port = harness, port
        self._pin = [(0.0, 0.0)]  # the time and the new duty of each change
        self.true_pv = 0.0

    def run_until(self, moment):
        print(float(moment), file=self._harness.stdin, flush=True)
        for line in self._harness.stdout:
            kind, time, value = line.split()
            if kind == "now":
                self.true_pv = float(value)
                return float(time)
            self._pin.append((float(time), float(value)))
        raise AssertionError("the harness has ended")

    def run_for(self, seconds):
        self.run_until(self.now() + seconds)

    def now(self):
        return self.run_until(0)

    async def sleep_until(self, moment, stop=None):
        self.run_until(moment)
        await asyncio.sleep(0)

    def duties(self, start, end):
        """Each duty that the pin had in that time, beginning with the one in force at its start."""
        assert end <= self.now()
        earlier = [duty for time, duty in self._pin if time <= start]
        return earlier[-1:] + [duty for time, duty in self._pin if start < time <= end]

    @property
    def duty(self):
        self.now()
        return self._pin[-1][1]


@contextmanager
def powered_uno(harness, firmware):
    with ExitStack() as stack:
        board_end, host_end = os.openpty()
        stack.callback(os.close, board_end)
        stack.callback(os.close, host_end)  # held open, so that the terminal outlives each driver
        command = [harness, firmware, *map(str, (board_end, GAIN, LAG, DEAD_TIME, NOISE))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = stack.enter_context(subprocess.Popen(command, pass_fds=[board_end], **pipes))
        stack.callback(process.kill)
        uno = Uno(process, os.ttyname(host_end))
        uno.run_until(BOOT_TIME)
        yield uno
