from .derivation.pdes import PDEs as PDEs
from .derivation.pdes import equations as equations
from .derivation.transport import diffusivity as diffusivity
from .derivation.transport import equilibrium_correlation as equilibrium_correlation
from .errors import HydroWarning as HydroWarning
from .errors import InputError as InputError
from .errors import Interrupted as Interrupted
from .errors import SolverError as SolverError
from .io.netcdf import open_result as open_result
from .model.geometry import Cylinder as Cylinder
from .model.geometry import Mask as Mask
from .model.geometry import Radial as Radial
from .model.language.event_rule import events as events
from .model.named_rules import adhesion as adhesion
from .model.named_rules import exclusion as exclusion
from .model.named_rules import gap as gap
from .model.named_rules import linear as linear
from .model.named_rules import table as table
from .model.problem import Problem as Problem
from .model.profiles import profiles as profiles
from .model.rule import Rule as Rule
from .model.start_function import by_radius as by_radius
from .pde.solver import solve as solve
from .storage.problem_file import load as load
from .storage.result_file import save as save

__version__: str
_IMPORTED: float
