"""The `distilled` family: a student network that learns from teachers as well as from the recording."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SerializeAsAny, model_validator

from ampfit.models.cascade import CascadeSettings
from ampfit.models.family import AnyNetwork, FamilySettings, one_of
from ampfit.models.wavenet import WaveNetSettings


class DistilledSettings(FamilySettings):
    """Only the student is kept. An imported or a linear teacher is used once, whatever `teachers` says.

    `teacher_effort` scales each teacher's budget. `recorded_share` is the recording's share of the student's
    batches. At None it follows from how good the teachers are, and poor ones are ignored.
    """

    family: Literal["distilled"] = "distilled"
    student: AnyNetwork = WaveNetSettings()
    teacher: Annotated[SerializeAsAny[FamilySettings], one_of(FamilySettings)] = CascadeSettings()
    teachers: Annotated[int, Field(ge=1, le=64)] = 3
    teacher_effort: Annotated[float, Field(gt=0, le=100)] = 1.0
    recorded_share: Annotated[float, Field(ge=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _plain_student(self) -> Self:
        if self.student.filter_in_front().kind != "none":
            raise ValueError("a student is one network. Set model.student.input_filter.kind=none")
        if isinstance(self.teacher, DistilledSettings):
            raise ValueError("a teacher is not distilled itself. Train that one first, and import it")
        return self

    def members(self) -> tuple[FamilySettings, ...]:
        return (self.student, self.teacher, *self.teacher.members())

    def learns_knobs(self, home: Path) -> bool:
        return all(each.learns_knobs(home) for each in (self.student, self.teacher))

    def check(self, home: Path) -> None:
        for member in (self.student, self.teacher):
            member.check(home)
