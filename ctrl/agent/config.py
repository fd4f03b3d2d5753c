"""What an agent is to run. One agent may serve many devices, as it does in a lab."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ctrl.model import InputError
from ctrl.pipeline.contract import MAX_PORT


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class DeviceConfig(_Strict):
    device_id: int = Field(ge=1, lt=1 << 64)
    ports: dict[Annotated[int, Field(ge=1, le=MAX_PORT)], str]
    """Interface names by port number."""
    namespace: Path | None = None
    """The network namespace of the interfaces, such as `/run/netns/NAME`."""
    bmv2: str | None = None
    """For a BMv2 switch, whose links are only watched: the interface that leads into its watcher port."""


class AgentConfig(_Strict):
    format: Literal[1] = 1
    devices: tuple[DeviceConfig, ...]

    @property
    def ebpf_devices(self) -> list[DeviceConfig]:
        return [device for device in self.devices if device.bmv2 is None]

    @model_validator(mode="after")
    def _nothing_twice(self) -> Self:
        if len({device.device_id for device in self.devices}) < len(self.devices):
            raise ValueError("two devices have the same device_id")
        used = [(device.namespace, name) for device in self.devices for name in device.ports.values()]
        if len(set(used)) < len(used):
            raise ValueError("an interface is given for two ports")
        return self


def parse_config(origin: str, text: str) -> AgentConfig:
    try:
        return AgentConfig.model_validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(str(part) for part in problem["loc"] if part != "[key]")
        raise InputError(": ".join(filter(None, (origin, place, problem["msg"])))) from None
