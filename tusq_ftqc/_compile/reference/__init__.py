"""Finds the noiseless values that detectors and observables are compared with."""
