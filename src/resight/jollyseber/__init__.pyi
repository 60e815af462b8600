from .checks.diagnosis import Diagnosis as Diagnosis
from .prior_checks import prior_predictive as prior_predictive
from .results.comparing import compare as compare
from .results.fitted import Fit as Fit
from .results.fitted import load as load
from .results.summaries import Trend as Trend
from .spec import ModelSpec as ModelSpec
