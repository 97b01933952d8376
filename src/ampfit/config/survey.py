"""What the listening test asks, and about which captures and models."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from ampfit.config.base import Settings

Design = Literal["identify", "mushra", "abx"]
Language = Literal["en", "es"]

MOST_MODELS = 9  # ITU-R BS.1534 allows 12 signals on a page, and three are the hidden reference and anchors


class SurveySettings(Settings):
    designs: tuple[Design, ...] = ("identify", "mushra")
    title: Annotated[str, Field(max_length=120)] = ""  # empty: "Listening test", in the listener's language
    language: Language | None = None  # None: the page follows the browser, and the sheets are in English
    captures: tuple[str, ...] = ()  # empty: all, but the demonstrations only while there is no other
    models: tuple[str, ...] = ()  # empty: each capture's best few, as the table ranks them
    clip_seconds: Annotated[float, Field(ge=1, le=12)] = 12.0
    passages: Annotated[int, Field(ge=1, le=10)] = 2  # for mushra and abx, where the test part has room
    abx_trials: Annotated[int, Field(ge=1, le=40)] = 8  # for each capture and model

    @field_validator("designs", "captures", "models", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, value: object) -> object:
        return [value] if isinstance(value, str | int) else value

    @field_validator("designs")
    @classmethod
    def _some_design(cls, designs: tuple[Design, ...]) -> tuple[Design, ...]:
        if not designs:
            raise ValueError("is empty. List one or more of identify, mushra and abx")
        return designs

    @field_validator("models")
    @classmethod
    def _models_fit_a_page(cls, models: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(models)) > MOST_MODELS:
            raise ValueError(f"listeners cannot compare {len(models)} models. List at most {MOST_MODELS}")
        return models
