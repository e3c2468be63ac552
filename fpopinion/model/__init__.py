"""Formulas, reactions, diets, parties, scenario files and presets: no mesh, no time step."""
