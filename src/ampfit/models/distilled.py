"""The `distilled` family: a student network that learns from teachers as well as from the recording."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SerializeAsAny, model_validator

from ampfit.models.family import AnyNetwork, FamilySettings, one_of
from ampfit.models.wavenet import WaveNetSettings

Share = Annotated[float, Field(gt=0, lt=1)]


class DistilledSettings(FamilySettings):
    """Only the student is kept. Without a `teacher`, the teachers have the student's own settings.

    `teacher_share` of the budget is split between the `teachers`, and `recorded_share` of what the student
    hears is the recording itself. A teacher that is read from a file is one, and takes none of the budget.
    """

    family: Literal["distilled"] = "distilled"
    student: AnyNetwork = WaveNetSettings()
    teacher: Annotated[SerializeAsAny[FamilySettings], one_of(FamilySettings)] | None = None
    teachers: Annotated[int, Field(ge=1, le=64)] = 2
    teacher_share: Share = 0.6
    recorded_share: Annotated[float, Field(ge=0, lt=1)] = 0.25

    @model_validator(mode="after")
    def _plain_student(self) -> Self:
        if self.student.filter_in_front().kind != "none":
            raise ValueError("a student is one network. Set model.student.input_filter.kind=none")
        if isinstance(self.teacher, DistilledSettings):
            raise ValueError("a teacher is not distilled itself. Train that one first, and import it")
        return self

    def members(self) -> tuple[FamilySettings, ...]:
        return (self.student, self.teacher, *self.teacher.members()) if self.teacher else (self.student,)

    def check(self, home: Path) -> None:
        for member in filter(None, (self.student, self.teacher)):
            member.check(home)
