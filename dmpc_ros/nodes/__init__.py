"""The ROS 2 nodes, and the description from which they are launched."""
