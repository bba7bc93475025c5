"""The system's Firefox, which Playwright cannot drive, by its own protocol on loopback."""

import contextlib
import json
import shutil
import socket
import subprocess
import time

from ..conftest import need


def eventually(attempt):
    for _ in range(600):
        with contextlib.suppress(OSError, ValueError):
            if found := attempt():
                return found
        time.sleep(0.1)
    raise TimeoutError(attempt)


class Tab:
    def __init__(self, stream, downloads):
        self.stream, self.downloads = stream, downloads
        self.receive()
        self.send("WebDriver:NewSession")

    def receive(self):
        length = b"".join(iter(lambda: self.stream.read(1) or b":", b":"))
        return json.loads(self.stream.read(int(length)))

    def send(self, command, **parameters):
        message = json.dumps([0, 1, command, parameters]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        _, _, error, result = self.receive()
        assert not error, error
        return result

    def run(self, script):
        return self.send("WebDriver:ExecuteScript", script=script)["value"]

    def open(self, path):
        self.send("WebDriver:Navigate", url=path.as_uri())
        eventually(lambda: self.run("return document.body.dataset.ready === 'true'"))

    def downloaded(self, name):
        eventually(lambda: (self.downloads / name).stat().st_size)
        return self.downloads / name


@contextlib.contextmanager
def firefox(folder):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    need(program, "needs Firefox on PATH")
    (profile := folder / "profile").mkdir()
    preferences = {
        "marionette.port": 0,
        "browser.download.folderList": 2,
        "browser.download.dir": str(folder),
        "network.dns.disabled": True,  # so that it asks no server of its makers
        "network.proxy.type": 0,
    }
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in preferences.items())
    (profile / "user.js").write_text("".join(lines))
    words = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port = eventually(lambda: int((profile / "MarionetteActivePort").read_text()))
            with socket.create_connection(("127.0.0.1", port), 90) as connection:
                yield Tab(connection.makefile("rwb"), folder)
        finally:
            process.terminate()
