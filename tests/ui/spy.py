"""Runs hil, and answers each line of its input, a loop's name, with what that loop's emulator holds."""

import json
import sys
import threading


def main():
    import hil.cli
    from hil.workflows import watch
    from hil.workflows.live import installation

    emulators, build = {}, installation.build_emulator
    installation.build_emulator = lambda loop: emulators.setdefault(loop.name, build(loop))
    # The idle plant stands still, so that a run does not depend on how long the browser has taken.
    watch._PERIODS = (watch._PERIODS[0], 0.0)
    # An agent would end an emulated trial between two of its samples of telemetry.
    bench = installation.emulated_bench
    installation.emulated_bench = lambda *given, speed: bench(*given, speed=min(speed, 80))

    def answer():
        for name in sys.stdin:
            emulator = emulators[name.strip()]
            written = [(signal, value) for _, signal, value in emulator.writes if signal in "pidb"]
            held = {"registers": emulator.registers(), "written": written, "hil": hil.__file__}
            print(json.dumps(held), file=sys.__stdout__, flush=True)

    threading.Thread(target=answer, daemon=True).start()
    hil.cli.main()


if __name__ == "__main__":
    main()
