"""The numbers that steer the bound. None bears on whether it holds."""

# ---- The stations' knapsacks

MOST_CHOICES_SERVED_WHOLE = 60
"""At any site. With so few, parts of flows cost the bound much, and whole ones can be searched."""
KNAPSACK_TOLERANCE, THOROUGH = 1e-4, 1e-5
"""Of a typical spot's cost, which saves the last passes over the flows; and of that, for a cut."""
FORCING_ENERGY, FORCING_SPOTS = 3, 10
"""A forced stop earns so many times its dearest energy and spots, so that no station declines."""

# ---- The volume algorithm

STEPS = 100
"""In one ascent: long enough to repay the LP and the tables that follow it."""
LARGE_ROAD = 30_000
"""Choices. The LP then costs little beside a step, so an ascent in a node is half as long."""
FASTER, SLOWER, PATIENCE = 1.2, 0.66, 10
"""Steps lengthen after a gain, and shorten after so many failures, as in Barahona and Anbil."""
FIRST_PATIENCE = 4, 6
"""In the first ascents on a large road on meters, where long steps fail for hundreds of steps."""
VISITS_A_THREAD = 300_000
"""With fewer, handing a step's sites to a thread costs much of what it saves."""
FIRST_GAIN = 0.01
"""Of the first prices' sum: what the first step aims to gain."""
SCALINGS = 7
"""Halvings in the search for the best multiple of the first prices."""
ROOM = 0.01
"""Of the bound: the most that a node is taken to have left to gain."""
GAIN_AFTER_NEWS, GAIN_AT_REST = 0.002, 1e-5
"""Of what is left to gain: the aim of a step after a branch or new cuts, and at any time."""
ROOT_MEMORY, NODE_MEMORY, FORGETTING, LEAST_MEMORY = 0.16, 0.1, 0.8, 0.02
"""The most weight of one answer in the mean. It falls with each ascent, so the mean settles."""
ENERGY_STEP = 50
"""Energy prices move this much faster than sub-paths': they have to follow the cuts' kinks."""
TAIL_STEP, NEED_STEP = 1.0, 1.0
"""And those of a tail, and of a site's need."""
GRID_PASSES = 6
"""Over the groups of cuts in each step. The weights carry over, so a few are enough."""
RECENTRE, FIRST_RECENTRE = 4, 20
"""Steps between moves of the grid's sizes. The first cuts are too few to follow far."""
MOST_HOUR_STEP = 0.1
"""Of the way to its busiest hour: a site's mix of hours must outlast one answer."""
WAY_ROUNDS = 3
"""Of Newton's method for a flow's shares of its ways, which starts from the last step's."""
ROWS_KEPT = 4
"""Cuts handed down the tree: with several, the LP can mix their prices."""

# ---- Extrapolation, where the prices creep

CREEP_SLACK, CREEP_RATIO = 1e-3, 30
"""They creep if the mean answer errs by this share of the bound, and this many ascents' gain."""
EXTRAPOLATIONS, REACH = 8, 2
"""At most so many in a row, each so many times the drift so far."""
ASCENTS_TO_RECOVER = 3
"""After one, before it is judged; and as many pass before the next series."""
SLACK_MENDED = 0.2
"""Of the mean answer's error: with this much left, plain steps take over."""
GAIN_AFTER_EXTRAPOLATION = 0.003
"""Of the energy bill that it moved: the aim of the next step."""

# ---- Metered sites

FIRST_SWEEPS, FIRST_ERROR = 30, 3e-3
"""Before the first ascent the shared cuts are mended so often, or to this share of the cost."""
SWEEPS_AN_ASCENT, ERROR_OF_GAP = 3, 0.05
"""And before each later one so often, or to this share of the gap asked for."""
IF_OPEN_MEMORY = 0.03
"""The weight of one answer in what a site would do if open, around which its cells are made."""
NEARLY_OPEN = 1.0
"""Of a site's fixed costs: one that would lose less is still heard out."""
FIRST_LOADS = 1 / 256, 1.0, 33
"""Of all that passes a site: the least, the most, and the count of the guesses at its load."""
SPLIT_POOLS = 2
"""So many pools, from the first, divide a site's options. Each doubles the work of a step."""
MOST_LEGS_SPLIT = 8000
"""With more, options raise the bound by less than further steps do in the same time."""
SPLIT_BELOW = 0.1
"""Spots: a mean this little above a whole number is taken as that number."""
IF_OPEN_WEIGHT = 0.02
"""Beside the mean answer, so that it counts only at a site that is hardly ever open."""
METER_STEP = 2.0
"""A meter's prices move this much faster than sub-paths'."""
FEW_METERS, ASCENTS_A_TABLE = 40, 20
"""Below the root, more sites than these get new cells only once in so many ascents."""

# ---- The price of the budget

FIRST_REACH, LEAST_REACH = 0.2, 0.1
"""How far it may move in one ascent: at first twice a usual capital recovery; then of itself."""
SURCHARGE_FASTER, SURCHARGE_SLOWER = 2.0, 0.5
"""That reach grows while the price goes all the way, and shrinks if it goes all the way back."""
BUDGET_STEP = 0.3
"""Beside a sub-path's price. It bears on all stations at once, so it moves more slowly."""
BUDGET_SETTLED, BUDGET_ROUNDS = 0.15, 12
"""The root's first call goes on until the price moves by less than this share, or so many times."""
TINY_ROAD = 300
"""Choices. With a budget or with meters' fractional spots, the LP closes such a case sooner."""

# ---- Branching

SETTLED_SHARE = 0.005
"""A station this near to open or closed in the mean is not branched on."""
LEAST_VARIANCE = 0.02
"""Of a station's spots, in spots²: less is the noise of the mean."""
LOSSES = 1.2
"""Times the usual price of energy: a bus that pays more is congested."""
PACKING = 0.01
"""Of a spot's cost: roughly what a split flow hides by filling a station exactly."""
MOST_BYTES = 200_000_000
"""For the prices that the tree's nodes keep."""
