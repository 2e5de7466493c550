"""The flags that say how to reach the broker. Every `hil remote` command takes them."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from hil.cli.options import given, taking_flags

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
PASSWORD_VARIABLE = "HIL_BROKER_PASSWORD"
VARIABLES = {
    "broker": "HIL_BROKER",
    "username": "HIL_BROKER_USERNAME",
    "password_file": "HIL_BROKER_PASSWORD_FILE",
    "ca_file": "HIL_BROKER_CA_FILE",
    "cert_file": "HIL_BROKER_CERT_FILE",
    "key_file": "HIL_BROKER_KEY_FILE",
}
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "broker": (str, "URL", f"mqtt://HOST, or mqtts://HOST for TLS. Default: HIL_BROKER or {DEFAULT_BROKER}"),
    "username": (str, "NAME", "The user at the broker."),
    "password_env": (str, "NAME", f"The variable that holds the password. Default: {PASSWORD_VARIABLE}."),
    "password_file": (Path, "FILE", "A file that holds the password."),
    "ca_file": (Path, "FILE", "The authority of the broker's certificate. Default: those of the system."),
    "cert_file": (Path, "FILE", "A client certificate."),
    "key_file": (Path, "FILE", "Its key."),
    "allow_plain": (bool, None, "Allow MQTT without TLS beyond loopback."),
    "timeout": (float, "SECONDS", "How long to wait for the broker, and for an answer. Default: 10."),
}
_KEY = "hil.broker_flags"


def with_broker_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command finds their values with `broker_flags`."""

    def flagged(context: Context, **arguments: Any) -> None:
        flags = given(**{name: arguments.pop(name) for name in _FLAGS})
        context.meta[_KEY] = broker_flags(context) | flags
        command(context=context, **arguments)

    added = {
        name: Annotated[kind | None, Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)]
        for name, (kind, metavar, text) in _FLAGS.items()
    }
    return taking_flags(flagged, command, added)


def broker_flags(context: Context) -> dict[str, Any]:
    return dict(context.meta.get(_KEY, {}))
