"""The default parameters. `benchmarks/tune_defaults.py --write` makes this file."""

KALMAN = {
    "gyro_noise": 0.0001,
    "gyro_spin_noise": 0.00058,
    "gyro_roughness": 0.05,
    "gyro_bias": 0.015,
    "gyro_gain": 0.0033,
    "bias_walk": 1.6e-05,
    "bias_motion_walk": 2.4e-05,
    "acc_noise": 0.01,
    "acc_bias": 0.05,
    "motion_noise": 0.94,
    "motion_walk": 0.01,
    "motion_memory": 25.0,
    "mag_noise": 0.03,
    "mag_spin_noise": 0.0017,
    "hard_iron": 0.0035,
    "disturbance": 0.006,
    "disturbance_memory": 0.55,
    "disturbance_growth": 0.04,
    "tilt_spread": 1.0,
    "heading_spread": 1.0,
}

SMOOTHER = {
    "gyro_noise": 0.0001,
    "gyro_spin_noise": 0.00058,
    "gyro_roughness": 0.05,
    "gyro_bias": 0.015,
    "gyro_gain": 0.0033,
    "bias_walk": 1.6e-05,
    "bias_motion_walk": 2.4e-05,
    "acc_noise": 0.01,
    "acc_bias": 0.05,
    "motion_noise": 0.94,
    "motion_walk": 0.01,
    "motion_memory": 25.0,
    "mag_noise": 0.03,
    "mag_spin_noise": 0.0017,
    "hard_iron": 0.0035,
    "disturbance": 0.006,
    "disturbance_memory": 0.55,
    "disturbance_growth": 0.04,
    "tilt_spread": 1.0,
    "heading_spread": 1.0,
}

MAHONY = {
    "kp": 0.52,
    "ki": 0.015,
    "mag_weight": 0.62,
    "mag_tolerance": 0.087,
}

MADGWICK = {
    "beta": 0.05,
    "zeta": 0.0015,
    "mag_weight": 0.3,
    "mag_tolerance": 0.15,
}
