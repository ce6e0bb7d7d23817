"""Initial-value rays: Runge-Kutta steps, their discrete adjoint, and the kinematic migration of slope picks."""
