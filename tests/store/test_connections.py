"""A run's workers share the writer's connections to SQLite."""

from sqlalchemy import select

from strainwatch.analyses.registry import load_plan
from strainwatch.store.schema import header, stored_files
from strainwatch.store.store import lock_store, open_store


def test_a_half_read_result_keeps_nobody_on_an_old_snapshot(site):
    site.add("a.csv", range(8), [0.0, 50, -10, 80, 5, 60, -30, 20])
    site.run()
    settings = load_plan(site.path).site
    with lock_store(settings) as writer, open_store(settings) as worker:
        with worker.reading() as one, worker.reading() as two:
            half_read = [each.execute(select(stored_files)) for each in (one, two)]
            assert all(each.fetchone() for each in half_read)
        for number in (101, 102, 103):
            with writer.writing() as connection:
                connection.execute(header.update().values(checked_id=number))
            with worker.reading() as one, worker.reading() as two:
                assert {each.scalar(select(header.c.checked_id)) for each in (one, two)} == {number}
