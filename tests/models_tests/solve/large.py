"""The branches for large roads, forced on a small one."""

import sys

# None of these may be read by a kernel, which would freeze it when it is compiled.
AS_IF_LARGE = {
    "_MOST_STOPS_IN_LP": 0,
    "_BRANCHABLE_FLOWS": 3,
    "_SITES_A_SWEEP": 2,
    "MOST_CHOICES_SERVED_WHOLE": 0,
    "LARGE_ROAD": 0,
    "VISITS_A_THREAD": 5,
    "MOST_LEGS_SPLIT": 0,
    "FEW_METERS": 0,
    "TINY_ROAD": 0,
    "MOST_BYTES": 10_000,
    "MANY_CHOICES": 0,
    "MANY_FLOWS": 1,
    "MINOR_SHARE": 0.3,
}


def force(monkeypatch, **constants):
    """Set each constant in every module of the planner that has it."""
    folders = ("models.solve.", "models.formulation.")
    modules = [module for name, module in sys.modules.items() if name.startswith(folders)]
    for name, value in constants.items():
        owners = [module for module in modules if name in vars(module)]
        assert owners, f"the planner has no {name}"
        for module in owners:
            monkeypatch.setattr(module, name, value)
