"""What a page may ask for. Each call names a loop, a run or an upload by its id, and never a path."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from hil.errors import InputError
from hil.ui.loops.listed import Action, Answer, brief
from hil.ui.loops.local import LocalLoop
from hil.ui.workbench import Workbench
from hil.workflows.choose import STYLE_AT, Basis
from hil.workflows.compare import Compare
from hil.workflows.init_form import InitForm
from hil.workflows.recordings import Adopt, Hints

_SHOWN_TAGS = 300
Text = Annotated[str, Field(max_length=1000)]


class Call(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    async def answer(self, workbench: Workbench) -> Answer:
        """Raises HilError."""
        raise NotImplementedError


class OnLoop(Call):
    loop: Text


class Consent(OnLoop):
    action: Action
    run: Text | None = None

    async def answer(self, workbench: Workbench) -> Answer:
        return await workbench.loop(self.loop).consent(self.action, self.run)


class Start(Consent):
    ticket: Annotated[str, Field(min_length=1, max_length=100)]

    async def answer(self, workbench: Workbench) -> Answer:
        workbench.require_open()  # the loop may have appeared since the others were closed
        started = await workbench.loop(self.loop).start(self.action, self.run, self.ticket)
        workbench.refresh()
        return started


class Stop(OnLoop):
    job: int

    async def answer(self, workbench: Workbench) -> Answer:
        workbench.loop(self.loop).stop(self.job)
        workbench.refresh()
        return {"status": "ok"}


class Confirm(OnLoop):
    condition: Text

    async def answer(self, workbench: Workbench) -> Answer:
        if job := workbench.loop(self.loop).job:
            job.confirm(self.condition)
        return {"status": "ok"}


class CheckDevice(OnLoop):
    async def answer(self, workbench: Workbench) -> Answer:
        return await workbench.loop(self.loop).check()


class History(OnLoop):
    async def answer(self, workbench: Workbench) -> Answer:
        return (await workbench.loop(self.loop).runs()).as_json()


class ShowRun(OnLoop):
    run: Text

    async def answer(self, workbench: Workbench) -> Answer:
        stored = await workbench.loop(self.loop).stored(self.run)
        return (await workbench.desk.quick(stored.shown)).as_json()


class CompareRuns(OnLoop):
    runs: tuple[Text, Text]

    async def answer(self, workbench: Workbench) -> Answer:
        one, other = [await workbench.loop(self.loop).stored(run) for run in self.runs]
        return (await workbench.desk.quick(Compare(one, other).run)).as_json()


class OnSource(Call):
    """A loop's run, or else an upload."""

    loop: Text = ""
    run: Text = ""
    file: Text = ""

    async def basis(self, workbench: Workbench) -> tuple[Hashable, Basis]:
        if self.file:
            fitted = workbench.uploads[self.file].require_fit()
            key: Hashable = self.file, fitted.recording.model, fitted.recording.samples
            make = partial(Basis.of_recording, fitted.point, fitted.reading_time)
        else:
            loop = workbench.loop(self.loop)
            stored, gains = await loop.stored(self.run), loop.gains
            key, make = (stored.id, repr(gains)), partial(Basis.of_run, workbench.home, stored.id, gains)
        return key, await workbench.scales.basis(key, make)


class Choices(OnSource):
    controller: Literal["pi", "pid"] | None = None
    known: Annotated[list[int], Field(max_length=100)] = []  # places on the slider that the page has

    async def answer(self, workbench: Workbench) -> Answer:
        key, basis = await self.basis(workbench)
        scale = workbench.scales.scale(key, self.controller)
        about = {"styles": STYLE_AT, "start": scale.start, "warnings": basis.warnings}
        about |= {"no_derivative": basis.lack_of_a_derivative, "candidates": await scale.beyond(self.known)}
        own = basis.own.as_json() if basis.own and not self.known else None
        return {"status": "ok", "own": own, **about}


