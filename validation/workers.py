"""Sharing a study's work between the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

from fpopinion._progress import progress

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def in_parallel(work: Callable[[Task], Answer], tasks: Sequence[Task], label: str) -> list[Answer]:
    """Each task's answer, in order, from one process a core."""
    answers = []
    pool = ProcessPoolExecutor(min(os.cpu_count() or 1, 8), get_context("spawn"))
    with pool, progress(label) as report:
        for answer in pool.map(work, tasks):
            answers.append(answer)
            report(len(answers) / len(tasks))
    return answers
