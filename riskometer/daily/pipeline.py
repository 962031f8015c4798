"""Take tasks through their stages. This is all that the coordinating process does for them.

A stage has two plain functions. `read` gathers its inputs from the database, the cache and the user's files,
and does as little with them as it can. `work` needs nothing else, so it can run on any machine, and again if
a worker dies. It leaves in the task the rows to write, which only the coordinating process writes.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from sqlite_utils import Database

from riskometer.daily.closes import MissingCloses
from riskometer.daily.context import RunContext
from riskometer.daily.executor import Executor, InlineExecutor, Pending, WorkersDiedError, started_ahead
from riskometer.daily.task import AnyTask, Task
from riskometer.status import Status
from riskometer.store.database import Readers


class Stage(NamedTuple):
    """One step of a task. Both functions may fill in fields of the task."""

    read: Callable[[Database, Any], Any]  # returns the inputs, or None if the task has no work to do here
    work: Callable[[Any, Any], None]  # takes the task and those inputs
    draws: bool = False  # whether it is the last, which draws the page


class _Local:
    """One process's connections to the database, and what its tasks have kept between their stages.

    Neither is pickled. A worker process that is sent this object gets its own in its place.
    """

    def __init__(self, database: Path) -> None:
        self.database = database
        self.readers = Readers(database)
        self.kept_by_id: dict[str, Any] = {}  # each task's `kept`, from one stage until its next

    def __reduce__(self) -> tuple[Any, ...]:
        return _local_of_worker, (self.database,)


@cache
def _local_of_worker(database: Path) -> _Local:
    return _Local(database)


class Pipeline:
    """Hands out the stages of tasks, and writes what comes back."""

    def __init__(self, context: RunContext, executor: Executor) -> None:
        self._context = context
        self._executor = executor
        self._local = _Local(context.config.database)

    def close(self) -> None:
        self._local.readers.close()

    def run(self, stage: Stage, tasks: Iterable[AnyTask]) -> Iterator[AnyTask]:
        """Yield each task once it is through the stage and its rows are stored."""
        return self.finish(stage, ((task, self.start(stage, task)) for task in tasks))

    def start(self, stage: Stage, task: AnyTask, executor: Executor | None = None) -> Pending[AnyTask]:
        """Begin the stage, and return the future of a copy of the task that is through it."""
        executor = executor or self._executor
        if not executor.is_remote:  # Workers on this machine share the reading too.
            return executor.submit_to(task.kept_in, partial(_read_and_work, self._local, stage, task))
        inputs = stage.read(self._context.db, task)
        needs_this_disk = stage.draws and self._context.config.templates  # for the user's own templates
        if inputs is None or needs_this_disk:
            executor = InlineExecutor()
        return executor.submit(partial(_work, stage.work, task, inputs))

    def finish(
        self, stage: Stage, started: Iterable[tuple[AnyTask, Pending[AnyTask]]], at_least: int = 1
    ) -> Iterator[AnyTask]:
        """Yield the tasks as their stage ends, with `at_least` of them under way at a time.

        They keep their order, so that rows get the same ids however the work is shared out.
        """
        at_once = max(self._executor.capacity(), at_least)
        for task, future in started_ahead(started, lambda: at_once):
            yield self._finished(stage, task, future)

    def _finished(self, stage: Stage, task: AnyTask, future: Pending[AnyTask]) -> AnyTask:
        """Return the task once it is through the stage and its rows are stored.

        The stage is started again if the task lacked some closes, or if its page came with rows that the
        database refused, since that page does not show the failure.
        """
        try:
            done = future.result()
        except MissingCloses as missing:
            self._add_closes(task, str(missing))
        except WorkersDiedError as error:
            if stage.draws:  # The site cannot do without the page.
                raise WorkersDiedError(f"The page of {task.entry.id} could not be drawn. {error}") from None
            task.status, task.is_abandoned = Status("failed", str(error)), True
            return task
        else:
            if self._write(done) or not stage.draws:
                return done
            task.status, task.is_abandoned = done.status, True
        return self._finished(stage, task, self.start(stage, task))

    def _add_closes(self, task: Task[Any], name: str) -> None:
        """Let the task read that instrument's closes, and double the number of those that it can read.

        A book that searches all the instruments is thus started again only a few times, not once for each.
        """
        others = [other for other in self._context.config.instruments if other not in task.others]
        added = [name, *others[: len(task.others)]]
        task.others = task.others | {name: self._context.ref(name) for name in added}

    def _write(self, task: Task[Any]) -> bool:
        """Store the task's rows, whole or not at all, and return whether the database took them."""
        db = self._context.db
        writes, records = task.writes, task.records
        task.writes, task.records = (), ()
        is_stored = not writes
        if writes:
            with task.containing_failure():
                with db.atomic():
                    for write in writes:
                        write(db)
                is_stored = True
        if is_stored and task.cache:
            for slot, header, body in records:
                task.cache.write(slot, header, *body)
        task.is_abandoned |= not is_stored
        return is_stored


def _read_and_work(local: _Local, stage: Stage, task: AnyTask) -> AnyTask:
    """Return the task once it is through the stage, and hold what it has kept until its next stage."""
    task.kept = local.kept_by_id.pop(task.entry.id, None)
    with local.readers.borrow() as db:
        inputs = stage.read(db, task)
    done = _work(stage.work, task, inputs)
    if done.kept is not None and not stage.draws:
        local.kept_by_id[task.entry.id] = done.kept
        done.kept_in = os.getpid()
    return done


def _work(work: Callable[[Any, Any], None], task: AnyTask, inputs: Any) -> AnyTask:
    """Return a copy of the task with the stage's work done. The original can still be started again."""
    if inputs is None:
        return task
    done = replace(task, log=list(task.log))
    work(done, inputs)
    return done
