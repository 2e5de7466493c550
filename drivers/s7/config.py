"""The [device] section for a Siemens S7 CPU."""

from typing import Any, ClassVar

from pydantic import field_validator

from drivers.numbers import NumberType
from drivers.s7.addresses import address_of
from drivers.tags.config import TagConfig
from drivers.tags.setup import TagSetup
from drivers.tags.tags import TagMap, TagPoint
from drivers.url import Choices


class _Setup(TagSetup):
    name, summary = "s7", "a data block in a Siemens CPU; you give its addresses"
    example, network_scheme, tag_example = "s7://192.168.0.1?rack=0&slot=1", "s7", "DB10.DBD4"


class S7Config(TagConfig):
    setup = _Setup
    title, link, extra, bit_example = "S7", "drivers.s7.link:S7Link", "s7", "DB10.DBX0.1"
    url_options: ClassVar[Choices] = {"rack": range(8), "slot": range(32)}

    @classmethod
    def check_tag(cls, name: str, stated: NumberType | None) -> None:
        address_of(name, stated)

    @field_validator("tags")
    @classmethod
    def _fill_in_types(cls, tags: TagMap) -> TagMap:
        """An address settles its type, so a design or an emulator that reads no CPU knows it too."""
        try:
            return tags.with_types({p.tag: address_of(p.tag, p.type).type for _, p in tags.points()})
        except ValueError:  # a later check names the key
            return tags

    @classmethod
    def normal_name(cls, name: str) -> str:
        return str(address_of(name))

    def extent(self, point: TagPoint) -> tuple[object, int]:
        address = address_of(point.tag, point.type)
        if point.field and "int" not in address.type:
            raise ValueError(f"bit and mask need a whole number, and {point.tag} holds {address.type}")
        own = 1 << address.bit if address.type == "bool" else point.field or -1
        # The byte at the lowest address is the most significant one.
        as_stored = (own % 256**address.size).to_bytes(address.size, "big")
        return (address.area, address.block), int.from_bytes(as_stored, "little") << 8 * address.byte

    @classmethod
    def stand_in_tags(cls) -> dict[str, Any]:
        tags = super().stand_in_tags().items()
        return {signal: keys | {"tag": f"DB1.DBD{4 * k}"} for k, (signal, keys) in enumerate(tags)}

    @property
    def rack(self) -> int:
        return int(self.endpoint.options.get("rack", 0))

    @property
    def slot(self) -> int:
        return int(self.endpoint.options.get("slot", 1))

    @property
    def loop_address(self) -> str:
        return f"rack {self.rack} slot {self.slot} {super().loop_address}"
