"""Closed loops without ROS: plants, disturbances, metrics, campaigns and the paper's baselines."""
