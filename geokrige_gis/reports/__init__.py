"""HTML pages: a job's report, and a batch's index."""
