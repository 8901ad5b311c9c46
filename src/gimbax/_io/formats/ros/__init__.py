"""The bags of ROS 1 and ROS 2, with no ROS installed."""
