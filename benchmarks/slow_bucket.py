"""moto's S3 server behind a proxy that delays each request, in a process of their own.

The proxy keeps the answers to reads, since moto alone would take more of the machine than its clients.
"""

import asyncio
import json
import logging
import multiprocessing
import urllib.request
from contextlib import contextmanager

import aiohttp
from aiohttp import web
from moto.server import ThreadedMotoServer
from yarl import URL


async def _serve(pipe):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    (moto := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    upstream, kept = f"http://127.0.0.1:{moto.get_host_and_port()[1]}", {}
    state = {"delay": 0.0, "requests": 0, "waiting": 0, "most": 0}

    async def relay(request):
        if request.path == "/-":
            before = dict(state)
            state.update(delay=float(request.query["delay"]), requests=0, most=0)
            return web.json_response(before)
        state["requests"], state["waiting"] = state["requests"] + 1, state["waiting"] + 1
        state["most"] = max(state["most"], state["waiting"])
        await asyncio.sleep(state["delay"])
        if request.method not in ("GET", "HEAD"):
            kept.clear()
        if (key := (request.method, request.raw_path, request.headers.get("Range"))) not in kept:
            sent = {name: own for name, own in request.headers.items() if name != "Expect"}
            url, body = URL(upstream + request.raw_path, encoded=True), await request.read()
            async with session.request(request.method, url, headers=sent, data=body) as answer:
                headers = {
                    k: v for k, v in answer.headers.items() if k not in ("Connection", "Date")
                }
                found = {"status": answer.status, "headers": headers, "body": await answer.read()}
            kept[key] = found
        state["waiting"] -= 1
        return web.Response(**kept.get(key) or found)

    async with aiohttp.ClientSession() as session:
        (app := web.Application(client_max_size=1 << 30)).router.add_route("*", "/{_:.*}", relay)
        await (runner := web.AppRunner(app)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        pipe.send(f"http://127.0.0.1:{runner.addresses[0][1]}")
        await asyncio.Event().wait()


def _main(pipe):
    asyncio.run(_serve(pipe))


class Bucket:
    """It is s3://data."""

    def __init__(self, url):
        import s3fs

        self._url, self.options = url, {"key": "dummy", "secret": "dummy", "endpoint_url": url}
        self.fs = s3fs.S3FileSystem(**self.options)
        self.fs.mkdir("data")

    def delay(self, seconds):
        """Returns the `requests` since the last call, and the `most` that were in flight."""
        with urllib.request.urlopen(f"{self._url}/-?delay={seconds}") as answer:
            return json.load(answer)


@contextmanager
def slow_bucket():
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    (process := context.Process(target=_main, args=[theirs], daemon=True)).start()
    try:
        yield Bucket(ours.recv())
    finally:
        process.kill()
