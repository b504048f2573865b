"""Tensile excursions in concrete dams, and the criteria that judge them."""
