"""The flags that say how to reach the broker. Every `hil remote` command takes them."""

from pathlib import Path

from hil.cli.options import Flags, flag

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
PASSWORD_VARIABLE = "HIL_BROKER_PASSWORD"
VARIABLES = {"broker": "HIL_BROKER"} | {
    key: f"HIL_BROKER_{key.upper()}"
    for key in ("username", "password_file", "ca_file", "cert_file", "key_file")
}
FLAGS: Flags = {
    "broker": (
        str,
        flag(f"mqtt://HOST, or mqtts:// for TLS. Default: HIL_BROKER or {DEFAULT_BROKER}", "URL"),
    ),
    "username": (str, flag("The user at the broker.", "NAME")),
    "password_env": (str, flag(f"The variable with the password. Default: {PASSWORD_VARIABLE}.", "NAME")),
    "password_file": (Path, flag("A file that holds the password.", "FILE")),
    "ca_file": (Path, flag("The authority of the broker's certificate. Default: the system's.", "FILE")),
    "cert_file": (Path, flag("A client certificate.", "FILE")),
    "key_file": (Path, flag("Its key.", "FILE")),
    "allow_plain": (bool, flag("Allow MQTT without TLS beyond loopback.", None, "--allow-plain")),
    "timeout": (float, flag("How long to wait for the broker, and for an answer. Default: 10.", "SECONDS")),
}
