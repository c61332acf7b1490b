from .core.penalties import *
from .core.solve import solve
from .core.path import solve_path, cross_validate
from .regressor import MPLSRegressor
