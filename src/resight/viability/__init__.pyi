from .limits import pbr as pbr
from .projection import Projection as Projection
from .run import bycatch_limit as bycatch_limit
from .run import project as project
from .scenarios import Scenario as Scenario
from .scenarios import read_scenarios as read_scenarios
