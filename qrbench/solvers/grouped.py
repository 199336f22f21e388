"""A problem whose rows belong together. A method that holds rows out asks for its grouping, and any other need not."""

from dataclasses import dataclass, fields

from qrbench.arrays.boundary import Array
from qrbench.arrays.grouping import Grouping
from qrbench.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True)
class GroupedProblem(Problem):
    grouping: Grouping

    def take(self, rows: Array) -> Problem:
        return grouped(super().take(rows), self.grouping.take(rows))


def grouped(problem: Problem, grouping: Grouping | None) -> Problem:
    if not grouping:
        return problem
    parts = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    return GroupedProblem(**parts, grouping=grouping)


def grouping_of(problem: Problem) -> Grouping:
    return problem.grouping if isinstance(problem, GroupedProblem) else Grouping()
