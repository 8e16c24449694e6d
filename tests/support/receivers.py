"""A webhook, a mail server and an Alertmanager on loopback. Each keeps its port while down."""

import email
import email.policy
import http.client
import json
import subprocess
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from harness import HOST, free_port, program, wait_for


class _Receiver:
    def __init__(self, stack):
        self.port, self.received, self._running = free_port(), [], None
        stack.callback(self.stop)

    def stop(self):
        if self._running:
            self._stop()
            self._running = None

    @property
    def text(self):
        return "\n".join(self.bodies)


class Webhook(_Receiver):
    """It answers with `status`, and not at all while that is None."""

    status = 200

    def start(self):
        hook, self._ending, self.requests = self, threading.Event(), []

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                hook.requests.append((self.path, self.headers))
                if (status := hook.status) is None:
                    return hook._ending.wait()
                hook.received += [content] * (status == 200)
                self.send_response(status, self.path)  # as a receiver that quotes the URL does
                self.end_headers()

            def log_message(self, *_):
                pass

        self._running = ThreadingHTTPServer((HOST, self.port), Handler)
        threading.Thread(target=self._running.serve_forever, args=[0.02], daemon=True).start()
        return self

    def _stop(self):
        self._ending.set()
        self._running.shutdown()
        self._running.server_close()

    @property
    def url(self):
        return f"json://{HOST}:{self.port}/hook"

    @property
    def bodies(self):
        return [each["message"] for each in self.received[:]]


class MailServer(_Receiver):
    def start(self, **options):
        self._running = Controller(self, HOST, self.port, ready_timeout=60, **options)
        self._running.start()
        return self

    def _stop(self):
        self._running.stop()

    async def handle_DATA(self, _server, _session, envelope):
        self.received.append(
            email.message_from_bytes(envelope.content, policy=email.policy.default)
        )
        return "250 OK"

    @property
    def url(self):
        return f"mailto://{HOST}:{self.port}?from=box@example.com&to=shift@example.com"

    @property
    def bodies(self):
        return [mail.get_body(["plain"]).get_content() for mail in self.received[:]]


class Alertmanager(_Receiver):
    def start(self, folder, webhook):
        """It passes its alerts on to the webhook."""
        route = {
            "receiver": "hook",
            "group_by": ["..."],
            "group_wait": "0s",
            "group_interval": "1s",
        }
        hook = {"name": "hook", "webhook_configs": [{"url": f"http://{HOST}:{webhook.port}"}]}
        (folder / "am.yml").write_text(json.dumps({"route": route, "receivers": [hook]}))
        self._running = subprocess.Popen(
            [
                program("prometheus-alertmanager"),
                f"--config.file={folder}/am.yml",
                f"--storage.path={folder}/am",
                f"--web.listen-address={HOST}:{self.port}",
                "--cluster.listen-address=",
            ]
        )
        wait_for(lambda: self.alerts is not None)
        return self

    def _stop(self):
        self._running.kill()
        self._running.wait()

    @property
    def url(self):
        return f"http://{HOST}:{self.port}"

    @property
    def alerts(self):
        """Those that fire, by their vertex."""
        assert self._running.poll() is None
        connection = http.client.HTTPConnection(HOST, self.port, timeout=60)
        with suppress(ConnectionError), closing(connection):
            connection.request("GET", "/api/v2/alerts")
            return {each["labels"]["vertex"]: each for each in json.load(connection.getresponse())}
