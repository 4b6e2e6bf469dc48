"""Simulated records with known answers: one tweek, or a night of storms through an imperfect receiver."""
