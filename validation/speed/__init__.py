"""The speed benchmark: fpopinion beside other solvers, in one run."""
