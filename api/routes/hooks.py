"""Being told: webhooks, notifications, and how soon an alert comes."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request

from api.gate import Admin, Gateway
from api.problems import documented
from api.schemas.fields import PathId
from api.schemas.hooks import (
    AllDelays,
    Delays,
    HookView,
    IssuedWebhook,
    NewNotification,
    NewWebhook,
    TestOutcome,
)
from gateway.history import alert_delays
from gateway.integrations.hooks import notification, registry, webhook
from gateway.integrations.hooks.channel import in_own_thread
from gateway.integrations.hooks.courier import Courier
from gateway.roles.api import Service
from gateway.store.tables import Device, User

router = APIRouter(prefix="/v1", tags=["Being told"])


async def _courier(request: Request) -> Courier:
    courier: Courier = request.app.state.courier
    return courier


Sender = Annotated[Courier, Depends(_courier)]


async def _listed(service: Service, kind: registry.Kind) -> list[HookView]:
    return [
        HookView.model_validate(hook).model_copy(update={"waiting": waiting})
        for hook, waiting in await service.database.read(registry.listed, kind)
    ]


async def _tested(courier: Courier, kind: registry.Kind, hook_id: str) -> TestOutcome:
    failure = await courier.test(kind, hook_id)
    return TestOutcome(delivered=failure is None, failure=str(failure) if failure else None)


@router.post("/webhooks", status_code=201, responses=documented(404, 409))
async def add_webhook(service: Gateway, _: Admin, body: NewWebhook) -> IssuedWebhook:
    """From now on, each such event is posted to the URL, signed as Standard Webhooks says."""
    secret, target = webhook.new_secret(), webhook.target_of(body.url)
    hook = await service.database.write(
        registry.add, service.auth.vault, "webhook", target=target, secret=secret, **body.model_dump()
    )
    return IssuedWebhook(**HookView.model_validate(hook).model_dump(), secret=secret)


@router.get("/webhooks")
async def list_webhooks(service: Gateway, _: Admin) -> list[HookView]:
    return await _listed(service, "webhook")


@router.post("/webhooks/{id}/test", responses=documented(404))
async def test_webhook(courier: Sender, _: Admin, id: PathId) -> TestOutcome:
    """Post one event of type `test`, and wait for the receiver's answer."""
    return await _tested(courier, "webhook", id)


@router.delete("/webhooks/{id}", status_code=204, responses=documented(404))
async def remove_webhook(service: Gateway, _: Admin, id: PathId) -> None:
    """Its waiting deliveries go with it."""
    await service.database.write(registry.remove, "webhook", id)


@router.post("/notifications", status_code=201, responses=documented(404, 409))
async def add_notification(service: Gateway, _: Admin, body: NewNotification) -> HookView:
    """From now on, a sentence goes to this Apprise URL when an alert begins, and when it ends."""
    target = await in_own_thread(lambda: notification.target_of(body.url))
    hook = await service.database.write(
        registry.add, service.auth.vault, "notification", target=target, types=["alert"], **body.model_dump()
    )
    return HookView.model_validate(hook)


@router.get("/notifications")
async def list_notifications(service: Gateway, _: Admin) -> list[HookView]:
    return await _listed(service, "notification")


@router.post("/notifications/{id}/test", responses=documented(404))
async def test_notification(courier: Sender, _: Admin, id: PathId) -> TestOutcome:
    """Send one test message, and wait for the service's answer."""
    return await _tested(courier, "notification", id)


@router.delete("/notifications/{id}", status_code=204, responses=documented(404))
async def remove_notification(service: Gateway, _: Admin, id: PathId) -> None:
    """Its waiting messages go with it."""
    await service.database.write(registry.remove, "notification", id)


@router.get("/alert-delays")
async def list_alert_delays(service: Gateway, _: Admin) -> AllDelays:
    """A device's own delay counts first, then its owner's, and then the default."""
    users, devices = await service.database.read(
        lambda db: (alert_delays.listed(db, User), alert_delays.listed(db, Device))
    )
    default = service.policy.model_dump(include=set(Delays.model_fields))
    return AllDelays.model_validate({"default": default, "users": users, "devices": devices})


@router.patch("/users/{id}/alert-delays", status_code=204, responses=documented(404))
async def change_user_alert_delays(service: Gateway, _: Admin, id: PathId, body: Delays) -> None:
    """Set the delays of all the devices that this person owns."""
    await service.database.write(alert_delays.change, User, id, body.model_dump(exclude_unset=True))


@router.patch("/devices/{id}/alert-delays", status_code=204, responses=documented(404))
async def change_device_alert_delays(service: Gateway, _: Admin, id: PathId, body: Delays) -> None:
    await service.database.write(alert_delays.change, Device, id, body.model_dump(exclude_unset=True))
