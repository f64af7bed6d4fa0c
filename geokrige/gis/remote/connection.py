"""A read-only connection to PostgreSQL that never waits for ever."""

import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from geokrige.errors import InputError
from geokrige.gis.addresses import Address, timeout

_BATCH = 20_000
#: Whatever the role's own settings, times come in UTC and floats with all their digits.
_SETTINGS = "SET LOCAL TIME ZONE 'UTC'; SET LOCAL DateStyle = 'ISO'; SET LOCAL extra_float_digits = 3"


def quoted(*names: str) -> str:
    """Return a name, with any schema before it, for a query that has bound values."""
    return ".".join('"' + name.replace('"', '""').replace("%", "%%") + '"' for name in names)


@dataclass(frozen=True)
class Database:
    """One transaction, which sees the data as they were at its start."""

    address: Address
    connection: Any

    def batches(self, query: str, values: Sequence[Any] = ()) -> Iterator[list[Any]]:
        """Yield a query's rows, some thousands at a time."""
        with self.answering():
            cursor = self.connection.cursor("geokrige")
            cursor.execute(query, values)
        while True:
            with self.answering():
                if not (rows := cursor.fetchmany(_BATCH)):
                    cursor.close()
                    return
            yield rows

    def rows(self, query: str, values: Sequence[Any] = ()) -> list[Any]:
        """Return all of a query's rows."""
        return [row for batch in self.batches(query, values) for row in batch]

    @contextmanager
    def answering(self) -> Iterator[None]:
        """Explain a failure, and hang up on a silent server. Its own time limits are no help once it has frozen."""
        import psycopg

        seconds, hung_up = timeout(), threading.Event()

        def hang_up() -> None:
            hung_up.set()
            with suppress(OSError, psycopg.Error), socket.socket(fileno=socket.dup(self.connection.fileno())) as link:
                link.shutdown(socket.SHUT_RDWR)

        watch = threading.Timer(seconds, hang_up)
        watch.daemon = True
        watch.start()
        try:
            yield
        except psycopg.Error as error:
            silent = hung_up.is_set() or isinstance(error, psycopg.errors.QueryCanceled)
            reason = f"no answer came within {seconds} s" if silent else error.diag.message_primary or error
            raise self.address.failure(reason) from None
        finally:
            watch.cancel()


@contextmanager
def connect(address: Address) -> Iterator[Database]:
    """Yield a database. libpq's own variables and files, such as PGPASSWORD and ~/.pgpass, fill in the address."""
    try:
        import psycopg
    except ImportError:
        raise InputError(f'Reading {address} needs the package psycopg. Run: pip install "psycopg[binary]"') from None
    settings = {"connect_timeout": timeout(), "client_encoding": "utf8", "fallback_application_name": "geokrige"}
    try:
        connection = psycopg.connect(address.whole, **settings)  # type: ignore[arg-type]
    except (psycopg.Error, UnicodeError) as error:
        raise address.failure(str(error).partition("\n")[0]) from None
    with closing(connection):
        connection.read_only, connection.isolation_level = True, psycopg.IsolationLevel.REPEATABLE_READ
        database = Database(address, connection)
        with database.answering():
            # The time limit stops the server's work on a query that we have hung up on.
            connection.execute(f"{_SETTINGS}; SET LOCAL statement_timeout = {(timeout() + 1) * 1000:d}")
        yield database
