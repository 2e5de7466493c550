"""Signals and kills go to a real `hil`, against an emulator that this process serves in real time."""

import asyncio
import fcntl
import json
import os
import pty
import signal
import subprocess
import sys
import termios
import tomllib
from asyncio.subprocess import DEVNULL, PIPE
from contextlib import asynccontextmanager, suppress

import pytest

from firmware_sim.serve import serve
from hil.config.loop_file import Loop
from hil.workflows.live.emulation import build_emulator
from tests.support.command import HIL, write_toml
from tests.support.plants import expression_tables, merged

NEVER = 200  # seconds, after which a test has hung
# The dead time holds the run in its first push for as long as any test may need.
TABLES = expression_tables(
    "exp(-1000*s)/(100*s+1)",
    0.05,
    device={"timeout": 2},
    limits={"duration": 20_000, "link_gap": NEVER},
    emulator={"mode": "auto", "gains": {"kc": 0.1, "ti": 500}},
)


class Plant:
    def __init__(self):
        self.emulator = build_emulator(Loop.model_validate(TABLES))
        self.file, self.processes = None, []

    async def start(self, command, *flags, **options):
        options = {"stdin": DEVNULL, "stdout": PIPE, "stderr": PIPE} | options
        process = await asyncio.create_subprocess_exec(
            *HIL, command, self.file, "--json", *flags, start_new_session=True, **options
        )
        self.processes.append(process)
        return process

    async def run(self, command, *flags):
        return await ending_of(await self.start(command, *flags))

    async def start_tuning(self, **options):
        process = await self.start("tune", "--yes", **options)
        while not (self.emulator.manual and abs(self.emulator.output - 50) > 2):
            assert process.returncode is None
            await asyncio.sleep(0.02)
        return process

    def assert_restored(self):
        assert not self.emulator.manual
        assert self.emulator.output == pytest.approx(50, abs=0.1)


async def ending_of(process):
    out, _ = await process.communicate()
    return process.returncode, json.loads(out)


@asynccontextmanager
async def served(folder):
    plant = Plant()
    async with asyncio.timeout(NEVER), serve(plant.emulator, "modbus-tcp://127.0.0.1:0", True) as url:
        plant.file = write_toml(folder / "loop.toml", merged(TABLES, {"device": {"url": url}}))
        try:
            yield plant
        finally:
            for process in plant.processes:
                with suppress(ProcessLookupError):
                    process.kill()


@pytest.fixture
def with_plant(tmp_path):
    async def run(scene):
        async with served(tmp_path) as plant:
            await scene(plant)

    return lambda scene: asyncio.run(run(scene))


def _hear_hangups():
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests themselves may run under nohup


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_restores_the_loop(with_plant, number):
    async def scene(plant):
        process = await plant.start_tuning(preexec_fn=_hear_hangups)
        os.killpg(process.pid, number)  # as a terminal or a service manager does: the worker gets it too
        code, result = await ending_of(process)
        assert (code, result["status"]) == (4, "aborted")
        plant.assert_restored()

    with_plant(scene)


def test_a_process_that_was_stopped_for_longer_than_the_link_gap_restores_the_loop(with_plant):
    async def scene(plant):
        write_toml(plant.file, merged(tomllib.loads(plant.file.read_text()), {"limits": {"link_gap": 4}}))
        process = await plant.start_tuning()
        process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(5)
        process.send_signal(signal.SIGCONT)
        code, result = await ending_of(process)
        assert code == 4
        assert "link was lost" in result["reason"]
        plant.assert_restored()

    with_plant(scene)


def test_a_second_ctrl_c_does_not_interrupt_the_restoring(with_plant):
    async def scene(plant):
        process = await plant.start_tuning()
        plant.emulator.link_up = False  # so that the restoring is still under way
        process.send_signal(signal.SIGINT)
        await process.stderr.readuntil(b"Stopping")
        process.send_signal(signal.SIGINT)
        assert plant.emulator.manual
        plant.emulator.link_up = True
        assert (await ending_of(process))[0] == 4
        plant.assert_restored()

    with_plant(scene)


def test_closing_the_terminal_restores_the_loop(with_plant):
    def take_the_terminal():
        _hear_hangups()
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)

    async def scene(plant):
        window, terminal = pty.openpty()
        try:
            streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
            process = await plant.start_tuning(preexec_fn=take_the_terminal, **streams)
        finally:
            os.close(terminal)
            os.close(window)
        assert await process.wait() == 4
        plant.assert_restored()

    with_plant(scene)


def test_a_second_run_is_refused_and_after_a_kill_only_recover_is_let_in(with_plant):
    async def scene(plant):
        process = await plant.start_tuning()
        for command in ("tune", "recover"):
            code, result = await plant.run(command, "--yes")
            assert code == 2
            assert f"process {process.pid} of" in result["reason"]
        process.kill()
        await process.communicate()  # its worker holds these pipes too, so this waits for that to end
        assert plant.emulator.manual
        code, result = await plant.run("tune", "--yes")
        assert code == 2
        assert "hil recover" in result["reason"]
        assert (await plant.run("recover"))[0] == 0
        plant.assert_restored()

    with_plant(scene)


def test_a_busy_worker_ends_with_its_killed_parent():
    script = """
import os, time
from hil.workflows.live.workers import worker_pool
with worker_pool() as pool:
    pool.submit(os.write, 1, b"working\\n")
    pool.submit(time.sleep, 1000).result()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=PIPE, stderr=DEVNULL) as parent:
        try:
            assert parent.stdout.readline() == b"working\n"
        finally:
            parent.kill()
        # The pipe ends only when the worker, which wrote to it, has gone.
        assert parent.communicate(timeout=NEVER)[0] == b""
