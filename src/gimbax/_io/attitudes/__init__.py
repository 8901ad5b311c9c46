"""Files of attitudes: CCSDS ephemerides, and the trajectories of TUM and EuRoC."""
