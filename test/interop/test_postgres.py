"""PgBouncer, failovers and SSL, on a PostgreSQL of its own. psql shows what libpq does with each URL."""

import itertools
import json
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from harness import DATA, ENVIRONMENT, ROOT, Swath, unique, until
from postgres import Proxy, free_port, own_folder, pgbouncer, postgres, program, psql, run_in, table_locked
from scenes import BOLZANO, item_in, new_collection

ACCESS = """
hostnossl all plain   127.0.0.1/32 trust
hostssl   all secure  127.0.0.1/32 trust
hostssl   all holder  127.0.0.1/32 cert
host      all postgres 127.0.0.1/32 trust
host      replication postgres 127.0.0.1/32 trust
"""


def url_of(port, database="postgres", user="postgres", host="127.0.0.1"):
    return f"postgres://{user}@{host}:{port}/{database}"


def sql(url, statement):
    result = psql(url, statement)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@pytest.fixture(scope="module")
def cluster():
    """A server whose certificate is for `localhost`, from a private CA. Its time zone is not UTC."""
    with own_folder() as folder:
        new = ["openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
        for name, more in {"ca": [], "other": [], "localhost": signed, "holder": signed}.items():
            run_in(
                folder, *new, "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt", *more
            )
        run_in(
            folder, program("initdb"), "--no-sync", "-U", "postgres", "-E", "UTF8", "--locale=C.UTF-8", "data"
        )
        (folder / "data" / "pg_hba.conf").write_text(ACCESS)
        files = {
            "ssl_cert_file": "../localhost.crt",
            "ssl_key_file": "../localhost.key",
            "ssl_ca_file": "../ca.crt",
        }
        with postgres(folder, "data", ssl="on", timezone="Asia/Tokyo", **files) as port:
            sql(url_of(port), "create user plain; create user secure; create user holder")
            sql(url_of(port, "template1"), "create extension postgis")
            yield SimpleNamespace(folder=folder, port=port)


@pytest.fixture
def database(cluster):
    name = unique("swath").replace("-", "_")
    sql(url_of(cluster.port), f"create database {name}")
    yield name
    sql(url_of(cluster.port), f"drop database {name} with (force)")


def serve(folder, url):
    return Swath(
        folder, "--bucket", f"data={DATA}", "--log-level", "silent", "--threads", "1", database_url=url
    )


def search(swath, name):
    return swath.admin.post(
        f"{swath.url}/stac/search", json={"collections": [name], "bbox": [11, 46, 12, 47]}, timeout=60
    )


def place_order(swath, name):
    product = {"item_ids": [BOLZANO.name], "item_type": name, "product_bundle": "all"}
    reply = swath.admin.post(f"{swath.url}/compute/ops/orders/v2", json={"name": "a", "products": [product]})
    reply.raise_for_status()
    return reply.json()["id"]


def wait_for_order(swath, order):
    def final_state():
        state = swath.admin.get(f"{swath.url}/compute/ops/orders/v2/{order}").json().get("state")
        return state not in ("queued", "running") and state

    assert until(final_state, 60) == "success"


def through_swath(urls, query, home):
    lines = "".join(json.dumps([url, query]) + "\n" for url in urls)
    command = ["node", ROOT / "test" / "interop" / "try_database_urls.js"]
    environment = {**ENVIRONMENT, "HOME": str(home)}
    output = subprocess.run(command, input=lines, capture_output=True, text=True, env=environment, check=True)
    return [json.loads(line) for line in output.stdout.splitlines()]


def assert_same_as_psql(urls, home):
    query = "select ssl from pg_stat_ssl where pid = pg_backend_pid()"
    ours = [result.get("search", {}).get("ssl") for result in through_swath(urls, query, home)]
    environment = {**ENVIRONMENT, "HOME": str(home)}
    theirs = [{"t": True, "f": False, "": None}[psql(url, query, environment).stdout.strip()] for url in urls]
    assert dict(zip(urls, ours, strict=True)) == dict(zip(urls, theirs, strict=True))
    return set(theirs)


MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]


