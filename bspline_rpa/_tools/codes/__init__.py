"""Writing for CHIANTI, and the radial files of GRASP."""
