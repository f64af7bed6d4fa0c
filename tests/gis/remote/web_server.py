"""A folder served on loopback, with Range. It is a process of its own, since GDAL may hold the GIL while it waits.

`rules.json` there says how to misbehave, and each request is added to `requests.log`.
"""

import json
import re
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

FOLDER = Path(sys.argv[1])


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        rules = json.loads((FOLDER / "rules.json").read_text())
        name, _, query = self.path.partition("?")
        file = FOLDER / unquote(name).rpartition("/")[2]
        wrong = rules.get("query", query) != query or rules.get("login", "") not in self.headers.get(
            "Authorization", ""
        )
        status = 403 if wrong else 200 if file.is_file() else 404
        body = file.read_bytes() if status == 200 else b""
        size, start, headers = len(body), 0, {"Accept-Ranges": "bytes"}
        if status == 200 and (asked := re.match(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))):
            start = int(asked[1])
            status, body = 206, body[start : int(asked[2] or size) + 1]
            headers["Content-Range"] = f"bytes {start}-{start + len(body) - 1}/{size}"
        sent = b"" if self.command == "HEAD" else body
        # Nothing beyond the byte "after" arrives.
        broken = rules.get("fault") if sent and start + len(sent) > rules.get("after", 0) else None
        sent = sent[: max(rules.get("after", 0) - start, 0)] if broken else sent
        with (FOLDER / "requests.log").open("a") as log:
            log.write(f"{len(sent)}\n")
        if broken == "refuse":
            status, body, sent, headers = 500, b"", b"", {}
        self.send_response(status)
        for header in (headers | {"Content-Length": len(body)}).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(sent)
        time.sleep(60 if broken == "freeze" else 0)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
