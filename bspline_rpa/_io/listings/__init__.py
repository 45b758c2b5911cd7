"""Reading the lines and levels of NIST, CHIANTI, GRASP or a table of your own, and pairing them with ours."""
