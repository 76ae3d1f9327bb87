"""Finds the fault distance and the error rate of a postselected circuit."""
