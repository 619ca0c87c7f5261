# Source this file. It starts a private PostgreSQL server on loopback, exports its address as
# RUL_TEST_POSTGRES, and stops it when the shell exits. It installs PostgreSQL if that is missing.

postgres_bin() {
  { ls -d /usr/lib/postgresql/*/bin 2>/dev/null || true; } | sort -V | tail -n 1
}

# The server refuses to run as root.
as_postgres_owner() {
  if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

stop_postgres() {
  as_postgres_owner "$(postgres_bin)/pg_ctl" -s -D "$postgres_folder/data" -m immediate stop || true
  rm -rf "$postgres_folder"
}

start_postgres() {
  local port password
  if [ ! -x "$(postgres_bin)/initdb" ]; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq postgresql >/dev/null
  fi
  postgres_folder=$(mktemp -d /tmp/rul-postgres.XXXXXX)
  trap stop_postgres EXIT
  password=$(python3 -c 'import secrets; print(secrets.token_hex(12))')
  port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
  echo "$password" >"$postgres_folder/password"
  if [ "$(id -u)" = 0 ]; then chown -R postgres "$postgres_folder"; fi
  as_postgres_owner "$(postgres_bin)/initdb" -D "$postgres_folder/data" -U rul -A scram-sha-256 \
    --pwfile "$postgres_folder/password" -E UTF8 --no-locale --no-sync >/dev/null
  as_postgres_owner "$(postgres_bin)/pg_ctl" -s -w -D "$postgres_folder/data" \
    -l "$postgres_folder/log" -o "-h 127.0.0.1 -p $port -k $postgres_folder -F" start
  export RUL_TEST_POSTGRES="postgresql://rul:$password@127.0.0.1:$port/postgres"
}

start_postgres
