"""The Euler–Maruyama engine, which shares nothing but the model with the density engine."""
