"""Headless Chromium, driven over a pipe by its DevTools protocol."""

import base64
import json
import os
import subprocess
from contextlib import ExitStack

from harness import program, wait_for


class Browser(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._number, self._session, self._unread, self.events = 0, None, b"", []
        options = ["--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe"]
        options += ["--disable-background-networking", "--no-first-run", "--no-proxy-server"]
        options += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        options += [f"--user-data-dir={folder}/chromium", "--disable-dev-shm-usage"]
        self._process = self.enter_context(
            subprocess.Popen(
                ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", program("chromium"), *options],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0,
            )
        )  # fmt: skip
        self.callback(self._process.terminate)
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)["sessionId"]
        for domain in ("Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.resize(1280, 800)

    def call(self, method, *, may_repeat=False, **params):
        self._number += 1
        session = {"sessionId": self._session} if self._session else {}
        request = {"id": self._number, "method": method, "params": params, **session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._next()).get("id") != self._number:
            self.events.append(message)
        if "navigated" in message.get("error", {}).get("message", "") and may_repeat:
            return self.call(method, **params)  # the page has reloaded itself meanwhile
        assert "error" not in message, message
        return message["result"]

    def _next(self):
        while b"\0" not in self._unread:
            chunk = os.read(self._process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)

    def run(self, script, *, only_reads=False):
        answer = self.call(
            "Runtime.evaluate", may_repeat=only_reads, expression=script, returnByValue=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        found = f"document.querySelectorAll({json.dumps(selector)})"
        return self.run(f"[...{found}].map((element) => element.textContent)", only_reads=True)

    def shows(self, selector, texts):
        try:
            wait_for(lambda: self.texts(selector) == texts)
        except AssertionError:
            assert (found := self.texts(selector)) == texts, found

    def click(self, selector):
        element = f"document.querySelector({json.dumps(selector)})"
        wait_for(lambda: self.texts(selector))
        self.run(f"{element}.dispatchEvent(new MouseEvent('click', {{bubbles: true}}))")

    def enter(self, name, text):
        field = f"document.getElementById({json.dumps(name)})"
        event = "new Event('input', {bubbles: true})"
        self.run(f"{field}.value = {json.dumps(text)}; {field}.dispatchEvent({event})")

    def press(self, key):
        """A real key, unlike what `click` and `enter` send."""
        code = {"Tab": 9, "Enter": 13, "Escape": 27, "End": 35, "ArrowLeft": 37}[key]
        event = {"key": key, "windowsVirtualKeyCode": code, "text": "\r" * (key == "Enter")}
        for kind in "keyDown", "keyUp":
            self.call("Input.dispatchKeyEvent", type=kind, **event)

    def type(self, text):
        self.call("Input.insertText", text=text)

    def picture(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])
