"""Generalized Benders decomposition for two-stage mixed-integer cone programs."""

from gbd.lp.linear_program import LinearProgram
from gbd.problem.constraints import Cone, Equal, Scenario
from gbd.problem.extensive import extensive_form
from gbd.problem.smps import read_smps
from gbd.problem.stacking import from_cones
from gbd.problem.standard_form import Scenarios, SharedCost, TwoStageProblem
from gbd.solver import solve
from gbd.state.checkpoint import CheckpointError, checkpoint_version
from gbd.state.clock import Clock
from gbd.state.files import replace_file
from gbd.state.options import METHODS
from gbd.state.plugins import Cuts, Guidance, Guide, Heuristic, Node, Plugins, Proposal, Separator
from gbd.state.result import Progress, Result, Status
from gbd.subproblems.clusters import cluster
from gbd.subproblems.cut_model import CutModel
from gbd.subproblems.shortcut import Shortcut, Solutions
from gbd.subproblems.workers import Workers

__all__ = [
    "METHODS",
    "CheckpointError",
    "Clock",
    "Cone",
    "CutModel",
    "Cuts",
    "Equal",
    "Guidance",
    "Guide",
    "Heuristic",
    "LinearProgram",
    "Node",
    "Plugins",
    "Progress",
    "Proposal",
    "Result",
    "Scenario",
    "Scenarios",
    "Separator",
    "SharedCost",
    "Shortcut",
    "Solutions",
    "Status",
    "TwoStageProblem",
    "Workers",
    "checkpoint_version",
    "cluster",
    "extensive_form",
    "from_cones",
    "read_smps",
    "replace_file",
    "solve",
]
