"""Reading what W&B recorded, and a stand-in for its server on loopback."""

import gzip
import json
import struct
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from wandb.proto.wandb_internal_pb2 import Record

_BLOCK, _HEADER = 32768, 7
_FULL, _LAST = 1, 4


def recorded(path):
    """A .wandb file is a LevelDB log of protocol buffers."""
    content, place, pending, records = path.read_bytes(), _HEADER, b"", []
    while place + _HEADER <= len(content):
        if (left := _BLOCK - place % _BLOCK) < _HEADER:
            place += left
            continue
        _, length, kind = struct.unpack_from("<IHB", content, place)
        pending += content[place + _HEADER : place + _HEADER + length]
        place += _HEADER + length
        if kind in (_FULL, _LAST):
            records.append(Record.FromString(pending))
            pending = b""

    def of(kind):
        return [getattr(record, kind) for record in records if record.HasField(kind)]

    def values(items):
        return {
            item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items
        }

    run = of("run")[0]
    return SimpleNamespace(
        run=run,
        config=values(run.config.update),
        rows=[values(row.item) for row in of("history")],
        artifacts=of("artifact"),
        exit_codes=[one.exit_code for one in of("exit")],
    )


@contextmanager
def wandb_server():
    """Yields its address, and each run's history by the run's id."""
    histories = {}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            request = json.loads(gzip.decompress(body) if body[:2] == b"\x1f\x8b" else body)
            if self.path.endswith("/file_stream"):
                lines = request.get("files", {}).get("wandb-history.jsonl", {}).get("content", [])
                histories[self.path.split("/")[-2]].extend(lines)
                reply = {}
            else:
                reply = {"data": _answer(request["query"], request.get("variables"), histories)}
            encoded = json.dumps(reply).encode()
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(encoded)))
            self.end_headers()
            self.wfile.write(encoded)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", histories
        finally:
            server.shutdown()


def _answer(query, variables, histories):
    project = {"id": "p", "name": "rul", "entity": {"id": "e", "name": "lab"}}
    if "upsertBucket" in query:
        name = variables.get("name") or variables["id"]
        histories.setdefault(name, [])
        return {"upsertBucket": {"bucket": {"id": name, "name": name, "project": project}}}
    if "RunResumeStatus" in query:
        lines = histories.get(variables["name"])
        if not lines:
            return {"model": project | {"bucket": None}}
        bucket = {
            **dict.fromkeys(("id", "name"), variables["name"]),
            **dict.fromkeys(("summaryMetrics", "config"), "{}"),
            **dict.fromkeys(("logLineCount", "eventsLineCount"), 0),
            "historyLineCount": len(lines),
            "historyTail": json.dumps(lines[-1:]),
            "eventsTail": "[]",
            "wandbConfig": '{"t": 1}',
        }
        return {"model": project | {"bucket": bucket}}
    if "createRunFiles" in query:
        return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": []}}
    if "ServerFeatures" in query:
        return {"serverInfo": {"features": []}}
    if "viewer" in query:
        return {"viewer": {"id": "u", "entity": "lab", "username": "lab"}}
    return {}
