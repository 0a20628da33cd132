"""Scenario in, result out. The two engines never import each other."""
