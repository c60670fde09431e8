"""Rosbags in and out. It knows nothing of verdicts."""
