"""The section [http] of the configuration."""

import re
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Self

import msgspec
from msgspec import Meta

_File = Annotated[str, Meta(max_length=4096)]  # "" is none
_FILES = "cert_file", "key_file"


class Http(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    listen: str = "127.0.0.1:9464"
    cert_file: _File = ""
    key_file: _File = ""
    require_login: bool = False
    public_metrics: bool = False
    proxies: Annotated[list[str], Meta(max_length=100)] = msgspec.field(default_factory=list)

    @property
    def address(self) -> tuple[str, int] | None:
        match = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):([0-9]{1,5})", self.listen)
        return (match[1] or match[2], int(match[3])) if match and int(match[3]) < 65536 else None

    @property
    def fault(self) -> tuple[str, str] | None:
        """A setting, and what is wrong with it."""
        if self.listen and self.address is None:
            return "http.listen", 'must be an address and a port, such as "127.0.0.1:9464", or ""'
        for name in _FILES:
            if not getattr(self, name).isprintable():
                return f"http.{name}", "holds a control character"
        if self.key_file and not self.cert_file:
            return "http.key_file", "needs `cert_file` as well"
        try:
            for proxy in self.proxies:
                ip_network(proxy)
        except ValueError:
            return "http.proxies", 'must list addresses or networks: ["127.0.0.1", "10.0.0.0/24"]'
        return None

    def within(self, folder: Path) -> Self:
        """Make the paths absolute."""
        files = {name: str(folder / file) for name in _FILES if (file := getattr(self, name))}
        return msgspec.structs.replace(self, **files)
