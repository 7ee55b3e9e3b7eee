"""Runs the calls in a DBOS queue. Its arguments are the database's URL and a name for this process.

It prints a line once it is ready, looks at the queue for each line of input, and ends with its input.
"""

import sys

from dbos import DBOS, SQLAlchemyDatasource
from sqlalchemy import text

QUEUE = "calls"
THREADS = 4
# So that one process does not claim the calls that another has time for.
MOST_CLAIMED = 64
# The input sets the pace instead, so that an idle worker takes no time from other contenders.
POLLING_SECONDS = 3600.0
INSERT = text("INSERT INTO done VALUES (:id)")


def main(url: str, name: str) -> None:
    no_pings = {"pool_pre_ping": False}
    DBOS(
        config={
            "name": "bench",
            "system_database_url": url,
            "executor_id": name,
            "log_level": "ERROR",
            "max_executor_threads": THREADS,
            "db_engine_kwargs": no_pings,
        }
    )
    database = SQLAlchemyDatasource.create(url, engine_kwargs=no_pings)

    # A transaction step commits its row with the record that it has run, which makes it exactly once.
    @database.transaction(isolation_level="READ COMMITTED")
    def insert(call_id: int) -> None:
        database.sql_session().execute(INSERT, {"id": call_id})

    @DBOS.workflow(name="record")
    def record(call_id: int) -> None:
        insert(call_id)

    DBOS.launch()
    DBOS.register_queue(QUEUE, worker_concurrency=MOST_CLAIMED, polling_interval_sec=POLLING_SECONDS)
    print("ready", flush=True)
    for _ in sys.stdin:
        DBOS.wake_queue(QUEUE)
    DBOS.destroy(workflow_completion_timeout_sec=10)


if __name__ == "__main__":
    main(*sys.argv[1:])
