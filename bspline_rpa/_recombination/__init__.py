"""Radiative capture of a free electron: distorted waves, parentage, the hydrogenic remainder and the thermal mean."""
