"""The eigenproblem M Ξ = ω Ω Ξ and its resolvent."""
