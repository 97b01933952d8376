"""Runs in MLflow. The files on disk are the truth: MLflow can always be told again."""
