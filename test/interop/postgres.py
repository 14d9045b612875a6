"""A PostgreSQL, a PgBouncer and a TCP proxy that a test may break, all on loopback."""

import os
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from harness import until

# PostgreSQL and PgBouncer refuse to run as root.
OWNER = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.getuid() == 0 else {}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def psql(url, statement, env=None):
    command = [program("psql"), "--no-psqlrc", "--no-password", "-qAt", url, "--command", statement]
    return subprocess.run(command, capture_output=True, text=True, env=env)


@contextmanager
def own_folder():
    with tempfile.TemporaryDirectory() as name:
        if OWNER:
            shutil.chown(name, "postgres")
        yield Path(name)


def run_in(folder, *command):
    subprocess.run(command, cwd=folder, check=True, capture_output=True, **OWNER)


def program(name):
    return max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: int(path.parts[4]))


@contextmanager
def daemon(folder, port, *command):
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL, **OWNER) as process:
        try:
            ready = [program("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(port), "-U", "postgres"]
            until(lambda: subprocess.run(ready).returncode == 0, 30)
            yield port
        finally:
            # Each program has its own signal for stopping without waiting for clients.
            process.send_signal(signal.SIGINT if Path(command[0]).name == "postgres" else signal.SIGTERM)


def postgres(folder, data, **settings):
    port = free_port()
    settings = {
        "port": port,
        "listen_addresses": "127.0.0.1",
        "unix_socket_directories": "",
        "fsync": "off",
        **settings,
    }
    return daemon(folder, port, program("postgres"), "-D", data, *(f"--{k}={v}" for k, v in settings.items()))


def pgbouncer(folder, server_port, **settings):
    """With PgBouncer's defaults for all but the addresses and the users."""
    port = free_port()
    (folder / "users.txt").write_text('"postgres" ""\n')
    own = {"listen_addr": "127.0.0.1", "listen_port": port, "unix_socket_dir": ""}
    settings = {**own, "auth_type": "trust", "auth_file": "users.txt", **settings}
    lines = ["[databases]", f"* = host=127.0.0.1 port={server_port}", "[pgbouncer]"]
    (folder / f"{port}.ini").write_text("\n".join([*lines, *(f"{k} = {v}" for k, v in settings.items())]))
    return daemon(folder, port, "/usr/sbin/pgbouncer", f"{port}.ini")


@contextmanager
def table_locked(url, table, mode="access exclusive"):
    """Statements on the table get no answer until the block ends. The mode `share` stops only writes."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([program("psql"), "--no-psqlrc", "-qAt", url], **pipes) as holder:
        print(f"begin; lock {table} in {mode} mode; select 'locked';", file=holder.stdin, flush=True)
        assert holder.stdout.readline() == "locked\n"
        yield


class Proxy:
    """After `freeze`, connections stay open at both ends but pass nothing, as after a power cut."""

    def __init__(self, target):
        self.target = target
        self.passing = set()
        self.sockets = [socket.create_server(("127.0.0.1", 0))]
        self.port = self.sockets[0].getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def freeze(self):
        """New connections get no answer either, until `target` is set again."""
        self.target = None
        self.passing.clear()

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self.sockets[0].accept()[0]
                self.sockets.append(client)
                if target := self.target:
                    server = socket.create_connection(("127.0.0.1", target))
                    self.sockets.append(server)
                    self.passing.add(client)
                    threading.Thread(target=self._relay, args=(client, server), daemon=True).start()

    def _relay(self, client, server):
        with suppress(OSError, ValueError):
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while source := select.select([client, server], [], [])[0][0]:
                if client not in self.passing:
                    return
                if not (data := source.recv(65536)):
                    break
                (server if source is client else client).sendall(data)
        client.close()
        server.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for one in self.sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()
