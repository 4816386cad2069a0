"""The way back for an owner who was refused."""

from pydantic import Field

from api.schemas.fields import Body, Text, View, examples

_CODE = "7K2M-Q9XD-41BW-HT6E"
_REJECTION = {"id": "0d2c9e41b7a85f36c1e04b79", "device": "desk", "created_at": 1767605400.0}


class Proof(Body):
    model_config = examples({"recovery_code": _CODE}, {})

    recovery_code: Text | None = Field(None, description="A phone needs one. It is spent only on success.")


class IssuedCodes(View):
    model_config = examples({"codes": [_CODE]})

    codes: list[str] = Field(description="Shown once. Only their hashes are kept, and each works once.")


class RejectionView(View):
    model_config = examples(_REJECTION)

    id: str = Field(description="The capture's.")
    device: str
    created_at: float


class RecoveryView(View):
    model_config = examples({"codes_left": 9, "rejections": [_REJECTION]})

    codes_left: int
    rejections: list[RejectionView] = Field(description="Unconfirmed, of the last 15 minutes, newest first.")
