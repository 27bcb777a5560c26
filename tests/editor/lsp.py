"""As much of a Language Server Protocol client as it takes to question rust-analyzer."""

import json
import queue
import subprocess
import threading

# Seconds of silence from the server; its first load builds the macros.
PATIENCE = 600
# The protocol's codes for "ask again".
CONTENT_MODIFIED, SERVER_CANCELLED = -32801, -32802


class Server:
    """A server that has loaded the crate at `root`, with the file at `path` open."""

    def __init__(self, command, root, path, settings):
        self.process = subprocess.Popen(
            [command], cwd=root, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.document = {"uri": path.as_uri()}
        self.messages = queue.Queue()
        self.count = 0
        self.status = {}
        threading.Thread(target=self._read, daemon=True).start()
        capabilities = {"experimental": {"serverStatusNotification": True}}
        self.request(
            "initialize",
            rootUri=root.as_uri(),
            capabilities=capabilities,
            initializationOptions=settings,
        )
        self._send(method="initialized", params={})
        self.text = path.read_text()
        opened = {
            **self.document,
            "languageId": "rust",
            "version": 0,
            "text": self.text,
        }
        self._send(method="textDocument/didOpen", params={"textDocument": opened})
        while not self.status.get("quiescent"):
            self._receive()

    def close(self):
        self.request("shutdown")
        self._send(method="exit")
        self.process.wait(PATIENCE)

    def edit(self, text):
        """Changes the open file, without saving it."""
        if text != self.text:
            self.text = text
            self.count += 1
            change = {
                "textDocument": {**self.document, "version": self.count},
                "contentChanges": [{"text": text}],
            }
            self._send(method="textDocument/didChange", params=change)

    def ask(self, question, offset=None):
        """A request about the open file, or about the character at `offset` in it."""
        params = {"textDocument": self.document}
        if offset is not None:
            lines = self.text[:offset].split("\n")
            params["position"] = {"line": len(lines) - 1, "character": len(lines[-1])}
        return self.request(f"textDocument/{question}", **params)

    def request(self, method, **params):
        while True:
            self.count += 1
            self._send(id=self.count, method=method, params=params or None)
            reply = self._receive()
            while "method" in reply or reply["id"] != self.count:
                reply = self._receive()
            if "error" not in reply:
                return reply.get("result")
            if reply["error"]["code"] not in (CONTENT_MODIFIED, SERVER_CANCELLED):
                raise RuntimeError(f"{method}: {reply['error']['message']}")

    def _send(self, **message):
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def _receive(self):
        message = self.messages.get(timeout=PATIENCE)
        if message is None:
            raise RuntimeError("the server has ended")
        if message.get("method") == "experimental/serverStatus":
            self.status = message["params"]
        elif "method" in message and "id" in message:
            self._send(id=message["id"], result=None)
        return message

    def _read(self):
        length = 0
        for line in self.process.stdout:
            if line.lower().startswith(b"content-length:"):
                length = int(line.split(b":")[1])
            elif not line.strip():
                self.messages.put(json.loads(self.process.stdout.read(length)))
        self.messages.put(None)
