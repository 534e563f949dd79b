"""The tables of a store in a database. MLflow would upgrade old ones on opening, and then the MLflow that made them
could no longer read them."""

import contextlib
import importlib.metadata
from collections.abc import Iterator

import sqlalchemy
from mlflow.store.db import utils

from ropex.suite import terminal
from ropex.suite.tracking import local
from ropex.suite.tracking.entities import KEY_TAG, SchemaError

# Those in which ropex's releases made their stores: of MLflow 3.18 and 3.19.
RELEASED = ("f4a9b2c7d1e6", "a8f7c2d654e9")
_LOCK = "ropex: making MLflow's tables"
# How each database lets one connection wait for another. The lock ends with its connection.
_TAKE_LOCK = {
    "postgresql": ("SET lock_timeout = '120s'", "SELECT pg_advisory_lock(hashtext(:name))"),
    "mysql": ("SELECT GET_LOCK(:name, 120)",),
    "mssql": ("EXEC sp_getapplock :name, 'Exclusive', 'Session', 120000",),
}


@contextlib.contextmanager
def guarded(uri: str, full: str) -> Iterator[None]:
    """MLflow may open the store in this block. Processes take turns, or two would make an empty one's tables."""
    engine = sqlalchemy.create_engine(full, poolclass=sqlalchemy.NullPool)
    # This fails at once if the database is down, where MLflow would retry for minutes.
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        for statement in _TAKE_LOCK.get(engine.dialect.name, ()):
            connection.execute(sqlalchemy.text(statement), {"name": _LOCK})
        tables = set(sqlalchemy.inspect(connection).get_table_names())
        revision = utils._get_schema_version(engine) if "alembic_version" in tables else None
        if (revision or {"experiments", "runs"} & tables) and revision != utils._get_latest_schema_revision():
            if not (revision in RELEASED and _has_only_ropex_runs(connection)):
                raise SchemaError(_advice(uri, engine.dialect.name, revision))
            utils._upgrade_db(engine)
        yield


def _has_only_ropex_runs(connection: sqlalchemy.Connection) -> bool:
    tags = sqlalchemy.table("tags", sqlalchemy.column("key"))
    count = sqlalchemy.select(sqlalchemy.func.count())
    ours = connection.scalar(count.where(tags.c.key == KEY_TAG))
    return bool(ours) and ours == connection.scalar(count.select_from(sqlalchemy.table("runs")))


def _advice(uri: str, dialect: str, revision: str | None) -> str:
    from alembic.script import ScriptDirectory

    known = {one.revision for one in ScriptDirectory.from_config(utils._get_alembic_config("")).walk_revisions()}
    version = importlib.metadata.version("mlflow-skinny")
    if revision is not None and revision not in known:
        return f"its tables are from an MLflow newer than {version}, or from another program. Upgrade MLflow here"
    file = local.store_file(uri)
    backup = terminal.command("cp", str(file), f"{file}.backup") if file else f"a dump of the {dialect} database"
    return (
        f"its tables are from an MLflow older than {version}, which could not open them after an upgrade, so ropex "
        f"leaves them as they are. Use another store, or\n  back it up: {backup}\n"
        f"  upgrade it: {terminal.command('mlflow', 'db', 'upgrade', uri)}"
    )
