"""The [device] section for a controller whose signals are tags."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from drivers.config import SignalInfo
from drivers.device import WRITTEN_SIGNALS, Signal
from drivers.numbers import NumberType
from drivers.schemes import SCHEMES
from drivers.settings import Number, Text
from drivers.signal_map import MappedConfig
from drivers.tags.block import FormKey, FormSource, GainLoad
from drivers.tags.tags import MEMBER, Tag, TagCondition, TagMap, TagPoint

REQUIRED_SIGNALS: tuple[Signal, ...] = ("pv", "sp", "out", "mode", "p", "i")
ALL_BITS = -1


class TagConfig(MappedConfig[Tag]):
    """A protocol names its `link`, and says how its tags are spelt."""

    block: Text | None = None  # the instance whose members are the tags that start with a dot
    tags: TagMap
    pulse: Annotated[Number, Field(ge=0, le=10)] = 0.25  # real seconds for which mode.activate is held
    require: dict[Text, TagCondition] = Field(default_factory=dict, max_length=32)
    pid_from: dict[FormKey, FormSource] = Field(default_factory=dict)
    unread: tuple[FormKey, ...] = ()  # of pid_from: not stated, and a reading has yet to fill them in
    load: GainLoad | None = None

    driver, signal_table, describes_itself = "drivers.tags.device:TagDriver", "tags", True
    link: ClassVar[str]  # its TagLink. It is named, not imported, so that only its users load its library
    extra: ClassVar[str]  # of the package, which installs that library
    has_names: ClassVar[bool] = True  # a registered protocol takes it from its scheme
    # If the protocol can write one bit alone, how such a tag is spelt. Its word is then never written back.
    bit_example: ClassVar[str] = ""
    foreign_keys: ClassVar[Mapping[str, str]] = {
        "registers": "this protocol has no registers; give [device.tags] in their place"
    }

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for scheme in SCHEMES.values():
            if scheme.config == f"{cls.__module__}:{cls.__name__}":
                cls.has_names = scheme.has_names

    @classmethod
    def check_tag(cls, name: str, stated: NumberType | None) -> None:
        """Of a name that is no member of a block. Raises ValueError, which says how one is spelt."""

    @classmethod
    def normal_name(cls, name: str) -> str:
        """The same for all spellings of one tag. Stored files are found by it, so it never changes."""
        return name

    def extent(self, point: TagPoint) -> tuple[object, int]:
        """What it lies in, and a mask of the bits that it takes there. Raises ValueError."""
        return self.normal_name(self.full_name(point.tag)), point.field or ALL_BITS

    @classmethod
    def stand_in_tags(cls) -> dict[str, Any]:
        """For a table that is checked before its tags are known."""
        tags: dict[str, Any] = {signal: {"tag": f"hil_{signal}"} for signal in REQUIRED_SIGNALS}
        return tags | {"mode": tags["mode"] | {"manual": 1, "auto": 0}}

    @classmethod
    def missing_extra(cls, error: ImportError) -> str:
        return (
            f"{cls.title} needs the extra `{cls.extra}`, and {error.name or 'its library'} cannot be loaded. "
            f'In hil\'s checkout, run: pip install ".[{cls.extra}]"'
        )

    @model_validator(mode="before")
    @classmethod
    def _require_tags(cls, keys: Any) -> Any:
        """Unless a key is misspelt, which may be this one."""
        if isinstance(keys, dict) and keys.get("tags") is None and keys.keys() <= {*cls.model_fields}:
            or_block = ", or a profile and a block" * cls.has_names
            raise ValueError(f"this device needs the table [device.tags]{or_block}")
        return keys

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.block and not self.has_names:
            raise ValueError("block: this protocol knows no names, so give each signal under [device.tags]")
        for key, point in (*self.points(), *([("block", TagPoint(tag=self.block))] if self.block else [])):
            try:
                if key == "block" or not point.tag.startswith(MEMBER):
                    self.check_tag(point.tag, point.type)
                elif not self.block:
                    raise ValueError(f"{point.tag!r:.60} is a member of a block, so give block")
                if key != "block":
                    self.extent(point)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return self

    @model_validator(mode="after")
    def _check_extents(self) -> Self:
        for (key, one), (other_key, other) in combinations(self.tags.points(), 2):
            (place, bits), (other_place, other_bits) = self.extent(one), self.extent(other)
            if place != other_place or not bits & other_bits:
                continue
            if len({self.normal_name(self.full_name(each.tag)) for each in (one, other)}) > 1:
                raise ValueError(f"tags: {key}, {one.tag!r:.60}, overlaps {other_key}, {other.tag!r:.60}")
            if other_key != f"{key}.write":
                raise ValueError(f"tags: {key} and {other_key} are the same tag, {one.tag!r:.60}")
        for signal, tag in self.tags.items():
            is_written = signal in WRITTEN_SIGNALS and tag.written.tag in tag.written_names
            if self.bit_example and is_written and tag.written.field:
                raise ValueError(
                    f"tags.{signal}: with bit or mask, hil would write back the other bits, which the PLC "
                    f"may have changed meanwhile; name the bit itself, as in {self.bit_example}"
                )
        return self

    def points(self) -> Iterator[tuple[str, TagPoint]]:
        """Every tag that it names, with its key under [device]."""
        yield from ((f"tags.{key}", point) for key, point in self.tags.points())
        yield from ((f"require.{name}", condition) for name, condition in self.require.items())
        for key, source in self.pid_from.items():
            yield from ((f"pid_from.{key}", TagPoint(tag=name)) for name in source.names)
        if load := self.load:
            names = (load.request, *load.pairs, *load.pairs.values())
            yield from (("load", TagPoint(tag=name)) for name in names)

    def full_name(self, name: str) -> str:
        return f"{self.block}{name}" if name.startswith(MEMBER) else name

    def describe(self, signal: Signal) -> SignalInfo:
        info, tag = super().describe(signal), self.tags.get(signal)
        if tag is None:
            return info
        return info._replace(
            writable=info.writable and tag.writable, place=(self.full_name(tag.tag), tag.field)
        )

    def meaning(self, signals: Collection[Signal]) -> dict[str, object]:
        """Without what a reading fills in."""
        entries = super().meaning(signals).items()
        stated = {key: value for key, value in entries if not key.endswith((".type", ".writable"))}
        return stated | {"device.block": self.block}

    @property
    def unread_form(self) -> dict[str, bool]:
        return {
            key: self.pid_from[source].needed
            for source in self.unread
            if source in self.pid_from
            for entries in (self.pid_from[source].choices.values() or [{source: None}])
            for key in entries
        }

    @property
    def varying_form(self) -> list[str]:
        return [key for key, source in self.pid_from.items() if source.varies]

    @property
    def mode_change_time(self) -> float:
        return 2 * self.pulse if self.tags.mode.activate else 0.0

    @property
    def has_preconditions(self) -> bool:
        return bool(self.require or self.pid_from)

    @property
    def loop_address(self) -> str:
        return self.normal_name(self.full_name(self.tags.out.tag))

    def served_at(self, url: str) -> Self:
        return self.model_copy(update={"url": url, "pulse": 0.0})
