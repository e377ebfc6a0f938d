"""Checks that a study's services fit its sites."""

from collections import Counter
from collections.abc import Sequence

from attrs import evolve

from gridstow.errors import InputError, suggestion
from gridstow.model.service import Service
from gridstow.study.site import Site


def check_services(services: Sequence[Service], sites: Sequence[Site]) -> None:
    names = [site.name for site in sites]
    for service in services:
        if not isinstance(service, Service):
            raise InputError(f"{service!r} is not one of the services. Give an instance.")
        if not sites:
            raise InputError(f"service '{service.name}' needs storage. Add a [[site]], or leave it out.")
        for name in (name for name in service.sites if name not in names):
            raise InputError(
                f"service '{service.name}': there is no site '{name}'. {suggestion(name, names)}"
            )
    for name, count in Counter(service.name for service in services).items():
        if count > 1:
            raise InputError(f"{count} services are named '{name}'. Give each its own name.")


def providers(service: Service, sites: Sequence[Site]) -> list[Site]:
    return [site for site in sites if not service.sites or site.name in service.sites]


def needing_new_storage(services: Sequence[Service], sites: Sequence[Site]) -> list[str]:
    """The names of the requirements that new storage may have to meet."""
    required = (service for service in services if service.is_required)
    return [
        service.name for service in required if not all(site.existing for site in providers(service, sites))
    ]


def of_existing_sites(services: Sequence[Service], sites: Sequence[Site]) -> list[Service]:
    """What is left without new storage."""
    left, dropped = [], needing_new_storage(services, sites)
    for service in (service for service in services if service.name not in dropped):
        if existing := tuple(site.name for site in providers(service, sites) if site.existing):
            left.append(evolve(service, sites=existing))
    return left
