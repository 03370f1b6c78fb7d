"""Running many independent fits: one after another, in several processes, or on Slurm."""

import io
import pickle
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import torch
from threadpoolctl import threadpool_limits

from emgsyn.checks import require_choice, require_count
from emgsyn.errors import InputError, cause_of, failure_of, import_extra, warn
from emgsyn.notes import WARNING, collected_notes, note
from emgsyn.progress import hushed, progress_bar, say

Task = Callable[[], Any]


class Outcome(NamedTuple):
    """What the task with this `number` returned or raised, and its automatic choices and warnings."""

    number: int
    value: Any
    error: Exception | None
    notes: list[str]


@dataclass(frozen=True)
class Jobs:
    """Where tasks run: the keys `jobs`, `launcher` and `slurm` of a config.

    Attributes:
        count: The tasks that run at once. Each gets one thread, since the number of threads changes how sums
            are rounded. None runs one at a time, with all threads.
        launcher: "joblib" for this machine; "slurm" for `count` Slurm jobs; "local" to try those jobs here.
        slurm: Parameters of submitit's `AutoExecutor`, such as `timeout_min`.
    """

    count: int | None = None
    launcher: str = "joblib"
    slurm: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.count is not None:
            require_count("jobs", self.count)
        require_choice("launcher", self.launcher, ("joblib", "slurm", "local"))

    @property
    def is_here(self) -> bool:
        """Whether the tasks run in this process."""
        return self.launcher == "joblib" and self.count in (None, 1)

    def run(
        self,
        tasks: Sequence[Task],
        receive: Callable[[Outcome], None],
        folder: Path,
        known: Sequence[object] = (),
        shown: bool = True,
    ) -> None:
        """Run the tasks under one progress bar, and call `receive` as each ends, in any order.

        Args:
            folder: Where submitit keeps its files. They stay only if one of its jobs has failed.
            known: For each task, the objects of its input that may return in its value. They then return as
                themselves and not as copies.
        """
        with progress_bar(shown) as bar:
            counter = bar.add_task("Fitting decoders", total=len(tasks))

            def deliver(outcome: Outcome) -> None:
                receive(outcome)
                bar.advance(counter)

            if self.is_here or (self.launcher == "joblib" and len(tasks) < 2):
                with _one_thread() if self.count else nullcontext():
                    for number, task in enumerate(tasks):
                        deliver(_outcome(number, task))
            elif self.launcher == "joblib":
                _in_processes(_Post(tasks, known, deliver), self.count or 1)
            elif tasks:
                self._submit(_Post(tasks, known, deliver), folder)

    def _submit(self, post: "_Post", folder: Path) -> None:
        """Give each job an even share of the tasks, since a job takes long to start."""
        submitit = import_extra("submitit", "sweeps", f"launcher={self.launcher}")
        if self.launcher == "slurm" and not shutil.which("sbatch"):
            raise InputError("launcher=slurm, but this machine has no sbatch. Try it with launcher=local.")
        count = min(self.count or 1, len(post.waiting))
        shares = [post.waiting[first::count] for first in range(count)]
        logs, jobs, has_failed = Path(tempfile.mkdtemp(prefix="slurm-", dir=folder)), [], False
        try:
            try:
                executor = submitit.AutoExecutor(logs, cluster=self.launcher)
                executor.update_parameters(name="emgsyn", **self.slurm)
                jobs = executor.map_array(_work_all, [list(map(post.sent, share)) for share in shares])
            except (NameError, AssertionError, RuntimeError, ValueError, TypeError) as error:
                raise InputError(f"the jobs were refused: {cause_of(error)}. Check slurm.") from error
            say(f"Submitted {len(jobs)} jobs, whose logs are in {logs}.")
            for job in submitit.helpers.as_completed(jobs, poll_frequency=0.5):
                if job.exception() is None:
                    for reply in job.result():
                        post.receive(reply)
                else:
                    has_failed = True
                    for number in shares[jobs.index(job)]:
                        post.fail(number, f"its job ended early. Read {job.paths.stderr}.")
        finally:
            for job in jobs:
                if not job.done():
                    job.cancel(check=False)
            if not has_failed:
                shutil.rmtree(logs, ignore_errors=True)


