"""Reliability of systems with spares, for millions of parameter points at once.

Names are imported on first use, so that the command line starts without waiting for JAX.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from jaxrel.names import PUBLIC_MODULES as _MODULE_OF

__version__ = "0.3.0"

# float64 must be on before the caller makes a JAX array, whether or not JAX is imported yet.
if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from jaxrel.batch.dataset import sweep as sweep
    from jaxrel.io.adapters import as_lifetime as as_lifetime
    from jaxrel.io.prism import read_prism as read_prism
    from jaxrel.io.specs import from_spec as from_spec
    from jaxrel.io.specs import to_spec as to_spec
    from jaxrel.io.trees import read_fault_tree as read_fault_tree
    from jaxrel.lifetimes.base import Lifetime as Lifetime
    from jaxrel.lifetimes.copulas import FGM as FGM
    from jaxrel.lifetimes.copulas import Clayton as Clayton
    from jaxrel.lifetimes.copulas import Frank as Frank
    from jaxrel.lifetimes.copulas import Gaussian as Gaussian
    from jaxrel.lifetimes.copulas import Gumbel as Gumbel
    from jaxrel.lifetimes.copulas.joint_survival import JointSurvival as JointSurvival
    from jaxrel.lifetimes.distributions.aged import Aged as Aged
    from jaxrel.lifetimes.distributions.base import Distribution as Distribution
    from jaxrel.lifetimes.distributions.burr import BurrXII as BurrXII
    from jaxrel.lifetimes.distributions.burr import LogLogistic as LogLogistic
    from jaxrel.lifetimes.distributions.burr import Pareto as Pareto
    from jaxrel.lifetimes.distributions.cumulative_hazard import (
        CumulativeHazard as CumulativeHazard,
    )
    from jaxrel.lifetimes.distributions.gamma import Exponential as Exponential
    from jaxrel.lifetimes.distributions.gamma import Gamma as Gamma
    from jaxrel.lifetimes.distributions.mixture import Mixture as Mixture
    from jaxrel.lifetimes.distributions.normal import LogNormal as LogNormal
    from jaxrel.lifetimes.distributions.normal import TruncatedNormal as TruncatedNormal
    from jaxrel.lifetimes.distributions.phase_type import PhaseType as PhaseType
    from jaxrel.lifetimes.distributions.piecewise_exponential import (
        PiecewiseExponential as PiecewiseExponential,
    )
    from jaxrel.lifetimes.distributions.shifted import Deterministic as Deterministic
    from jaxrel.lifetimes.distributions.shifted import Shifted as Shifted
    from jaxrel.lifetimes.distributions.sum import Sum as Sum
    from jaxrel.lifetimes.distributions.uniform import Uniform as Uniform
    from jaxrel.lifetimes.distributions.weibull import Rayleigh as Rayleigh
    from jaxrel.lifetimes.distributions.weibull import Weibull as Weibull
    from jaxrel.lifetimes.parameters import parameter as parameter
    from jaxrel.lifetimes.stochastic_order import stochastic_order as stochastic_order
    from jaxrel.maintenance.forecast import forecast_replacements as forecast_replacements
    from jaxrel.maintenance.optimum import optimize_replacement as optimize_replacement
    from jaxrel.maintenance.policies import AgeReplacement as AgeReplacement
    from jaxrel.maintenance.policies import BlockReplacement as BlockReplacement
    from jaxrel.maintenance.policies import MinimalRepair as MinimalRepair
    from jaxrel.optimization.allocation.parts import Option as Option
    from jaxrel.optimization.allocation.parts import Part as Part
    from jaxrel.optimization.allocation.redundancy import allocate_redundancy as allocate_redundancy
    from jaxrel.optimization.allocation.spares import allocate_spares as allocate_spares
    from jaxrel.optimization.continuous.optimize import optimize as optimize
    from jaxrel.optimization.plants.allocate import allocate_resources as allocate_resources
    from jaxrel.optimization.stocking.allocate import allocate_stock as allocate_stock
    from jaxrel.optimization.stocking.evaluate import evaluate_stock as evaluate_stock
    from jaxrel.optimization.stocking.parts import StockPart as StockPart
    from jaxrel.optimization.switching.switch_time import (
        optimize_switch_time as optimize_switch_time,
    )
    from jaxrel.simulation.simulate import simulate as simulate
    from jaxrel.solver.accuracy_warning import AccuracyWarning as AccuracyWarning
    from jaxrel.solver.evaluation import Result as Result
    from jaxrel.solver.evaluation import evaluate as evaluate
    from jaxrel.supply.assembly import AssemblyStock as AssemblyStock
    from jaxrel.supply.depot import DepotStock as DepotStock
    from jaxrel.supply.stock import Stock as Stock
    from jaxrel.systems.duplex.bounds import duplex_failure_rate as duplex_failure_rate
    from jaxrel.systems.duplex.bounds import duplex_mean_bounds as duplex_mean_bounds
    from jaxrel.systems.duplex.repairable_duplex import RepairableDuplex as RepairableDuplex
    from jaxrel.systems.markov.chain import MarkovChain as MarkovChain
    from jaxrel.systems.markov.k_out_of_n import RepairableKOutOfN as RepairableKOutOfN
    from jaxrel.systems.markov.phases import PhasedMission as PhasedMission
    from jaxrel.systems.plants.duty_standby import DutyStandby as DutyStandby
    from jaxrel.systems.plants.plant import Plant as Plant
    from jaxrel.systems.plants.units import Repairable as Repairable
    from jaxrel.systems.plants.units import Store as Store
    from jaxrel.systems.pool.spare_pool import SparePool as SparePool
    from jaxrel.systems.renewal.renewal_function import renewal_function as renewal_function
    from jaxrel.systems.repairable_parallel.system import RepairableParallel as RepairableParallel
    from jaxrel.systems.safety.function import SafetyFunction as SafetyFunction
    from jaxrel.systems.standby.standby import Standby as Standby
    from jaxrel.systems.structures.composite import Composite as Composite
    from jaxrel.systems.structures.network import Network as Network
    from jaxrel.systems.structures.series_parallel import KOutOfN as KOutOfN
    from jaxrel.systems.structures.series_parallel import Parallel as Parallel
    from jaxrel.systems.structures.series_parallel import Series as Series
    from jaxrel.systems.switched.switched_series import SwitchedSeries as SwitchedSeries
    from jaxrel.systems.switched.switched_spare import SwitchedSpare as SwitchedSpare
    from jaxrel.systems.trees.common_cause import CommonCause as CommonCause
    from jaxrel.systems.trees.events.monitored import MonitoredUnit as MonitoredUnit
    from jaxrel.systems.trees.events.tested import TestedUnit as TestedUnit
    from jaxrel.systems.trees.gates import Gate as Gate
    from jaxrel.systems.trees.tree import FaultTree as FaultTree

__all__ = sorted(_MODULE_OF)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'jaxrel' has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_MODULE_OF[name]), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
