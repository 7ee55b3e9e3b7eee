"""Builds a specification, serves it, and starts a browser."""

import json
import os
import re
import shutil
import subprocess
import threading
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, sync_playwright

ROOT = Path(__file__).resolve().parents[2]


def build(specification: Path, folder: Path) -> Path:
    subprocess.run([os.environ.get("KDBC", "kdbc"), "build", specification, "-o", folder], check=True)
    return folder / "bin" / specification.stem


@dataclass
class Service:
    url: str
    token: str | None
    process: "subprocess.Popen[str]"

    def text(self, path: str, body: Any = None) -> str:
        """Posts `body` as JSON, if there is one."""
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.url + path, data, {"Content-Type": "application/json"})
        if self.token:
            request.add_header("Authorization", f"Bearer {self.token}")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120) as reply:
            return str(reply.read().decode())

    def json(self, path: str, body: Any = None) -> Any:
        return json.loads(self.text(path, body))


@contextmanager
def serving(program: Path, data: Path, token: str | None = None) -> Iterator[Service]:
    environment = {"KDB_TOKEN": token} if token else {}
    command: list[str | Path] = [program, "serve", "--data", data, "--listen", "127.0.0.1:0"]
    process = subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)
    try:
        assert process.stderr
        log = ""
        while not (found := re.search(r"listening on (\S+)", log)):
            line = process.stderr.readline()
            assert line, f"the service has ended: {log}"
            log += line
        threading.Thread(target=process.stderr.read, daemon=True).start()
        yield Service(found[1], token, process)
    finally:
        process.kill()
        process.wait()


@contextmanager
def chromium() -> Iterator[Browser]:
    executable = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert executable, "there is no Chromium; install it, or set CHROMIUM"
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=quiet)
