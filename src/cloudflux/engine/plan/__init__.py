"""The plan: finding and checking everything that a job needs, before anything is written."""
