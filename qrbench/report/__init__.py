"""Presenting stored runs. Nothing here fits a model."""
