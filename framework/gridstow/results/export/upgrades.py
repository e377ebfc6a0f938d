"""The changes that a plan's first upgrades make to its network, as its result holds them."""

from gridstow import changes
from gridstow.grid.upgraded import in_order
from gridstow.results.record import PlanRecord


def changes_of(plan: PlanRecord) -> list[changes.Change]:
    """In the order in which they are applied."""
    kinds = {name: getattr(changes, name) for name in changes.__all__}
    stored = (dict(change) for row in plan.first_upgrades for change in row["changes"])
    stored = (
        fields for fields in stored if fields["kind"] != "InverterSetting"
    )  # they are among its inverters
    return in_order(kinds[fields.pop("kind")](**fields) for fields in stored)
