"""The questions of `hil init` as a form, which grows as it is filled in."""

import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel

from drivers.config import DeviceConfig
from drivers.tags.config import TagConfig
from hil.config.interview import Answer, EarlierAnswerError, Interview
from hil.errors import InputError
from hil.results.base import Result
from hil.workflows.browse import Browse, Browsed
from hil.workflows.init import Init
from hil.workflows.init_blocks import BlockOffer

_FILE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_ -]{0,63}\.toml")
_BLOCKS_KEPT = 60.0  # seconds; each answer fills the form again, and must not browse the device again
_TO_TYPE = re.compile(r"\. To change \S+ instead, type back$")


class Field(BaseModel):
    flag: str
    question: str
    choices: dict[str, str] = {}  # with their meanings. Without any, it takes text
    suggestions: list[str] = []
    default: str = ""
    value: str | None = None  # as it was given
    complaint: str = ""


class Form(Result):
    """It ends at the first question that lacks a usable answer. Once none does, it has the file's text."""

    fields: list[Field]
    text: str | None = None
    warnings: list[str] = []
    can_browse: bool = False
    is_rig: bool = False


class _UnansweredError(Exception):
    pass


class _FormInterview(Interview):
    """It is its own terminal. Only what it asks for is taken from `given`, so no other key can be set."""

    can_ask = thorough = True

    def __init__(self, answers: dict[str, str], given: Mapping[str, str]) -> None:
        super().__init__(self, answers, {})
        self.fields: dict[str, Field] = {}
        self._given, self._menu = given, ("", dict[str, str]())

    def choose(
        self,
        flag: str,
        key: str,
        question: str,
        choices: Mapping[str, str],
        default: str = "",
        *,
        always: bool = False,
    ) -> str:
        self._menu = question, dict(choices)
        return super().choose(flag, key, question, choices, default, always=always)

    def ask(
        self,
        flag: str,
        key: str,
        question: str,
        read: Callable[[str], Answer],
        default: str = "",
        *,
        always: bool = False,
        numbered: Mapping[str, str] | None = None,
    ) -> Answer:
        (heading, choices), self._menu = self._menu, ("", {})
        suggestions = [*(numbered or {}).values()] * (not choices)
        if suggestions:  # the list and how to type a number from it are for a terminal
            question = f"{question.partition(chr(10))[0]} Pick one, or type tags to give each tag yourself."
        if flag in self.answers and not choices:  # such as a block's tag, which the user may yet correct
            default, question = self.answers.pop(flag), question.replace("Leave it empty", "Type none")
        name = f"{flag} again" if flag in self.fields else flag
        self._field = Field(
            flag=name,
            question=heading or question,
            choices=choices,
            suggestions=suggestions,
            default=default,
            value=None if name in self.fields else self._given.get(name),  # or "try again" would never end
        )
        self.fields[name] = self._field
        return super().ask(flag, key, question, read, default, always=always)

    def put(self, question: str, read: Callable[[str], Answer], default: str, complaint: str) -> Answer:
        asked = self._field
        try:
            return read((asked.value or "").strip() or default)
        except InputError:
            raise
        except ValueError as error:
            asked.complaint = _TO_TYPE.sub("", str(error)) if asked.value or default else ""
            raise _UnansweredError from None


@lru_cache(maxsize=1)
def _offer(period: int) -> BlockOffer:
    return BlockOffer()


@dataclass(frozen=True)
class InitForm:
    folder: Path
    name: str  # of the file
    given: Mapping[str, str]  # by flag

    @property
    def file(self) -> Path:
        if not _FILE_NAME.fullmatch(self.name):
            raise InputError(
                "the file's name must be up to 64 letters, digits, spaces, _ or -, and then .toml, "
                "such as oven.toml"
            )
        return self.folder / self.name

    def filled(self) -> Form:
        """It may ask a device for its PID blocks."""
        return self._drafted()[0]

    def write(self) -> Form:
        """It never replaces a file."""
        form, _ = self._drafted()
        if form.text is None:
            raise InputError("the form is not complete; nothing was written")
        if self.file.exists() or self.file.is_symlink():
            raise InputError(f"{self.name} exists; give another name")
        Init(self.file, {}).write(form.text)
        return form

    def browse(self, containing: str, trust: str | None) -> Browsed:
        """Of the device that the answers so far name."""
        form, device = self._drafted()
        if not form.can_browse:
            raise InputError("first give the URL of a device that names its variables")
        protocol = DeviceConfig.for_table(device)
        assert issubclass(protocol, TagConfig)
        access = {key: device[key] for key in protocol.link_keys if key in device}
        return Browse(str(device["url"]), access, containing, trust).run()

    def _drafted(self) -> tuple[Form, dict[str, object]]:
        request = Init(self.file, {}, offer=_offer(int(time.monotonic() / _BLOCKS_KEPT)))
        interview, form = _FormInterview(request.answers, self.given), Form(fields=[])
        try:
            form.text, written = request.drafted(interview)
            form.warnings, form.is_rig = written.warnings, written.is_rig
        except _UnansweredError:
            pass
        except EarlierAnswerError as error:
            for flag, problem in error.faults.items():
                interview.fields[flag].complaint = problem
        except ValueError as error:
            form.status, form.reason = "refused", str(error)
        device = interview.tables().get("device", {})
        protocol = DeviceConfig.for_table(device) if "url" in device else DeviceConfig
        form.can_browse = issubclass(protocol, TagConfig) and protocol.has_names
        form.fields = list(interview.fields.values())
        return form, device
