"""Writes a loop file from the user's answers, and only one that loads."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from pydantic import Field

from drivers.config import DeviceConfig, protocols
from drivers.profiles import describe_profile, profile_names
from drivers.profiles.profile import Profile
from drivers.setup import NONE, Setup, number
from drivers.tags.config import TagConfig
from drivers.url import bare_host, bare_serial_port
from hil.config.interview import EarlierAnswerError, Interview, Terminal
from hil.config.new_loop import loop_text
from hil.config.pid_questions import ask_about_pid, stand_in_for_statements, warnings_about
from hil.errors import InputError
from hil.results.base import Result
from hil.store.home import write_whole
from hil.workflows import shipped_loop_files
from hil.workflows.init_blocks import BlockOffer
from hil.workflows.inputs import open_loop, require_free

_KIND = "--url, --profile or --rig"
_USUAL_OUT, _USUAL_DURATION = [0, 100], 7200
_STAND_INS = {
    "name": "loop",
    "sample_time": 1,
    "limits.pv": [0, 100],
    "limits.out": _USUAL_OUT,
    "limits.step": 1,
    "limits.duration": _USUAL_DURATION,
}


class WrittenLoop(Result):
    file: str
    assumed: list[str] = []  # keys that nobody has stated
    warnings: list[str] = []
    is_rig: bool = Field(default=False, exclude=True)


@dataclass(frozen=True)
class Init:
    file: Path
    answers: dict[str, str]  # by flag, such as "--pv" or "--set pid.p". What is typed is added to them
    force: bool = False
    offer: BlockOffer = field(default_factory=BlockOffer)

    def run(self, terminal: Terminal) -> WrittenLoop:
        require_free(self.file, self.force)
        try:
            text, result = self._mended(terminal)
        except ValueError as error:
            raise InputError(str(error)) from None
        self.write(text)
        return result

    def write(self, text: str) -> None:
        _require_loadable(text)
        require_free(self.file, self.force)  # again, since the questions may have taken a while
        write_whole(self.file, text)

    @property
    def flags(self) -> list[str]:
        """That give every answer so far."""
        words = []
        for flag, text in self.answers.items():
            option, _, name = flag.partition(" ")
            words += [] if flag == _KIND else [option, f"{name}={text}" if name else text]
        return words + ["--force"] * self.force

    def _mended(self, terminal: Terminal) -> tuple[str, WrittenLoop]:
        """To change an earlier answer, it goes through the questions again. All other answers stand."""
        faults: Mapping[str, str] = {}
        while True:
            try:
                return self.drafted(Interview(terminal, self.answers, faults))
            except EarlierAnswerError as error:
                faults = error.faults

    def drafted(self, interview: Interview) -> tuple[str, WrittenLoop]:
        """The file's text. The interview must hold this request's own `answers`. Raises ValueError."""
        interview.tables()  # a --set that names no key is refused before any question
        name, setups = self._kind(interview)
        if not setups:
            return self._rig_text(interview), WrittenLoop(file=str(self.file), is_rig=True)
        profile = describe_profile(name) if name else None
        for key, value in _STAND_INS.items():
            interview.stand_in(key, value)
        url = _ask_for_url(interview, profile, setups)
        protocol = _protocol_of(url)
        protocol.setup(interview, profile).ask_for_access()
        if issubclass(protocol, TagConfig):
            name = self._ask_for_block(interview, protocol)
            profile = describe_profile(name) if name else None
        interview.enter("device.profile", name)
        if protocol.has_pid:
            stand_in_for_statements(interview, profile)
        setup = protocol.setup(interview, profile)
        setup.ask(url)
        unstated = ask_about_pid(interview, profile) if protocol.has_pid else []
        warnings = _ask_for_limits(interview, setup)
        _ask_for_units(interview)
        interview.ask("--name", "name", "What is the loop called?", str, self.file.stem[:80])
        if interview.can_ask:
            interview.require_no_fault()
        tables = interview.tables()
        warnings = warnings_about(unstated, tables["sample_time"]) + warnings
        result = WrittenLoop(file=str(self.file), assumed=unstated, warnings=warnings)
        return loop_text(tables, setup, unstated), result

    def _ask_for_block(self, interview: Interview, protocol: type[TagConfig]) -> str | None:
        """Gives the profile, which the block may have told."""
        if protocol.has_names:
            self.offer.ask(interview, protocol)
        if not interview.enter("device.block", self.answers.get("--block")):
            for signal, entry in protocol.stand_in_tags().items():
                interview.stand_in(f"device.tags.{signal}", {"tag": entry["tag"]})
        return self.answers.get("--profile")

    def _kind(self, interview: Interview) -> tuple[str | None, list[type[Setup]]]:
        """The profile, and the protocols that may serve. There are none for an emulated rig."""
        given, setups = self.answers, [*dict.fromkeys(each.setup for each in protocols().values())]
        if "--rig" in given:
            return None, []
        if given.get("--profile"):
            interview.ask("--profile", "", "Which profile?", _profile_name)
        elif "--url" in given:
            return None, setups
        else:
            profiles = {name: describe_profile(name) for name in profile_names()}
            menu = {name: each.title + " (provisional)" * each.provisional for name, each in profiles.items()}
            menu |= {each.name: each.summary for each in setups if each.name}
            menu["rig"] = "no device: an emulated plant to try hil on"
            kind = interview.choose(_KIND, "", "What runs the loop?", menu)
            if kind not in profiles:
                return None, [each for each in setups if each.name == kind]
            given["--profile"] = kind
        return given["--profile"], [each for each in setups if each.takes_profiles]

    def _rig_text(self, interview: Interview) -> str:
        if set(self.answers) - {"--rig", _KIND}:
            raise InputError(
                "--rig writes a complete file and takes no other entries; edit the file afterwards"
            )
        texts = {name: path.read_text("utf-8") for name, path in shipped_loop_files().items()}
        first_lines = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
        return texts[interview.choose("--rig", "", "Which plant?", first_lines, "tank")]


def _ask_for_url(interview: Interview, profile: Profile | None, setups: list[type[Setup]]) -> str:
    def read(text: str) -> str:
        url = text.strip()
        if port := bare_serial_port(url):
            url = f"{_on_a_serial_port(interview, profile, setups).serial_scheme}://{port}"
        elif host := bare_host(url):
            url = next((f"{each.network_scheme}://{host}" for each in setups if each.network_scheme), "")
        if not url or _protocol_of(url).setup not in setups:
            raise ValueError(f"this device needs an address such as {setups[0].example}")
        return url

    question = f"Where is it? Give its address or its URL, such as {setups[0].example}"
    url = interview.answers["--url"] = interview.ask("--url", "device.url", question, read)
    return url


def _on_a_serial_port(
    interview: Interview, profile: Profile | None, setups: list[type[Setup]]
) -> type[Setup]:
    """Several protocols use one, so the other answers decide, or else the user does."""
    possible = [each for each in setups if each.serial_scheme]
    possible = [each for each in possible if each(interview, profile).is_implied] or possible
    if len(possible) == 1 or not interview.can_ask:
        return next((each for each in possible if not each.needs_places), possible[0])
    by_name = {each.name: each for each in possible}
    if interview.answers.get(_KIND) not in by_name:
        interview.answers.pop(_KIND, None)
    menu = {name: each.summary for name, each in by_name.items()}
    return by_name[interview.choose(_KIND, "", "What is on that port?", menu)]


def _ask_for_limits(interview: Interview, setup: Setup) -> list[str]:
    """Gives warnings."""
    ask, profile = interview.ask, setup.profile
    ask(
        "--pv",
        "limits.pv",
        "Between which values must the measurement stay, as LO:HI?",
        _span,
        setup.pv_limits,
    )
    low, high = ask("--out", "limits.out", "Between which values must the output stay?", _span, "0:100")
    too_large = f"limits.step: it is more than the whole range of the output, {low:g} to {high:g}"

    def read_step(text: str) -> float:
        # A loop file may have such a step, so where nobody can correct it, it is only warned of.
        if (step := number(text)) > high - low and interview.can_ask:
            raise ValueError(too_large)
        return step

    question = "How far may a test move the output from where it rests?"
    step = ask("--step", "limits.step", question, read_step, f"{setup.step * (high - low):g}")
    usual_time = f"{(profile and profile.sample_time) or setup.sample_time:g}"
    question = "How many seconds between readings? Take a tenth of the dead time, such as 0.5 for 5 s."
    ask("--sample-time", "sample_time", question, number, usual_time)
    ask("--duration", "limits.duration", "How many seconds may a run take?", number, str(_USUAL_DURATION))
    return [f"{too_large}, so it limits nothing."] * (step > high - low)


def _ask_for_units(interview: Interview) -> None:
    loop = interview.loop_so_far()
    ask = partial(interview.ask, read=lambda text: None if text.lower() in ("", NONE) else text, always=True)
    if "--pv-unit" in interview.answers or not (loop and loop.pv_unit):
        question = "What is the unit of the measurement, such as degC, bar, m3/h or %? It only labels values."
        ask("--pv-unit", "units.pv", question, default=NONE)
    if "--out-unit" in interview.answers or not (loop and loop.out_unit):
        is_percent = interview.can_ask and interview.tables()["limits"]["out"] == _USUAL_OUT
        question = "What is the unit of the output, such as %, mA or Hz?"
        ask("--out-unit", "units.out", question, default="%" if is_percent else NONE)


def _profile_name(name: str) -> str:
    describe_profile(name)
    return name


def _protocol_of(url: str) -> type[DeviceConfig]:
    protocol = DeviceConfig.for_table({"url": url})
    protocol.check_url(url)
    return protocol


def _span(text: str) -> list[float]:
    ends = text.replace(":", " ").replace(",", " ").replace(" to ", " ").split()
    if len(ends) != 2 or not number(ends[0]) < number(ends[1]):
        raise ValueError("it must be LO:HI, with LO below HI, such as 20:80")
    return [number(end) for end in ends]


def _require_loadable(text: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "loop.toml"
        draft.write_bytes(text.encode("utf-8", "surrogateescape"))
        try:
            open_loop(draft)
        except InputError as error:
            raise InputError(f"{str(error).removeprefix(f'{draft}: ')}; nothing was written") from None
