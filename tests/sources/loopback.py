"""A web server on the loopback address, in a process of its own, since GDAL may hold the GIL.

It serves a folder, and lists each request in its `requests.log`. A file `x.status` there makes it
answer a request for `x` with the status that the file holds.
"""

import contextlib
import http.server
import re
import subprocess
import sys
from pathlib import Path


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        with open("requests.log", "a") as log:
            print(self.path, file=log)
        path = Path(self.path.partition("?")[0].lstrip("/"))
        if (status := Path(f"{path}.status")).is_file():
            return self.send_error(int(status.read_text()))
        if not path.is_file():
            return self.send_error(404)
        whole = data = path.read_bytes()
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        self.send_response(206 if asked else 200)
        if asked:
            start = int(asked[1])
            data = whole[start : int(asked[2]) + 1]
            self.send_header("Content-Range", f"bytes {start}-{start + len(data) - 1}/{len(whole)}")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data)

    def do_HEAD(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(folder):
    """Gives the server's URL."""
    (folder / "requests.log").touch()
    with subprocess.Popen([sys.executable, __file__], cwd=folder, stdout=subprocess.PIPE) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}"
        finally:
            server.terminate()


if __name__ == "__main__":
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        print(httpd.server_port, flush=True)
        httpd.serve_forever()
