"""Trained models, served with NumPy (and FAISS for neighbours) but never torch."""

from l2o.models.model import Model, load_model

__all__ = ["Model", "load_model"]
