"""How large a case may be. Each limit is tested before the memory it guards is taken."""

from .errors import BadInput

FILE_BYTES = 100_000_000
# Once unpacked.
WORKBOOK_BYTES = 300_000_000
# Of XML's tags and JSON's brackets.
NESTING = 64
# Of a key's dotted parts, and of brackets.
TOML_NESTING = 16
TOML_KEYS = 5_000
TABLE_CELLS = 10_000_000
SITES = 20_000
LINKS = 100_000
# Before the bends between them are merged away.
MAP_LINKS = 500_000
TRIPS = 500_000
VEHICLES = 100
# Of charger; and stops in a vehicle's list of them.
CLASSES = 20
FLOWS = 1_000_000
ROUTE_SITES = 20_000_000
BUSES = 5_000
HOURS = 100_000
BUS_HOURS = 20_000_000
# Far beyond any real price or length, and small enough that products of several stay finite.
MAGNITUDE = 1e15


def enforce(count: float, limit: int, what: str, remedy: str) -> None:
    """Refuse a count above its limit. `what` is a sentence with {} for the count."""
    if count > limit:
        amount = f"{count:,.0f}" if count < MAGNITUDE else f"{count:.3g}"
        before, _, after = what.rpartition("{}")
        raise BadInput(f"{before}{amount}{after}; the limit is {limit:,}. {remedy}")
