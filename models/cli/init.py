"""`chargeplan init`: write a commented case to edit."""

import argparse

from .arguments import CASE_HELP, Commands


def add_parser(commands: Commands) -> None:
    parser = commands.add_parser(
        "init",
        help="write a commented case to edit",
        description="Write a commented case and its tables into a folder. Nothing is overwritten.",
    )
    add = parser.add_argument
    add("folder", metavar="DIR", help="where the case goes")
    add(
        "--from",
        dest="template",
        metavar="CASE",
        help=f"the case to start from: {CASE_HELP} (default: paper-3; or trucks with --no-grid, "
        "or with a map and no --matpower)",
    )
    add("--no-grid", action="store_true", help="put every site on its own meter")
    add("--network", "--road", metavar="FILE", help="use this road: GeoJSON, GraphML or TNTP")
    add("--length-unit", choices=("km", "m", "mi", "ft"), help="of that road's lengths")
    add("--coordinates", metavar="FILE", help="a TNTP network's node file")
    add("--nodes", metavar="FILE", help="use these nodes, such as towns: a table or GeoJSON points")
    add("--sites", metavar="FILE", help="the places for a station: a table or GeoJSON points")
    add("--trips", metavar="FILE", help="use these trips: a TNTP file or a table")
    add("--matpower", metavar="FILE", help="use this MATPOWER case as the grid")


def run(args: argparse.Namespace) -> int:
    from pathlib import Path

    from ..base.errors import BadInput
    from ..readers.case import BUNDLED
    from ..readers.roads.geojson import is_geojson
    from ..readers.roads.graphml import is_graphml
    from ..readers.roads.tntp import is_tntp
    from ..readers.tables.text import read_text
    from .starter import Starter

    road = read_text(Path(args.network)) if args.network else None
    is_map = is_geojson(road) or is_graphml(road)
    if road and not is_map and not is_tntp(road):
        raise BadInput(
            f"{road.name}: this is not GeoJSON, GraphML or a TNTP network, which starts "
            "<NUMBER OF ...>. For a table of links, run init without it and replace road_links.csv."
        )
    if not is_map and bool(road) != bool(args.length_unit):
        raise BadInput(
            "--network and --length-unit go together: a TNTP file does not state its unit."
        )
    if args.coordinates and (not road or is_map or args.nodes):
        raise BadInput("--coordinates needs --network with a TNTP file, and no --nodes.")
    if args.no_grid and args.matpower:
        raise BadInput("--no-grid and --matpower contradict each other.")
    is_metered = args.no_grid or (is_map and not args.matpower)
    # By its path, since the planner may well have a folder called trucks.
    starter = Starter(args.template or BUNDLED["trucks" if is_metered else "paper-3"])
    if args.no_grid:
        starter.drop_grid()
    if road and is_map:
        starter.use_map(road, args.length_unit)
    elif road:
        starter.use_network(road, args.length_unit, args.coordinates)
    for key in ("nodes", "sites"):
        if path := getattr(args, key):
            starter.use_places(key, path)
    if args.trips:
        starter.use_trips(args.trips)
    if args.matpower:
        starter.use_matpower(args.matpower)
    folder = Path(args.folder)
    print(f"Wrote {folder}: {', '.join(starter.write(folder))}.\n\nNext:")
    for step in starter.steps():
        print(f"- {step}")
    print(f"- chargeplan describe {folder}\n- chargeplan plan {folder} --out {folder / 'out'}")
    return 0
