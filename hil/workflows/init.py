"""Writes a loop file from the user's answers, and only one that loads."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from drivers.config import DeviceConfig, protocols
from drivers.profiles import describe_profile, profile_names
from drivers.profiles.profile import Profile
from drivers.setup import Questions, Setup, enter, number, setting
from hil.config.new_loop import loop_text
from hil.errors import InputError
from hil.results.base import Result
from hil.store.home import write_whole
from hil.workflows import shipped_loop_files
from hil.workflows.inputs import open_loop, require_free

_ACTIONS = {"reverse": "it raises it, as in heating", "direct": "it lowers it, as in cooling"}


class WrittenLoop(Result):
    file: str
    is_rig: bool = Field(exclude=True)


@dataclass(frozen=True)
class Init:
    file: Path
    given: Mapping[str, str] = field(default_factory=dict)  # answers, by the names of their flags
    places: Mapping[str, str] = field(default_factory=dict)  # of the signals in the device
    settings: Mapping[str, str] = field(default_factory=dict)  # by their keys under [device]
    force: bool = False

    def run(self, questions: Questions) -> WrittenLoop:
        require_free(self.file, self.force)
        try:
            profile, setups = self._kind(questions)
            text = self._device_text(questions, profile, setups) if setups else self._rig_text(questions)
        except ValueError as error:
            raise InputError(str(error)) from None
        _require_loadable(text)
        require_free(self.file, self.force)  # again, since the questions may have taken a while
        write_whole(self.file, text)
        return WrittenLoop(file=str(self.file), is_rig=not setups)

    def _kind(self, questions: Questions) -> tuple[str | None, list[type[Setup]]]:
        """The profile, and the protocols that may serve. There are none for an emulated rig."""
        given, setups = self.given, [*dict.fromkeys(each.setup for each in protocols().values())]
        if "rig" in given:
            return None, []
        if kind := given.get("profile"):
            questions.ask("--profile", kind, "", describe_profile)
        elif "url" in given:
            return None, [questions.ask("--url", given["url"], "", _protocol_of).setup]
        else:
            profiles = {name: describe_profile(name) for name in profile_names()}
            menu = {name: each.title + " (provisional)" * each.provisional for name, each in profiles.items()}
            menu |= {each.name: each.summary for each in setups if each.name}
            menu["rig"] = "no device: an emulated plant to try hil on"
            kind = questions.choose("--url, --profile or --rig", None, "What runs the loop?", menu)
            if kind not in profiles:
                return None, [each for each in setups if each.name == kind]
        return kind, [each for each in setups if each.takes_profiles]

    def _rig_text(self, questions: Questions) -> str:
        if set(self.given) - {"rig"} or self.places or self.settings:
            raise InputError(
                "--rig writes a complete file and takes no other entries; edit the file afterwards"
            )
        texts = {name: path.read_text("utf-8") for name, path in shipped_loop_files().items()}
        first_lines = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
        return texts[questions.choose("--rig", self.given.get("rig"), "Which plant?", first_lines, "tank")]

    def _device_text(self, questions: Questions, profile_name: str | None, setups: list[type[Setup]]) -> str:
        def read_url(text: str) -> str:
            if _protocol_of(text).setup not in setups:
                raise ValueError(f"this device needs a URL such as {setups[0].example}")
            return text.strip()

        def ask(name: str, question: str, read: Callable[[str], Any], default: str = "") -> Any:
            return questions.ask(f"--{name.replace('_', '-')}", self.given.get(name), question, read, default)

        url = ask("url", f"What is its URL? Such as {setups[0].example}", read_url)
        protocol, profile = _protocol_of(url), describe_profile(profile_name) if profile_name else None
        setup = protocol.setup(questions, profile, self.given.get("unit"), self.places)
        device = {"url": url} | ({"profile": profile_name} if profile_name else {}) | setup.tables(url)
        for key, value in self._statements(questions, profile, protocol.has_pid).items():
            enter("--set", device, key, value)
        pv = ask("pv", "Between which values must the measurement stay, as LO:HI?", _span, setup.pv_limits)
        out = ask("out", "Between which values must the output stay?", _span, "0:100")
        usual_step = f"{setup.step * (out[1] - out[0]):g}"
        step = ask("step", "How far may a test move the output from where it rests?", _positive, usual_step)
        duration = ask("duration", "How many seconds may a run take?", _positive, "7200")
        usual_time = f"{(profile and profile.sample_time) or setup.sample_time:g}"
        sample_time = ask("sample_time", "How many seconds between readings?", _positive, usual_time)
        name = ask("name", "What is the loop called?", str, self.file.stem[:80])
        limits = {"pv": pv, "out": out, "step": step, "duration": duration}
        tables = {"name": name, "sample_time": sample_time, "device": device, "limits": limits}
        return loop_text(tables, setup)

    def _statements(self, questions: Questions, profile: Profile | None, has_pid: bool) -> dict[str, Any]:
        """What only the user can know about the device, and whatever else was set."""
        given, answers = self.settings, dict[str, Any]()
        for each in profile.statements if profile else ():
            if each.applies(answers):
                flag, question = f"--set {each.key}=VALUE", f"{each.question} {each.how}"
                choices = {name: choice.means for name, choice in each.choices.items()}
                answers[each.key] = (
                    questions.choose(flag, given.get(each.key), question, choices, each.default or "")
                    if choices
                    else questions.ask(flag, given.get(each.key), question, number)
                )
        if has_pid and "pid.action" not in answers:
            question = "What does more output do to the measurement?"
            answers["pid.action"] = questions.choose(
                "--set pid.action", given.get("pid.action"), question, _ACTIONS, "reverse"
            )
        return {key: setting(value) for key, value in given.items()} | answers


def _protocol_of(url: str) -> type[DeviceConfig]:
    protocol = DeviceConfig.for_table({"url": url})
    protocol.check_url(url)
    return protocol


def _positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise ValueError("it must be above 0")
    return value


def _span(text: str) -> list[float]:
    ends = text.replace(":", " ").replace(",", " ").split()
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
