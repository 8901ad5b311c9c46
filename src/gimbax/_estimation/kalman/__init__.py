"""The Kalman filter and smoother: the state, the process, and a file for each measurement."""