class Judge(OnSource):
    gains: Annotated[dict[Text, float], Field(max_length=5)]

    async def answer(self, workbench: Workbench) -> Answer:
        _, basis = await self.basis(workbench)
        return (await workbench.desk.quick(basis.typed, self.gains)).as_json()


class Propose(OnLoop):
    run: Text
    goal: Annotated[dict[Text, float | Text | None], Field(max_length=8)] = {}
    gains: Annotated[dict[Text, float], Field(max_length=5)] | None = None

    async def answer(self, workbench: Workbench) -> Answer:
        return await workbench.loop(self.loop).propose(self.run, self.goal, self.gains)


class ShowStretch(OnSource):
    start: float = 0.0  # seconds
    end: float | None = None

    async def answer(self, workbench: Workbench) -> Answer:
        end = math.inf if self.end is None else self.end
        if self.file:
            upload = workbench.uploads[self.file]
            draw = partial(upload.file.stretch, upload.require_reading())
        else:
            draw = partial((await workbench.loop(self.loop).stored(self.run)).stretch)
        return (await workbench.desk.quick(draw, self.start, end)).as_json()


class ReadFile(Call):
    file: Text
    hints: Hints = Hints()

    async def answer(self, workbench: Workbench) -> Answer:
        upload = workbench.uploads[self.file]
        result = await workbench.desk.slow(upload.file.read, self.hints, reading := upload.new_path())
        if upload.reading:
            upload.reading.unlink(missing_ok=True)
        upload.reading, upload.fitted = reading if result.status == "ok" else None, None
        return result.as_json() | {"name": upload.file.name}


class FitStretch(Call):
    file: Text
    start: float = 0.0
    end: float | None = None

    async def answer(self, workbench: Workbench) -> Answer:
        upload = workbench.uploads[self.file]
        ends = self.start, math.inf if self.end is None else self.end
        upload.fitted = fitted = await workbench.desk.slow(upload.file.fit, upload.require_reading(), *ends)
        told = fitted.recording.model_dump(include={"description", "fit_percent", "closed_loop", "warnings"})
        return {"status": "ok", **told, "samples": fitted.recording.samples, "chart": fitted.chart}


class AdoptFit(OnLoop):
    file: Text

    async def answer(self, workbench: Workbench) -> Answer:
        if not isinstance(loop := workbench.loop(self.loop), LocalLoop):
            raise InputError("an agent takes only models that were made at its own site")
        return brief(await loop.ask(Adopt(workbench.uploads[self.file].require_fit())))


class FillForm(Call):
    name: Text
    given: Annotated[dict[Text, Text], Field(max_length=100)]

    def form(self, workbench: Workbench) -> InitForm:
        return InitForm(workbench.folder, self.name, self.given)

    async def answer(self, workbench: Workbench) -> Answer:
        return (await workbench.desk.quick(self.form(workbench).filled)).as_json()


class WriteLoop(FillForm):
    async def answer(self, workbench: Workbench) -> Answer:
        form = self.form(workbench)
        written = await workbench.desk.quick(form.write)
        loop = workbench.add(form.file, emulated=written.is_rig)
        workbench.refresh()
        return {"status": "ok", "loop": loop.id, "file": str(form.file)}


class BrowseTags(FillForm):
    containing: Text = ""
    trust: Text | None = None

    async def answer(self, workbench: Workbench) -> Answer:
        found = await workbench.desk.slow(self.form(workbench).browse, self.containing, self.trust)
        shown: dict[str, Any] = found.as_json()
        return shown | {"tags": shown["tags"][:_SHOWN_TAGS], "count": len(found.tags)}


CALLS: dict[str, type[Call]] = {
    "consent": Consent,
    "start": Start,
    "stop": Stop,
    "confirm": Confirm,
    "check": CheckDevice,
    "history": History,
    "run": ShowRun,
    "compare": CompareRuns,
    "choices": Choices,
    "judge": Judge,
    "propose": Propose,
    "stretch": ShowStretch,
    "read": ReadFile,
    "fit": FitStretch,
    "adopt": AdoptFit,
    "form": FillForm,
    "write": WriteLoop,
    "browse": BrowseTags,
}
