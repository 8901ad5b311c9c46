"""Methods for `propagate` and `simulate`, and the base class for new ones."""

from gimbax._propagation.methods.explicit import Hold, Midpoint, MuntheKaas4
from gimbax._propagation.methods.magnus import Magnus4, Magnus6
from gimbax._propagation.methods.protocol import Integrator, Rate
from gimbax._propagation.methods.runge_kutta import RungeKutta4

__all__ = ["Hold", "Integrator", "Magnus4", "Magnus6", "Midpoint", "MuntheKaas4", "Rate", "RungeKutta4"]
