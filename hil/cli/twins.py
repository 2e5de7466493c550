"""`hil twin`: writes a run's twin."""

import shlex
from contextlib import suppress
from pathlib import Path

from hil.cli.output import Output
from hil.cli.starting import require_free
from hil.errors import InputError
from hil.store.home import Home, write_whole
from hil.store.runs import load_run, load_samples, run_folder
from hil.twinning import twin_text


def write_twin(output: Output, name: str, path: Path, *, force: bool) -> None:
    home = Home.default()
    folder = run_folder(home, name)
    run = load_run(folder)
    if run.source_run:  # the plant was found by the run that made the experiment
        with suppress(InputError):
            folder = run_folder(home, run.source_run)
    text, warnings = twin_text(run, load_samples(folder))
    require_free(path, force)
    write_whole(path, text)
    file = shlex.quote(str(path))
    steps = [f"hil verify {file} --run {shlex.quote(name)}"] * (run.design is not None)
    words = "\n  ".join([f"Wrote {path}. Try:", *steps, f"hil emulate {file}"])
    output.finish(
        {"status": "ok", "file": str(path), "run": run.id, "warnings": warnings},
        lambda: "\n".join([*(f"Warning: {warning}" for warning in warnings), words]),
    )
