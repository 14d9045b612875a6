# Source this to get a PostgreSQL on a free loopback port, in SWATH_TEST_DATABASE_URL, until the shell ends.
postgres_bin=$(ls -d /usr/lib/postgresql/*/bin | sort -V | tail -1)
postgres_data=$(mktemp -d)
postgres_port=$(node -e 'const s = net.createServer().listen(0, "127.0.0.1", () => { console.log(String(s.address().port)); s.close() })')

# PostgreSQL refuses to run as root.
as_postgres() { if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi; }
if [ "$(id -u)" = 0 ]; then chown postgres "$postgres_data"; fi

as_postgres "$postgres_bin/initdb" --auth trust --username postgres --encoding UTF8 --locale C.UTF-8 "$postgres_data" >/dev/null
as_postgres "$postgres_bin/pg_ctl" start --silent -D "$postgres_data" -l "$postgres_data/log" \
  -o "-h 127.0.0.1 -p $postgres_port -k $postgres_data -c max_connections=300"
trap 'as_postgres "$postgres_bin/pg_ctl" stop --silent -m immediate -D "$postgres_data"; rm -rf "$postgres_data"' EXIT
export SWATH_TEST_DATABASE_URL=postgres://postgres@127.0.0.1:$postgres_port/postgres
