"""The numbers that steer the search for plans. Temperatures are in a typical spot's cost."""

# ---- When to search

FIRST_PASSES, MORE_PASSES, MOST_PASSES = 60, 1.5, 2000
"""Over all flows in one search: each is longer than the last, since the easy gains are gone."""
SETTLED = 0.003
"""Of the bound: when a round moves it, and the cuts, by less, the relaxation is worth rounding."""
LATEST_CALL, CALLS_APART = 15, 4
"""At the root, a relaxation that will not settle is rounded all the same, but not too often."""
STEP_IN_PASSES, CALL_IN_PASSES, MOVES_IN_PASSES = 0.4, 2, 200
"""What a step of the bound, a node and a search's moves of stations take, beside one pass."""
NEARLY_WHOLE = 0.2
"""A relaxation with every stop this near to 0 or 1 is rounded as it is."""

# ---- From a relaxation to stations

NOISE = 0.6
"""On how open each station is, in all searches but the first: else they would all start alike."""
ROUND_UP_FROM, LEAST_OPEN = 0.3, 0.01
"""A station too many is closed more easily than a missing one is found."""
UNLIKELY = 0.1
"""Of its fixed cost: what counts against a site that the relaxation closes, beside its loss."""
PARTNERS = 6
"""The sites most like a station, to which it may move."""
WILD_SWAPS = 4
"""For each station, under a limit on their number: moves to anywhere at all."""
MOST_RESITING = 3
"""Rounds over all moves. A fourth seldom keeps one."""
WORTH_A_ROUND = 0.1
"""Of the gap asked for: on a large road, a round that gains less is the last."""
MOST_VISITS_RESITED = 5_000_000
"""Choices and legs. With more, stations are so many that one round leaves little to gain."""
HEAD_START = 5.0
"""Busy spots lent to a new station, or its first flows would each bear its whole margin."""
LEAST_GAIN = 1e-3
"""For a move to be kept: less is rounding."""
SHAKE = 0.5
"""The temperature at which the stations of a good plan are moved, to leave its valley."""
OVERFULL, CHAIN = 0.3, 2
"""A station so many spots beyond its limit passes flows on, through so many others."""

MANY_CHOICES, SURE = 100_000, 0.03
"""On so large a road, a site this near to open or closed in the relaxation is left as it is."""

SCARCE = 0.1
"""Of a spot's cost: with such a rent, flows first find their stations by the bound's prices."""
DECIDED, HOPELESS = 0.15, 0.002
"""A dive takes a station this near to open as open, but drops only those all but closed."""
LIKELY, FEW_IN_DOUBT = 0.6, 15
"""With few left in doubt and none this likely, a dive tries the likeliest both open and closed."""
LAST_ASCENTS = 3
"""With every station fixed: each sweeps the meters at their loads, and mends the prices."""
DIVE_ROUNDS, DIVE_SHARE = 16, 0.3
"""Each round of a dive opens this share of the stations that are still in doubt."""

# ---- Small flows

MANY_FLOWS, MINOR_SHARE, MINOR_EVERY = 8000, 0.04, 8
"""Among so many flows, the smallest with this share of the work move in one pass of so many."""

# ---- Annealing

PLAIN_PASSES = 8
"""For a plan that only has to keep the rules."""
SETTLING_PASSES, SETTLING_BY_TOLLS = 15, 50
"""For the flows to find the stations before any is moved; and to go from tolls to true costs."""
HOT, COLD = 0.02, 0.0005
"""Flows drift freely at the first, and stand still at the second."""
CONGESTED_HEAT, LUMPY_HEAT = 0.1, 0.5
"""Hotter by up to this share of what a spot's load can save in energy, or of a typical flow."""
SHARPNESS = 0.1, 30
"""From spots that cost in proportion to a part of one that costs nearly as much as a whole."""
STRICTNESS, OVERFLOW_RATE = (0.1, 1000), 30
"""The charge for a spot beyond a limit grows from four spots' cost until none is worth it."""
LINEAR_OVERFLOW = 0.03
"""Beside the square of an excess, which alone would leave a little of it."""
ROOM_STRICTNESS = 3, 100
"""For the moves that make room when a station is still beyond its limit."""
WARM, WARMER, WARMEST = 0.4, 0.3, 0.2
"""Where in the schedule to trim from, after new cuts, from a good plan, and after making room."""
COOL = 0.6
"""The same among many flows, for every search."""
LIGHT = 0.01
"""Busy spots. A smaller flow feels less heat, or thousands of them would stop at random."""
LOOKS_WITHOUT_GRID = 4
"""Then a look only keeps the best routing so far."""
MOVES_BETWEEN_LOOKS, LOOKS = 40, 30
"""The search sees only some of the grid's cuts, and so looks at all of them this often."""

# ---- Mending a plan

REPAIRS, REPAIR_PASSES = 12, 30
"""After a sweep has shown the cuts wrong at a plan: so many short searches at most."""
WORTH_A_REPAIR = 0.2
"""Of the plan's gap as it was believed: a smaller error is left to later searches."""
WORTH_NEW_CELLS = 0.05
"""The same for the first repair at metered sites, which nearly always gains as much."""
BUDGET_TRIES, BUDGET_TRIES_WITHOUT_PLAN = 4, 12
"""Searches at other prices of the budget, to find one at which the plan just keeps to it."""
SURCHARGE_STEP, LEAST_SURCHARGE_STEP = 0.06, 0.005
"""The first change of that price, as a share of it and at least. It doubles until it overshoots."""
SIZING_HALVINGS, FRUGAL = 8, 1e3
"""Of the price at which the meters' sizes just fit the budget; and one at which they are least."""
