"""Where each public name lives."""

_MODELS = {
    "lifetimes.distributions.aged": ["Aged"],
    "lifetimes.distributions.burr": ["BurrXII", "LogLogistic", "Pareto"],
    "lifetimes.copulas": ["Clayton", "FGM", "Frank", "Gaussian", "Gumbel"],
    "lifetimes.distributions.cumulative_hazard": ["CumulativeHazard"],
    "lifetimes.distributions.shifted": ["Deterministic", "Shifted"],
    "lifetimes.distributions.gamma": ["Exponential", "Gamma"],
    "lifetimes.copulas.joint_survival": ["JointSurvival"],
    "lifetimes.distributions.mixture": ["Mixture"],
    "lifetimes.distributions.normal": ["LogNormal", "TruncatedNormal"],
    "lifetimes.distributions.phase_type": ["PhaseType"],
    "lifetimes.distributions.piecewise_exponential": ["PiecewiseExponential"],
    "lifetimes.distributions.sum": ["Sum"],
    "lifetimes.distributions.uniform": ["Uniform"],
    "lifetimes.distributions.weibull": ["Rayleigh", "Weibull"],
    "supply.assembly": ["AssemblyStock"],
    "supply.depot": ["DepotStock"],
    "supply.stock": ["Stock"],
    "maintenance.policies": ["AgeReplacement", "BlockReplacement", "MinimalRepair"],
    "systems.duplex.repairable_duplex": ["RepairableDuplex"],
    "systems.markov.chain": ["MarkovChain"],
    "systems.markov.k_out_of_n": ["RepairableKOutOfN"],
    "systems.markov.phases": ["PhasedMission"],
    "systems.structures.network": ["Network"],
    "systems.repairable_parallel.system": ["RepairableParallel"],
    "systems.plants.duty_standby": ["DutyStandby"],
    "systems.plants.plant": ["Plant"],
    "systems.plants.units": ["Repairable", "Store"],
    "systems.pool.spare_pool": ["SparePool"],
    "systems.standby.standby": ["Standby"],
    "systems.structures.series_parallel": ["KOutOfN", "Parallel", "Series"],
    "systems.switched.switched_series": ["SwitchedSeries"],
    "systems.switched.switched_spare": ["SwitchedSpare"],
}
_OTHERS = {
    "batch.dataset": ["sweep"],
    "io.prism": ["read_prism"],
    "io.specs": ["from_spec", "to_spec"],
    "io.adapters": ["as_lifetime"],
    "lifetimes.base": ["Lifetime"],
    "lifetimes.distributions.base": ["Distribution"],
    "lifetimes.parameters": ["parameter"],
    "lifetimes.stochastic_order": ["stochastic_order"],
    "maintenance.forecast": ["forecast_replacements"],
    "maintenance.optimum": ["optimize_replacement"],
    "optimization.continuous.optimize": ["optimize"],
    "optimization.allocation.parts": ["Option", "Part"],
    "optimization.allocation.redundancy": ["allocate_redundancy"],
    "optimization.allocation.spares": ["allocate_spares"],
    "optimization.plants.allocate": ["allocate_resources"],
    "optimization.stocking.allocate": ["allocate_stock"],
    "optimization.stocking.evaluate": ["evaluate_stock"],
    "optimization.stocking.parts": ["StockPart"],
    "optimization.switching.switch_time": ["optimize_switch_time"],
    "solver.accuracy_warning": ["AccuracyWarning"],
    "solver.evaluation": ["Result", "evaluate"],
    "systems.duplex.bounds": ["duplex_failure_rate", "duplex_mean_bounds"],
    "systems.renewal.renewal_function": ["renewal_function"],
    "systems.structures.composite": ["Composite"],
    "simulation.simulate": ["simulate"],
}


def _by_name(modules: dict[str, list[str]]) -> dict[str, str]:
    return {name: f"jaxrel.{module}" for module, names in modules.items() for name in names}


MODEL_MODULES = _by_name(_MODELS)
PUBLIC_MODULES = MODEL_MODULES | _by_name(_OTHERS)
