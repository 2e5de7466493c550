"""`hil init`: writes a loop file, and only one that loads."""

import shlex
import tempfile
from collections.abc import Mapping
from pathlib import Path

from hil.cli.interview import Interview, kind_of_device
from hil.cli.loop_text import loop_text
from hil.cli.output import Output
from hil.cli.questions import Questions
from hil.emulation import shipped_loop_files
from hil.errors import InputError
from hil.opening import open_loop
from hil.store.home import write_whole


def init(
    output: Output,
    path: Path,
    flags: Mapping[str, str],
    registers: Mapping[str, str],
    settings: Mapping[str, str],
    *,
    force: bool,
) -> None:
    require_free(path, force)
    questions = Questions(thorough=not {"url", "rig"} & set(flags))
    kind = kind_of_device(questions, flags)
    if kind == "rig":
        if set(flags) - {"rig"} or registers or settings:
            raise InputError(
                "--rig writes a complete file and takes no other entries; edit the file afterwards"
            )
        text = _rig_text(questions, flags.get("rig"))
    else:
        interview = Interview(questions, kind, flags, registers, settings)
        text = loop_text(interview.tables(path.stem[:80]), interview.profile, is_tclab=kind == "tclab")
    _require_loadable(text)
    require_free(path, force)  # again, since the questions may have taken a while
    write_whole(path, text)
    file = shlex.quote(str(path))
    steps = [f"hil emulate {file}    # and in another terminal:"] * (kind == "rig")
    steps += [f"hil check {file}", f"hil tune {file}"]
    words = "\n  ".join([f"Wrote {path}. Read it through, and then:", *steps])
    output.finish({"status": "ok", "file": str(path)}, lambda: words)


def require_free(path: Path, force: bool) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: it is not a file")
    if (path.exists() or path.is_symlink()) and not force:
        raise InputError(f"{path} exists; give another name, or --force to replace it")


def _rig_text(questions: Questions, given: str | None) -> str:
    texts = {name: path.read_text("utf-8") for name, path in shipped_loop_files().items()}
    first_lines = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
    return texts[questions.choose("--rig", given, "Which plant?", first_lines, "tank")]


def _require_loadable(text: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "loop.toml"
        draft.write_bytes(text.encode("utf-8", "surrogateescape"))
        try:
            open_loop(draft)
        except InputError as error:
            raise InputError(f"{str(error).removeprefix(f'{draft}: ')}; nothing was written") from None
