"""Runs in MLflow. The files on disk are the record, so every run can be logged again from them."""
