"""What a tuning must achieve at every operating point."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, StrictStr, model_serializer

from drivers.settings import Number, Settings

Controller = Literal["pi", "pd", "pid"]
StyleName = Literal["gentle", "balanced", "fast"]

ENTRIES = ("max_sensitivity", "overshoot", "settling_time", "output_noise")
USUAL_SENSITIVITY, USUAL_NOISE_SHARE = 1.6, 0.02  # the second of the output's range


class Goal(Settings):
    """Among the tunings that meet it, the best has the least worst-case IAE after a load step.

    With a style, an entry that was not given is the style's own, whatever its default here.
    """

    method: StrictStr = "auto"
    style: StyleName | None = None
    controller: Controller = "pid"
    max_sensitivity: Annotated[Number, Field(gt=1, le=100)] | None = USUAL_SENSITIVITY  # bounds |S| and |T|
    overshoot: Annotated[Number, Field(ge=0, le=1000)] | None = None  # percent
    settling_time: Annotated[Number, Field(gt=0)] | None = None  # seconds, into a 5 % band
    output_noise: Annotated[Number, Field(gt=0)] | None = None  # standard deviation, in output units
    set: Annotated[dict[StrictStr, Number | StrictStr], Field(max_length=8)] = Field(default_factory=dict)

    @property
    def shapes_setpoint_response(self) -> bool:
        return self.overshoot is not None or self.settling_time is not None

    def leaves_to_style(self, key: str) -> bool:
        return self.style is not None and key not in self.model_fields_set

    @model_serializer(mode="wrap")
    def _without_what_the_style_sets(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A default that was written out would be read back as given, and override the style."""
        left = [key for key in ("controller", *ENTRIES) if self.leaves_to_style(key)]
        return {key: value for key, value in dump(self).items() if key not in left}
