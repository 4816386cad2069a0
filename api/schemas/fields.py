"""Field types and base models that several bodies share."""

from typing import Annotated, Any

from fastapi import Path
from pydantic import BaseModel, ConfigDict, Field, model_validator

from gateway.common.ids import ID_PATTERN, MAX_ID_LENGTH

Id = Annotated[str, Field(pattern=ID_PATTERN, max_length=MAX_ID_LENGTH)]
PathId = Annotated[str, Path(pattern=r"^[^\x00]+$", max_length=256)]
Text = Annotated[str, Field(min_length=1, max_length=256, pattern=r"^[^\x00]*$")]


class Body(BaseModel):
    """A misspelled field is an error, never a silent default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _one_stranger_is_enough(cls, given: Any) -> Any:
        """Or each of thousands of unknown fields would cost an error of its own."""
        known = cls.model_fields
        if not isinstance(given, dict) or len(given) <= len(known) or cls.model_config["extra"] != "forbid":
            return given
        stranger = next(name for name in given if name not in known)
        return {name: given[name] for name in (*known, stranger) if name in given}


class View(BaseModel):
    model_config = ConfigDict(from_attributes=True)


def examples(*bodies: dict[str, Any], **config: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": list(bodies)}) | config  # type: ignore[return-value]


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    model_config = examples(
        {
            "type": "urn:pulsegate:problem:not_found",
            "title": "Not Found",
            "status": 404,
            "detail": "There is no device 'desk'.",
            "reason": "not_found",
        }
    )

    type: str
    title: str
    status: int
    detail: str = Field(description="The cause and the remedy, for a person.")
    reason: str = Field(description="A stable word, for a program.")
