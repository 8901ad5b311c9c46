"""Rotation, Pose, Vector, Tensor and Motion: frames and value checks round the maths below."""