def test_each_ssl_mode_connects_as_psql_does(cluster, tmp_path):
    roots = ["", f"&sslrootcert={cluster.folder}/ca.crt", f"&sslrootcert={cluster.folder}/other.crt"]
    cases = itertools.product(["postgres", "plain", "secure"], ["localhost", "127.0.0.1"], MODES, roots)
    urls = [
        f"{url_of(cluster.port, user=user, host=host)}?sslmode={mode}{root}"
        for user, host, mode, root in cases
    ]
    with pgbouncer(cluster.folder, cluster.port) as without_ssl:
        urls += [f"{url_of(without_ssl)}?sslmode={mode}" for mode in MODES]
        assert assert_same_as_psql(urls, tmp_path) == {True, False, None}


def test_client_certificates_and_the_default_files_work_as_in_psql(cluster, tmp_path):
    url = url_of(cluster.port, user="holder", host="localhost")
    cert, key, locked = cluster.folder / "holder.crt", tmp_path / "holder.key", tmp_path / "locked.key"
    shutil.copy(cluster.folder / "holder.key", key)
    subprocess.run(
        ["openssl", "pkey", "-in", key, "-aes128", "-passout", "pass:word", "-out", locked], check=True
    )
    given = f"{url}?sslmode=require&sslcert={cert}&sslkey="
    urls = [
        f"{url}?sslmode=require",
        f"{given}{key}",
        *(f"{given}{locked}&sslpassword={p}" for p in ("word", "x")),
    ]
    assert assert_same_as_psql(urls, tmp_path) == {True, None}

    usual = tmp_path / ".postgresql"
    usual.mkdir()
    for source, name in {
        cert: "postgresql.crt",
        key: "postgresql.key",
        cluster.folder / "ca.crt": "root.crt",
    }.items():
        shutil.copy(source, usual / name)
    assert assert_same_as_psql([url, f"{url}?sslmode=verify-full"], tmp_path) == {True}


def test_options_in_the_url_are_kept_beside_our_settings(cluster, tmp_path):
    names = ["work_mem", "timezone", "jit", "statement_timeout", "max_parallel_workers_per_gather"]
    query = "select " + ", ".join(f"current_setting('{name}') as {name}" for name in names)
    with pgbouncer(cluster.folder, cluster.port, pool_mode="transaction", default_pool_size=1) as port:
        urls = [f"{url_of(cluster.port)}?options=-c%20work_mem%3D7MB", url_of(port)]
        for result, memory in zip(through_swath(urls, query, tmp_path), ["7MB", "4MB"], strict=True):
            assert list(result["write"].values()) == [memory, "UTC", "off", "0", "2"]
            assert list(result["search"].values()) == [memory, "UTC", "off", "20s", "0"]
        # The next client of the same backend gets none of them.
        assert sql(url_of(port), query) == "4MB|Asia/Tokyo|on|0|2"


@pytest.mark.parametrize("settings", [{}, {"pool_mode": "transaction", "default_pool_size": 2}], ids=str)
def test_two_servers_work_through_pgbouncer(cluster, database, tmp_path, settings):
    direct = url_of(cluster.port, database)
    with pgbouncer(cluster.folder, cluster.port, **settings) as port, ThreadPoolExecutor(8) as threads:
        # Both start at once on an empty database, so one must wait for the other's migrations.
        starting = [threads.submit(serve, tmp_path / name, url_of(port, database)) for name in "ab"]
        with starting[0].result() as first, starting[1].result() as second:
            assert sql(direct, "select count(*) from pg_locks where locktype = 'advisory'") == "0"
            name = new_collection(first, [item_in(BOLZANO)])
            for reply in threads.map(search, [first, second] * 20, [name] * 40):
                assert [item["id"] for item in reply.json()["features"]] == [BOLZANO.name]
            wait_for_order(second, place_order(first, name))


