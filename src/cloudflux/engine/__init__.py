"""Running a job: plan, prepare, fit, map and publish. Start reading at `run.py`."""
