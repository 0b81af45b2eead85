"""Ways to break a run, and to see what it left."""

import http.client
import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import cloudflux
from cloudflux import storage
from cloudflux.engine.extend import extend_job
from cloudflux.engine.run import run_job
from cloudflux.storage import files


def no_report(plan, model, runner):
    """Drawing takes most of a small run."""


def run(job, output=None, **options):
    version = run_job(cloudflux.Job.load(job, output=output), no_report, **options)
    return cloudflux.Result(version.output, version.name)


def extend(job, end, output=None, **options):
    loaded = cloudflux.Job.load(ending(job, end), output=output)
    version = extend_job(loaded, no_report, **options)
    return cloudflux.Result(version.output, version.name)


def ending(job, end):
    return job | {"time": job["time"] | {"end": end}}


def folder(result):
    return storage.join(result.output, "versions", result.version)


def record(result):
    return json.loads(storage.read_bytes(storage.join(folder(result), "record.json")))


def contents(result):
    """Every file that holds a value, byte for byte. The store's root has the time of writing."""
    names = [
        name
        for name in sorted(storage.sizes_under(folder(result)))
        if name.startswith(("data.zarr/", "model.", "work/")) or name.endswith((".csv", ".partial"))
        if name != "data.zarr/zarr.json"
    ]
    urls = [storage.join(folder(result), name) for name in names]
    return dict(zip(names, storage.read_many(urls), strict=True))


@contextmanager
def intercepting(**functions):
    """Replace storage functions, both where the package offers them and where it calls them."""
    with mock.patch.multiple(storage, **functions), mock.patch.multiple(files, **functions):
        yield


class Died(BaseException):
    pass


@contextmanager
def dying_at(is_fatal):
    """From the chosen write on, nothing is written or removed. Yields the earlier writes."""
    written, real, remove, dead = [], storage.write_bytes, storage.remove, []

    def write(url, data):
        if "/leases/" not in url and (dead or is_fatal(url, len(written))):
            dead.append(url)
            raise Died
        written.extend([url] * ("/leases/" not in url))
        real(url, data)

    def removing(url):
        if dead:
            raise Died
        remove(url)

    with intercepting(write_bytes=write, remove=removing):
        yield written


def watching_writes():
    return dying_at(lambda url, count: False)


@contextmanager
def failing_proxy(endpoint, share):
    """Fails a share of the requests to a loopback server: with 500, with 503 SlowDown, by hanging
    up, and by hanging up after the server has acted. Yields its URL and each request's fate."""
    dice, fates = random.Random(0), []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            fate = dice.choice([500, 503, "dropped", "unanswered"]) if dice.random() < share else ""
            fates.append(fate)
            if fate in (500, 503):
                code = "SlowDown" if fate == 503 else "InternalError"
                data = f"<Error><Code>{code}</Code></Error>".encode()
                return self.answer(fate, [("Content-Length", len(data))], data)
            self.close_connection = bool(fate)
            if fate != "dropped":
                server = http.client.HTTPConnection(endpoint.removeprefix("http://"), timeout=20)
                headers = {k: v for k, v in self.headers.items() if k.lower() != "expect"}
                server.request(self.command, self.path, body, headers)
                reply = server.getresponse()
                data = reply.read()
                server.close()
                kept = [each for each in reply.getheaders() if each[0] != "Transfer-Encoding"]
                if not reply.getheader("Content-Length"):
                    kept.append(("Content-Length", len(data)))
                if not fate:
                    self.answer(reply.status, kept, data)

        do_HEAD = do_POST = do_PUT = do_DELETE = do_GET

        def answer(self, status, headers, data):
            self.send_response_only(status)
            for name, value in headers:
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(data * (self.command != "HEAD"))

        def log_message(self, *arguments):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.socket.listen(128)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}", fates
    finally:
        server.shutdown()
        server.server_close()


def at_once(function, items):
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(function, items))
