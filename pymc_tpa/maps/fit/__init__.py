"""Fitting of the layers, apart from their evaluation, which stored files need for ever."""
