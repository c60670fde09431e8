"""Closed loops without ROS: plants, sensors, disturbances, metrics and campaigns."""
