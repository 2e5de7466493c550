"""What a tuning must achieve at every operating point."""

from typing import Annotated, Literal

from pydantic import Field, StrictStr

from drivers.settings import Number, Settings

Controller = Literal["pi", "pd", "pid"]


class Goal(Settings):
    """Among the tunings that meet it, the best has the least worst-case IAE after a load step."""

    method: StrictStr = "auto"
    controller: Controller = "pid"
    max_sensitivity: Annotated[Number, Field(gt=1, le=100)] | None = 1.6  # bounds both |S| and |T|
    overshoot: Annotated[Number, Field(ge=0, le=1000)] | None = None  # percent
    settling_time: Annotated[Number, Field(gt=0)] | None = None  # seconds, into a 5 % band
    output_noise: Annotated[Number, Field(gt=0)] | None = None  # standard deviation, in output units
    set: Annotated[dict[StrictStr, Number | StrictStr], Field(max_length=8)] = Field(default_factory=dict)

    @property
    def shapes_setpoint_response(self) -> bool:
        return self.overshoot is not None or self.settling_time is not None
