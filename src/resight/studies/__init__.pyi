from .performance import Power as Power
from .planning import power as power
from .refitting import Refits as Refits
from .refitting import refit as refit
