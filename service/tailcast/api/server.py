"""Binds the port, and serves until it is told to stop."""

import ipaddress
import logging
import os
import socket
import sys
from contextlib import closing, suppress
from pathlib import Path

import uvicorn

from tailcast.api.app import create_app
from tailcast.engine.engine import Engine
from tailcast.engine.registry import Registry
from tailcast.engine.service import Service
from tailcast.errors import JobError

# An estimator holds the GIL this long before a request gets it; Python's default is 5 ms.
SWITCH_SECONDS = 0.0005


def serve_forever(engine: Engine, models: Path | None, host: str, port: int) -> None:
    token = os.environ.get("TAILCAST_TOKEN", "").strip() or None
    registry = Registry(models)
    with _listen(host, port, token) as listener, closing(Service(engine, registry)) as service:
        if engine.cluster.external:
            engine.cluster.connect()  # a wrong address is better told now than in each job
        sys.setswitchinterval(SWITCH_SECONDS)
        log = logging.StreamHandler()
        log.setLevel(logging.WARNING)  # Dask's own loggers are set to say much more
        logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", handlers=[log])
        service.resume()
        address, port = listener.getsockname()[:2]
        url = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
        names = ", ".join(model["name"] for model in registry.describe()) or "none; see --models"
        print(f"Tailcast listens on {url}. POST a job to /v1/jobs.", file=sys.stderr)
        print(f"Registered models: {names}.", file=sys.stderr, flush=True)
        settings = uvicorn.Config(
            create_app(service, token), log_level="warning", timeout_graceful_shutdown=3
        )
        with suppress(KeyboardInterrupt):
            uvicorn.Server(settings).run([listener])


def _listen(host: str, port: int, token: str | None) -> socket.socket:
    if not token and not _is_loopback(host):
        raise JobError(
            f"other machines could reach '{host}', so it needs a token; set TAILCAST_TOKEN to a "
            "long random text, or use 127.0.0.1",
            "--host",
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        advice = "choose another --port or --host"
        raise JobError(f"cannot listen on {host}:{port} ({error.strerror}); {advice}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
