"""A spec of every kind of model."""

WEIBULL = {"type": "Weibull", "shape": 1.5, "scale": 1000}
EXPONENTIAL = {"type": "Exponential", "rate": 0.1}
POOL = {"type": "SparePool", "life": WEIBULL, "active": 4, "spares": 2, "switch": 0.9}
STANDBY_DEFAULTS = {"installed": "new", "switch": 1}
GAUSSIAN = {"type": "Gaussian", "correlation": [[1, 0.5, 0.2], [0, 1, 0.1], [0, 0, 1]]}
THREE_UNITS = {"first": WEIBULL, "second": WEIBULL, "spare": EXPONENTIAL}
SCHEDULE = {"order": [0, 1, 0], "switch_times": [100, 200]}
CHAIN = {
    "type": "MarkovChain",
    "generator": [[-1, 1], [2, -2]],
    "initial": [1, 0],
    "up": [True, False],
}
STORE = {"spares": 1, "storage_rate": 0.1, "crews": 2, "coverage": 0.99}
DEPOT = {
    "depot_turnaround": 1,
    "ship_time": 0.1,
    "local_share": 0,
    "local_time": 0,
    "method": "exact",
}
SUBPARTS = {
    "part_spares": [1, 2],
    "part_demand_rates": 0.1,
    "part_turnarounds": 8,
    "part_shares": 1,
    "method": "exact",
}
COSTS = {"planned_cost": 1, "failure_cost": 5}
REPAIRABLE = {"type": "Repairable", "life": WEIBULL, "repair": EXPONENTIAL}
PUMP = REPAIRABLE | {"life": EXPONENTIAL | {"rate": 0.002}, "crew": "fitters", "store": "pumps"}
SHELF = {"type": "Store", "spares": 1, "lead_time": EXPONENTIAL | {"rate": 0.01}}
PLANT = {
    "type": "Plant",
    "structure": {"type": "KOutOfN", "k": 2, "units": [PUMP] * 3},
    "crews": {"fitters": 1},
    "stores": {"pumps": SHELF},
    "stop_when_down": False,
}
TRIP = {"type": "SafetyFunction", "needed": 2, "channels": 3, "undetected": 1e-4, "detected": 1e-3}
TRIP |= {"interval": 700, "repair": 8, "beta": 0.1, "beta_detected": 0.05, "coverage": 0.9}
TRIP |= {"tests_per_overhaul": 2, "staggered": False, "test_time": 0, "method": "exact"}
CAUSE = {"type": "CommonCause", "members": ["A", "B"], "beta": 0.1}
TREE = {
    "type": "FaultTree",
    "top": "T",
    "gates": {
        "T": {"kind": "or", "inputs": ["C", "G"]},
        "G": {"kind": "atleast", "inputs": ["A", "B", "D", "H"], "k": 2},
    },
    "events": {"A": WEIBULL, "B": WEIBULL, "C": EXPONENTIAL | {"rate": 1e-4}}
    | {"D": 0.01, "H": False},
    "common_causes": {"pair": CAUSE},
    "labels": {"T": "No flow"},
}
SPECS = [
    EXPONENTIAL,
    WEIBULL,
    {"type": "Gamma", "shape": [[0.5], [2]], "scale": [1, 2, 3]},
    {"type": "LogNormal", "mu": -1, "sigma": 0.5},
    {"type": "Rayleigh", "sigma": 2},
    {"type": "Pareto", "shape": 3, "scale": 2},
    {"type": "BurrXII", "c": 2, "k": 3, "scale": 4},
    {"type": "LogLogistic", "shape": 3, "scale": 2},
    {"type": "TruncatedNormal", "mu": 1, "sigma": 2},
    {"type": "Uniform", "low": 1, "high": 2},
    {"type": "PiecewiseExponential", "times": [1], "rates": [0.5, 2]},
    {"type": "Deterministic", "value": 3},
    {"type": "Shifted", "life": WEIBULL, "shift": 5},
    {"type": "Sum", "lives": [WEIBULL, EXPONENTIAL]},
    {"type": "Mixture", "lives": [WEIBULL, EXPONENTIAL], "weights": [0.25, 0.75]},
    {"type": "PhaseType", "initial": [1, 0], "generator": [[-2, 1], [0, -3]]},
    {"type": "Aged", "life": WEIBULL, "age": [0, 500]},
    POOL,
    {**POOL, "needed": [2, 4]},
    {**POOL, "ages": [0, 10, 200, 3000]},
    {**POOL, "life": POOL, "spares": [0, 1, 5], "max_spares": 8},
    {"type": "Standby", "life": WEIBULL, "spares": 2, "storage": EXPONENTIAL} | STANDBY_DEFAULTS,
    {"type": "Clayton", "theta": 2},
    {"type": "Gumbel", "theta": 2},
    {"type": "Frank", "theta": 2},
    {"type": "FGM", "theta": 0.5},
    GAUSSIAN,
    {"type": "SwitchedSpare", "switch_time": 400, "scheme": 2, "copula": GAUSSIAN} | THREE_UNITS,
    {"type": "SwitchedSeries", "units": [WEIBULL, WEIBULL], "spare": EXPONENTIAL} | SCHEDULE,
    {"type": "RepairableDuplex", "failure_rate": 0.1, "standby_factor": 0.5, "repair": WEIBULL},
    {"type": "RepairableParallel", "life": WEIBULL, "units": 3, "repair": EXPONENTIAL},
    {"type": "MonitoredUnit", "failure_rate": 0.001, "repair_rate": 0.1, "initially_down": 0.02},
    {"type": "TestedUnit", "failure_rate": 0.001, "interval": 120},
    {"type": "TestedUnit", "failure_rate": 0.001, "interval": 120, "first_test": 45}
    | {"repair_rate": 0.02, "detection": 0.9, "bad_repair": 0.05, "test_time": 8},
    TRIP,
    TRIP | {"undetected": WEIBULL, "staggered": True, "test_time": 2},
    TRIP | {"method": "iec"},
    {"type": "Series", "units": [WEIBULL, POOL]},
    {"type": "Parallel", "units": [WEIBULL, POOL]},
    {"type": "KOutOfN", "k": 2, "units": [WEIBULL, EXPONENTIAL, POOL]},
    {"type": "Network", "edges": [["a", "b"]], "units": [WEIBULL], "source": "a", "sink": "b"},
    CAUSE,
    TREE,
    {"type": "Stock", "spares": 3, "turnaround": 200, "demand_rate": 0.01, "lost_demand": False},
    {"type": "DepotStock", "depot_spares": 2, "base_spares": [1, 1], "demand_rates": [2, 3]}
    | DEPOT,
    {"type": "Stock", "spares": 5, "turnaround": 200, "demand_rate": 0.01, "lost_demand": False}
    | {"error_factor": 3, "order_quantity": 2},
    {"type": "DepotStock", "depot_spares": 2, "base_spares": [1, 1], "demand_rates": [2, 3]}
    | DEPOT
    | {"error_factor": 3, "order_quantity": 2},
    {"type": "AssemblyStock", "spares": 4, "turnaround": 5, "demand_rate": 0.2} | SUBPARTS,
    {"type": "AgeReplacement", "life": WEIBULL, "age": 500, "discount": 0.001} | COSTS,
    {"type": "BlockReplacement", "life": WEIBULL, "interval": 500} | COSTS,
    {"type": "MinimalRepair", "life": WEIBULL, "interval": 500, "discount": 0} | COSTS,
    CHAIN,
    {"type": "PhasedMission", "phases": [CHAIN, CHAIN], "durations": [2, 3]},
    {"type": "RepairableKOutOfN", "k": 2, "units": 3, "failure_rate": 1, "repair_rate": 9} | STORE,
    REPAIRABLE,
    SHELF | {"lead_time": 1008},
    PLANT,
    {
        "type": "DutyStandby",
        "k": 1,
        "units": [REPAIRABLE | {"life": EXPONENTIAL}] * 2,
        "dormancy": 0.5,
    },
]
