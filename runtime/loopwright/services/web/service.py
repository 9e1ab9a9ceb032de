"""The `web` service's keys and checks. The server itself is imported only when it is to run."""

import asyncio
import importlib
import shlex
import ssl
from pathlib import Path

from pydantic import Field

from loopwright.core.config import Section, Text
from loopwright.core.service import (
    Keys,
    Listen,
    PlantView,
    Service,
    ServiceError,
    is_loopback,
    on_loopback,
    split_address,
)
from loopwright.services.web.users import Users
from loopwright.storage.directory import StateError


class Tls(Section):
    certificate: Text
    """A PEM file with the server's certificate, and any chain. Paths are from the plant file's folder."""
    key: Text
    """A PEM file with its private key, which must have no pass phrase."""

    def context(self, folder: Path) -> ssl.SSLContext:
        """Raises ServiceError."""
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(folder / self.certificate, folder / self.key, password="")
        except OSError as error:
            cause = (
                "they are no certificate and its key" if isinstance(error, ssl.SSLError) else error.strerror
            )
            raise ServiceError(f"cannot use {self.certificate} and {self.key} for TLS: {cause}") from None
        return context


class WebConfig(Section):
    listen: Listen = "127.0.0.1:8080"
    """Where to serve. Any address but loopback needs users."""
    hosts: list[Text] = Field(default_factory=list)
    """Further names by which browsers reach it. Its own address and this PC's name always do."""
    tls: Tls | None = None
    """Serve HTTPS."""


class Web(Service[WebConfig]):
    """The operator page and the HTTP API."""

    Config = WebConfig

    @property
    def is_private(self) -> bool:
        """It cannot be reached from another PC, either directly or through a proxy of another name."""
        return is_loopback(split_address(self.config.listen)[0]) and not self.config.hosts

    @classmethod
    def in_simulation(cls, keys: Keys, given: Keys) -> Keys:
        return on_loopback(
            {key: value for key, value in {**keys, **given}.items() if key not in ("hosts", "tls")}
        )

    def refusal(self, folder: Path, directory: Path) -> str | None:
        try:
            if not Users(directory).all() and not self.is_private:
                return (
                    "it can be reached from other PCs, so it needs users; add one with: "
                    f"loopwright user add NAME --role engineer --state {shlex.quote(str(directory))}"
                )
            if self.config.tls is not None:
                self.config.tls.context(folder)
        except (ServiceError, StateError) as error:
            return str(error)
        return None

    async def serve(self, plant_view: PlantView) -> None:
        # In a thread, because the imports take long enough to hold up commands.
        server = await asyncio.to_thread(importlib.import_module, "loopwright.services.web.server")
        await server.serve(self, plant_view)
