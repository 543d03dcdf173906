"""The rules that tie the keys of vehicles and of classes of charger to each other."""

from collections import Counter
from typing import Any

from ..base import limits
from ..base.errors import listed, quoted, suggestion
from ..case.chargers import SERVICE_KEYS
from .tables.settings import Settings
from .tables.table import header_key


def check_classes(settings: Settings) -> None:
    classes = _classes(settings)
    with settings.findings.collecting():
        what, remedy = "The case has {} classes of charger", "Merge the most alike."
        limits.enforce(len(classes), limits.CLASSES, what, remedy)
    # A name becomes part of a header, in which case and punctuation do not count.
    taken: dict[str, str] = {}
    for path, keys in classes.items():
        if (name := keys["name"]) and not header_key(name):
            settings.fault(f"{path}.name", f"{quoted(name)} needs a letter or a digit.")
        elif name and (other := taken.setdefault(header_key(name), path)) != path:
            cause = f"{other} is already called {quoted(classes[other]['name'])}."
            settings.fault(f"{path}.name", f"{cause} Give each class its own name.")
        settings.check_order(f"{path}.min_spots", _inherited(settings, path, "max_spots"))
        _check_service(settings, path)
        for key, needed in ("stay_hours", "arrival_profile"), ("arrival_profile", "stay_hours"):
            if settings.given(f"{path}.{key}"):
                settings.require(f"{path}.{needed}", reason=f" A class with {key} needs it.")


def _classes(settings: Settings) -> dict[str, dict[str, Any]]:
    return settings.each("stations") | settings.each("chargers")


def _inherited(settings: Settings, path: str, key: str) -> str:
    """The key from which a class has this value."""
    return f"{path if settings.given(f'{path}.{key}') else 'stations'}.{key}"


def _check_service(settings: Settings, path: str) -> None:
    level, wait, session, _ = keys = [f"{path}.{key}" for key in SERVICE_KEYS]
    notes = settings.findings.notes
    if path != "stations" and not any(map(settings.given, keys)):
        if settings.given(f"{path}.stay_hours") and settings.given("stations.max_wait_minutes"):
            notes.append(
                f"{path} is for parking, but takes max_wait_minutes and session_minutes from "
                "[stations], as if its stops were that short. Give it a service_level."
            )
    elif not settings.given(wait):
        settings.require(level, reason=" Or give max_wait_minutes and session_minutes.")
        if unused := [key for key in keys[2:] if settings.given(key)]:
            notes.append(f"Without max_wait_minutes, these have no effect: {listed(unused)}.")
    elif settings.given(level):
        settings.fault(wait, "a class has one rule of service. Remove this key, or service_level.")
    else:
        settings.require(session, reason=" max_wait_minutes needs it.")
        if settings["stations.whole_spots"] is False:
            settings.fault(wait, "a wait needs whole spots. Remove stations.whole_spots = false.")


def check_vehicles(settings: Settings) -> None:
    vehicles, classes = settings.each("vehicles"), _classes(settings)
    with settings.findings.collecting():
        what, remedy = "The case has {} vehicle types", "Merge the most alike."
        limits.enforce(len(vehicles), limits.VEHICLES, what, remedy)
    for name, count in Counter(keys["name"] for keys in vehicles.values()).items():
        if name and count > 1:
            settings.fault("vehicles", f"{count} types have the name {quoted(name)}.")
    paths = {keys["name"]: path for path, keys in classes.items() if keys["name"]}
    idle = dict(classes)
    for path, keys in vehicles.items():
        own = _classes_used(settings, path, paths) if keys["chargers"] else ["stations"]
        if settings.given(f"{path}.kwh_per_km"):
            _check_stays(settings, path, own)
        else:
            _check_fixed_stops(settings, path, own)
        idle = {other: idle[other] for other in idle if other not in own}
    settings.findings.notes += [
        f"No vehicle lists the class {quoted(keys['name'])} in its chargers, so none stops there."
        for keys in idle.values()
    ]


def _classes_used(settings: Settings, vehicle: str, paths: dict[str, str]) -> list[str]:
    names = settings[key := f"{vehicle}.chargers"]
    with settings.findings.collecting():
        limits.enforce(len(names), limits.CLASSES, f"{key} lists {{}} stops", "The list repeats.")
    for name in dict.fromkeys(names[: limits.CLASSES]):
        if name not in paths:
            cause = f"there is no class {quoted(name)}; the case has {listed(paths)}."
            settings.fault(key, cause + (suggestion(name, paths) or " Add a [[chargers]] for it."))
    return [paths[name] for name in dict.fromkeys(names) if name in paths]


def _check_fixed_stops(settings: Settings, vehicle: str, classes: list[str]) -> None:
    """Of a vehicle without `kwh_per_km`."""
    minutes, per_km = f"{vehicle}.charge_minutes", f"{vehicle}.kwh_per_km"
    if len(classes) > 1:
        settings.require(per_km, reason=" Stops at several classes need it.")
    elif any(settings.given(f"{path}.stay_hours") for path in classes):
        settings.require(per_km, reason=" Stops at a class with stay_hours need it.")
    elif not settings.given(minutes):
        settings.require(minutes, reason=" Or give kwh_per_km.")
    elif settings[minutes] is not None and settings[minutes] < 1 / limits.MAGNITUDE:
        cause = f"{settings[minutes]:g} is not allowed: without kwh_per_km it must be above 0."
        settings.fault(minutes, cause)
    keys = (f"{vehicle}.{key}" for key in ("plug_minutes", "max_kw"))
    if unused := list(filter(settings.given, keys)):
        settings.findings.notes.append(
            f"Without kwh_per_km, these have no effect: {listed(unused)}."
        )


def _check_stays(settings: Settings, vehicle: str, classes: list[str]) -> None:
    car = settings.each("vehicles")[vehicle]
    for path in classes:
        stay, spot_kw = (
            settings[f"{path}.stay_hours"],
            settings[_inherited(settings, path, "spot_kw")],
        )
        if None in (stay, spot_kw, car["max_kw"], car["range_km"], car["kwh_per_km"]):
            continue
        kwh, kw = car["range_km"] * car["kwh_per_km"], min(spot_kw, car["max_kw"])
        if kwh > stay * kw * (1 + 1e-9):
            power = "spot_kw" if kw == spot_kw else f"{vehicle}.max_kw"
            settings.fault(
                f"{path}.stay_hours",
                f"{stay} is too short: the vehicle {quoted(car['name'])} needs {kwh / kw:.4g} "
                f"hours to fill its {kwh:,.6g} kWh at {kw:g} kW. Raise it, or {power}.",
            )
    if classes and all(settings.given(f"{path}.stay_hours") for path in classes):
        keys = (f"{vehicle}.{key}" for key in ("charge_minutes", "plug_minutes", "traffic_profile"))
        if unused := list(filter(settings.given, keys)):
            settings.findings.notes.append(
                f"The vehicle {quoted(car['name'])} only parks, so these have no effect: "
                f"{listed(unused)}."
            )


def arrival_profiles(settings: Settings) -> dict[str, str]:
    """The keys that name a column by which vehicles set out or arrive, with that column."""
    keys = [f"{path}.traffic_profile" for path in settings.each("vehicles")]
    keys += [f"{path}.arrival_profile" for path in _classes(settings)]
    return {key: settings[key] for key in keys if settings.given(key) and settings[key]}
