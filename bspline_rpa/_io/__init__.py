"""Tables, plots, text and quantities, writing a file safely, and the lists of NIST, CHIANTI and GRASP."""
