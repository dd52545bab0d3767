"""Where each public name lives."""

_MODELS = {
    "lifetimes.burr": ["BurrXII", "LogLogistic", "Pareto"],
    "lifetimes.copulas": ["Clayton", "FGM", "Frank", "Gaussian", "Gumbel"],
    "lifetimes.custom": ["CumulativeHazard"],
    "lifetimes.delayed": ["Deterministic", "Shifted"],
    "lifetimes.gamma": ["Exponential", "Gamma"],
    "lifetimes.joint_survival": ["JointSurvival"],
    "lifetimes.mixture": ["Mixture"],
    "lifetimes.normal": ["LogNormal", "TruncatedNormal"],
    "lifetimes.phase_type": ["PhaseType"],
    "lifetimes.sum": ["Sum"],
    "lifetimes.uniform": ["Uniform"],
    "lifetimes.weibull": ["Rayleigh", "Weibull"],
    "systems.duplex": ["RepairableDuplex"],
    "systems.markov.chain": ["MarkovChain"],
    "systems.markov.k_out_of_n": ["RepairableKOutOfN"],
    "systems.markov.phases": ["PhasedMission"],
    "systems.network": ["Network"],
    "systems.repairable_parallel": ["RepairableParallel"],
    "systems.spare_pool": ["SparePool"],
    "systems.standby": ["Standby"],
    "systems.structures": ["KOutOfN", "Parallel", "Series"],
    "systems.switched_series": ["SwitchedSeries"],
    "systems.switched_spare": ["SwitchedSpare"],
}
_OTHERS = {
    "batch.dataset": ["sweep"],
    "io.prism": ["read_prism"],
    "io.specs": ["from_spec", "to_spec"],
    "io.adapters": ["as_lifetime"],
    "lifetimes.base": ["Lifetime"],
    "lifetimes.ordering": ["stochastic_order"],
    "optimization.general": ["optimize"],
    "optimization.parts": ["Option", "Part"],
    "optimization.redundancy": ["allocate_redundancy"],
    "optimization.spares": ["allocate_spares"],
    "optimization.switching": ["optimize_switch_time"],
    "solver.evaluation": ["AccuracyWarning", "Result", "evaluate"],
    "systems.duplex_bounds": ["duplex_failure_rate", "duplex_mean_bounds"],
    "systems.renewal_function": ["renewal_function"],
    "systems.simulation": ["simulate"],
}


def _by_name(modules: dict[str, list[str]]) -> dict[str, str]:
    return {name: f"jaxrel.{module}" for module, names in modules.items() for name in names}


MODEL_MODULES = _by_name(_MODELS)
PUBLIC_MODULES = MODEL_MODULES | _by_name(_OTHERS)