def _in_processes(post: "_Post", count: int) -> None:
    """A process that dies takes the others with it, so the first unfinished task is then tried alone."""
    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    def survives(numbers: list[int]) -> bool:
        with parallel_config("loky", inner_max_num_threads=1), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # of the tasks that an error has cancelled
            calls = (delayed(_work)(post.sent(number)) for number in numbers)
            try:
                for reply in Parallel(count, return_as="generator_unordered", batch_size=1)(calls):
                    post.receive(reply)
            except TerminatedWorkerError:
                return False
        return True

    while post.waiting:
        if not survives(post.waiting[:]) and not survives(post.waiting[:1]):
            post.fail(post.waiting[0], "its process died. If memory ran out, lower jobs.")


class _Post:
    """Sends tasks to other processes as bytes, and delivers their replies."""

    def __init__(self, tasks: Sequence[Task], known: Sequence[Any], deliver: Callable[[Outcome], None]):
        self.tasks, self.known, self.deliver = tasks, known or [()] * len(tasks), deliver
        self.waiting = list(range(len(tasks)))

    def sent(self, number: int) -> bytes:
        try:
            return _packed((number, self.tasks[number], self.known[number]))
        except Exception as error:  # a user's object may raise anything
            raise InputError(
                f"the work cannot be sent to another process: {cause_of(error)}. Set jobs=1."
            ) from error

    def receive(self, reply: tuple[int, bytes]) -> None:
        number, content = reply
        outcome = _Unpickler(content, self.known[number]).load()
        with collected_notes() as notes:
            for line in outcome.notes:
                warn(line.removeprefix(WARNING)) if line.startswith(WARNING) else note(line)
        self.waiting.remove(number)
        self.deliver(outcome._replace(notes=notes))

    def fail(self, number: int, cause: str) -> None:
        self.waiting.remove(number)
        self.deliver(Outcome(number, None, InputError(cause), []))


def _outcome(number: int, task: Task) -> Outcome:
    with collected_notes() as notes, hushed():
        try:
            return Outcome(number, task(), None, notes)
        except Exception as error:
            return Outcome(number, None, error, notes)


def _work(message: bytes) -> tuple[int, bytes]:
    """Run a task in another process. The process that sent it says its notes."""
    with warnings.catch_warnings(action="ignore"):
        number, task, known = pickle.loads(message)
        with _one_thread():
            outcome = _outcome(number, task)
        if outcome.error is not None:  # many errors cannot be pickled
            outcome = outcome._replace(error=InputError(failure_of(outcome.error)))
        return number, _packed(outcome, known)


def _work_all(messages: list[bytes]) -> list[tuple[int, bytes]]:
    return list(map(_work, messages))


@contextmanager
def _one_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)


def _packed(value: Any, known: Sequence[object] = ()) -> bytes:
    content = io.BytesIO()
    _Pickler(content, known).dump(value)
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Also takes TorchScript modules, and stands for each of the `known` objects by its place."""

    def __init__(self, file: io.BytesIO, known: Sequence[object]) -> None:
        super().__init__(file)
        self._places = {id(item): place for place, item in enumerate(known)}

    def persistent_id(self, item: object) -> int | None:
        return self._places.get(id(item))

    def reducer_override(self, item: object) -> Any:
        if not isinstance(item, torch.jit.ScriptModule):
            return super().reducer_override(item)
        return torch.jit.load, (io.BytesIO(item.save_to_buffer()),)


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, known: Sequence[object]) -> None:
        super().__init__(io.BytesIO(content))
        self._known = known

    def persistent_load(self, place: int) -> object:
        return self._known[place]
