import os
from functools import partial

import pytest
import torch

from emgsyn.errors import InputError, InputWarning, warn
from emgsyn.jobs import Jobs
from emgsyn.notes import note, without_repeats


def outcomes(jobs, tasks, folder, **options):
    received = []
    jobs.run(tasks, received.append, folder, **options)
    return sorted(received)


def test_like_notes_are_printed_once_and_all_are_kept(tmp_path, caplog):
    def task(number):
        note(f"Chose {number} synergies.")
        note(f"Chose {number + 10} synergies.")
        return 1 / number

    with without_repeats(), caplog.at_level("INFO", "emgsyn"):
        first, second = outcomes(Jobs(), [partial(task, 0), partial(task, 1)], tmp_path)
    assert caplog.messages == ["Chose 0 synergies.", "Chose 10 synergies."]
    assert isinstance(first.error, ZeroDivisionError)
    assert (second.value, second.notes) == (1, ["Chose 1 synergies.", "Chose 11 synergies."])


@pytest.mark.slow
def test_other_processes_return_values_and_warnings_and_may_die(tmp_path):
    mine, module = [1, 2], torch.jit.script(torch.nn.Linear(1, 1))
    tasks = [lambda: (mine, module, torch.get_num_threads()), lambda: os._exit(1), lambda: warn("it is odd.")]
    with pytest.warns(InputWarning, match="it is odd"):
        first, second, third = outcomes(Jobs(2), tasks, tmp_path, known=[[mine], [], []])
    assert first.value[0] is mine and first.value[1].weight == module.weight and first.value[2] == 1
    assert "died" in str(second.error) and third.error is None


def test_slurm_must_exist(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="no sbatch"):
        outcomes(Jobs(2, "slurm"), [int], tmp_path)
