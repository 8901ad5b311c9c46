"""The default parameters: one set for all data. The manual says what they were fitted to."""

KALMAN = {
    "gyro_noise": 0.0001,
    "gyro_spin_noise": 0.00025,
    "gyro_roughness": 0.069,
    "gyro_bias": 0.02,
    "gyro_gain": 0.0031,
    "bias_walk": 2.3e-05,
    "bias_motion_walk": 1.6e-05,
    "acc_noise": 0.0059,
    "acc_bias": 0.1,
    "motion_noise": 1.1,
    "motion_walk": 0.01,
    "motion_memory": 38.0,
    "mag_noise": 0.027,
    "mag_spin_noise": 0.002,
    "hard_iron": 0.003,
    "disturbance": 0.0044,
    "disturbance_memory": 0.77,
    "disturbance_growth": 0.028,
    "tilt_spread": 1.0,
    "heading_spread": 1.0,
}

SMOOTHER = {
    "gyro_noise": 0.0002,
    "gyro_spin_noise": 0.00019,
    "gyro_roughness": 1.0,
    "gyro_bias": 0.02,
    "gyro_gain": 0.002,
    "bias_walk": 2.3e-05,
    "bias_motion_walk": 0.00015,
    "acc_noise": 0.01,
    "motion_noise": 2.1,
    "motion_walk": 0.0056,
    "motion_memory": 40.0,
    "mag_noise": 0.078,
    "mag_spin_noise": 0.02,
    "hard_iron": 0.0018,
    "disturbance": 0.003,
    "disturbance_memory": 1.2,
    "disturbance_growth": 0.03,
    "tilt_spread": 0.8,
    "heading_spread": 0.6,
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