def test_a_search_through_pgbouncer_has_its_time_limit(cluster, database, tmp_path):
    with (
        pgbouncer(cluster.folder, cluster.port, pool_mode="transaction") as port,
        serve(tmp_path, url_of(port, database) + "?statement_timeout=2000") as swath,
    ):
        name = new_collection(swath, [item_in(BOLZANO)])
        with table_locked(url_of(cluster.port, database), "items"):
            assert search(swath, name).json()["code"] == "QUERY_TIME_LIMIT"
        assert search(swath, name).ok


@pytest.mark.parametrize("pooled", [False, True], ids=["direct", "pgbouncer"])
def test_a_dead_connection_is_replaced_but_a_slow_statement_is_not(cluster, database, tmp_path, pooled):
    direct = url_of(cluster.port, database)
    with (
        pgbouncer(cluster.folder, cluster.port, pool_mode="transaction") as bouncer,
        Proxy(target := bouncer if pooled else cluster.port) as proxy,
        serve(tmp_path, url_of(proxy.port, database) + "?connect_timeout=2") as swath,
        ThreadPoolExecutor(1) as thread,
    ):
        name = new_collection(swath, [item_in(BOLZANO)])
        url = f"{swath.url}/stac/collections/{name}/items"
        with table_locked(direct, "items", "share"):
            writing = thread.submit(
                swath.admin.post, url, json={**item_in(BOLZANO), "id": "slow", "collection": name}
            )
            # A dead connection is given up after 3 s.
            time.sleep(4)
        assert writing.result().status_code == 201

        # The server never hears that this transaction's client has gone, and keeps its lock on the new row.
        lost = {**item_in(BOLZANO), "id": "lost", "collection": name}
        # An interrupted task waits 15 s for its lease to end, so that is tested only once.
        order = None if pooled else place_order(swath, name)
        with table_locked(direct, "items", "share"):
            writing = thread.submit(swath.admin.post, url, json=lost)
            blocked = (
                "select pid from pg_stat_activity where wait_event_type = 'Lock' and query ~ 'into items'"
            )
            until(lambda: sql(direct, blocked), 30)
            proxy.freeze()
        assert writing.result().status_code == 503
        down = swath.admin.get(f"{swath.url}/readyz")
        assert (down.status_code, down.headers["Retry-After"]) == (503, "1")

        proxy.target = target
        until(lambda: search(swath, name).ok, 30)
        assert swath.admin.post(url, json=lost, timeout=30).status_code == 201
        wait_for_order(swath, order or place_order(swath, name))


def test_writes_move_to_the_promoted_standby(cluster, database, tmp_path):
    primary = url_of(cluster.port, database)
    copy = ["-h", "127.0.0.1", "-p", str(cluster.port), "-U", "postgres", "-R", "--no-sync", "-c", "fast"]
    run_in(cluster.folder, program("pg_basebackup"), *copy, "-D", "standby")
    with postgres(cluster.folder, "standby") as port:
        standby = url_of(port, database)
        strict = [f"{standby}?target_session_attrs=read-write"]
        assert through_swath(strict, "select", tmp_path) == [{"error": "the server is read-only"}]

        hosts = ",".join(f"127.0.0.1:{one}" for one in (free_port(), port, cluster.port))
        with serve(tmp_path, f"postgres://postgres@{hosts}/{database}") as swath:
            name = new_collection(swath, [item_in(BOLZANO)])
            until(lambda: psql(standby, "select count(*) from items").stdout == "1\n", 30)

            def create():
                return swath.admin.post(f"{swath.url}/stac/collections", json={"id": "after"})

            try:
                sql(primary, "alter system set default_transaction_read_only = on")
                sql(primary, "select pg_reload_conf()")
                until(lambda: sql(primary, "show transaction_read_only") == "on", 30)
                assert create().status_code == 503
                assert search(swath, name).ok
                sql(standby, "select pg_promote()")
                until(lambda: create().status_code == 201, 30)
                wait_for_order(swath, place_order(swath, name))
            finally:
                sql(primary, "alter system reset default_transaction_read_only")
                sql(primary, "select pg_reload_conf()")
        assert [
            sql(url, "select count(*) from collections where id = 'after'") for url in (primary, standby)
        ] == ["0", "1"]
